"""Several groups' samplers and monitors, side by side as one."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.notes import UNKNOWN, Note
from jointmi.sampling.monitors import VARIABLES, Monitors
from jointmi.sampling.protocol import Sampler, Sweeps


class GroupedSampler(Sampler):
    """Each group has a random stream of its own, so none depends on another's data."""

    def __init__(self, samplers: Mapping[str, Sampler], cells: list[slice]) -> None:
        self._samplers, self._cells = dict(samplers), cells
        self._parameters = end_to_end(sampler.n_parameters for sampler in samplers.values())
        self.n_parameters = self._parameters[-1].stop
        self.work = sum(sampler.work for sampler in samplers.values())
        self.pace = next(iter(samplers.values())).pace

    def start(self, rng: Generator) -> list[tuple[Any, Generator]]:
        streams = [np.random.default_rng(rng.integers(2**63, size=4)) for _ in self._samplers]
        pairs = zip(self._samplers.values(), streams, strict=True)
        return [(sampler.start(stream), stream) for sampler, stream in pairs]

    def advance(self, state: list[tuple[Any, Generator]], rng: Generator, sweeps: Sweeps) -> None:
        parts = zip(self._samplers.values(), state, self._cells, self._parameters, strict=True)
        for sampler, (own, stream), cells, parameters in parts:
            rooms = sweeps.cells[:, cells].copy(), sweeps.parameters[:, parameters].copy()
            sampler.advance(own, stream, Sweeps(sweeps.imputation, *rooms))
            sweeps.cells[:, cells], sweeps.parameters[:, parameters] = rooms

    def stop(self, state: list[tuple[Any, Generator]]) -> None:
        for sampler, (own, _) in zip(self._samplers.values(), state, strict=True):
            sampler.stop(own)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        parts = zip(self._samplers.items(), self._parameters, strict=True)
        return _join({title: sampler.label(parameters[..., at]) for (title, sampler), at in parts})

    def cautions(self, trace: xr.Dataset) -> list[Note]:
        return list(
            dict.fromkeys(n for one in self._samplers.values() for n in one.cautions(trace))
        )


class GroupedMonitors(Monitors):
    """The monitors of each group."""

    def __init__(self, monitors: Mapping[str, Monitors]) -> None:
        self._groups = dict(monitors)
        self.cells = end_to_end(one.n_cells for one in monitors.values())
        self._slots = end_to_end(one.n_slots for one in monitors.values())
        self.n_cells, self.n_slots = self.cells[-1].stop, self._slots[-1].stop
        self.n_rows = sum(one.n_rows for one in monitors.values())

    def measure(self, cells: np.ndarray) -> np.ndarray:
        parts = zip(self._groups.values(), self.cells, strict=True)
        return np.hstack([one.measure(cells[:, at].copy()) for one, at in parts])

    def label(self, slots: np.ndarray) -> xr.Dataset:
        parts = zip(self._groups.items(), self._slots, strict=True)
        return _join({title: one.label(slots[..., at]) for (title, one), at in parts})


def end_to_end(sizes: Iterable[int]) -> list[slice]:
    """Place stretches of these sizes one after another."""
    return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(sizes)])))


def _join(traces: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Give each variable one further dimension, whose labels open with the group.

    A trace's own attributes are counts, such as that of divergences, and are summed.
    """
    found: dict[str, dict[str, np.ndarray]] = {}
    joined = xr.Dataset()
    for title, trace in traces.items():
        for name, variable in trace.data_vars.items():
            labels = itertools.product(*(variable[d].to_numpy() for d in variable.dims[2:]))
            values = variable.to_numpy().reshape(*variable.shape[:2], -1)
            for k, label in enumerate(labels):
                full = ", ".join([title, *map(str, label)])
                found.setdefault(str(name), {})[full] = values[..., k]
        joined.attrs |= {key: joined.attrs.get(key, 0) + n for key, n in trace.attrs.items()}
        if "stratum" in trace.coords:
            joined.coords["stratum"] = trace["stratum"]
    for name, own in found.items():
        dimension = f"{name.removeprefix('imputed_') if name in VARIABLES else name}_of"
        said = _meaning({title: t[name].attrs for title, t in traces.items() if name in t})
        joined[name] = ("chain", "draw", dimension), np.stack(list(own.values()), axis=-1), said
        joined.coords[dimension] = list(own)
    return joined


def _meaning(by_group: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Say once what a variable's attributes say in every group, and otherwise name the groups."""
    merged = {}
    for key in dict.fromkeys(key for own in by_group.values() for key in own):
        where: dict[str, list[str]] = {}
        for title, own in by_group.items():
            where.setdefault(own.get(key, UNKNOWN), []).append(title)
        each = (f"In {', '.join(titles)}: {text.rstrip('.')}." for text, titles in where.items())
        merged[key] = " ".join(each) if len(where) > 1 else next(iter(where))
    if "description" in merged:
        merged["description"] += " Each is within the group of `by` that opens its label."
    return merged
