"""A joint model of matched sets in which some people are used again.

Each person counts once: in the set where they are a case, or else in their first. The values that
are drawn there are copied to their other rows.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from jointmi.data.encoded import Encoded
from jointmi.notes import Note
from jointmi.sampling.assumptions import Assumptions
from jointmi.sampling.protocol import Sampler, Sweeps


def each_once(encoded: Encoded) -> tuple[Encoded, np.ndarray]:
    """Return the table with one row for each person, and the place in it of every imputed cell."""
    assert encoded.subjects is not None
    assert encoded.groups is not None
    assert encoded.cases is not None
    kept = encoded.heads(encoded.by_subject[0])
    places = np.zeros(encoded.subjects.max() + 1, np.int64)
    places[encoded.subjects[kept]] = np.arange(kept.sum())
    own = places[encoded.subjects]
    columns = {
        c.label: replace(c, rows=own[c.rows[kept[c.rows]]], subject_level=False)
        for c in encoded.columns
    }
    once = replace(
        encoded,
        frame=encoded.frame[kept],
        groups=pd.factorize(encoded.groups[kept])[0].astype(np.int64),
        cases=encoded.cases[kept],
        subjects=None,
        linked=None,
        columns=list(columns.values()),
        values=np.ascontiguousarray(encoded.values[:, kept]),
        known={k: (columns.get(k, c), known[kept]) for k, (c, known) in encoded.known.items()},
        limits={label: limits[:, kept] for label, limits in encoded.limits.items()},
        _typical={},
        _heads={},
    )
    pairs = zip(encoded.incomplete, once.cell_slices().items(), strict=True)
    cells = [at.start + np.searchsorted(one.rows, own[c.rows]) for c, (one, at) in pairs]
    return once, np.concatenate(cells)


class CopyingSampler(Sampler):
    """Runs the sampler of that table, and gives each imputed cell its person's value."""

    def __init__(self, sampler: Sampler, places: np.ndarray) -> None:
        self._sampler, self._places = sampler, places
        self.n_parameters, self.pace = sampler.n_parameters, sampler.pace
        self.work, self.assumptions = sampler.work + 2 * places.size, sampler.assumptions

    def start(self, rng: Generator) -> Any:
        return self._sampler.start(rng)

    def advance(self, state: Any, rng: Generator, sweeps: Sweeps) -> None:
        cells = np.empty((len(sweeps.cells), self._places.max() + 1))
        self._sampler.advance(state, rng, sweeps._replace(cells=cells))
        np.take(cells, self._places, axis=1, out=sweeps.cells)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        return self._sampler.label(parameters)

    def examine(self, assumed: Assumptions, rng: Generator, warmup: int) -> Assumptions:
        return self._sampler.examine(assumed, rng, warmup)

    def cautions(self, trace: xr.Dataset) -> list[Note]:
        return self._sampler.cautions(trace)
