"""The built-in joint models in PyMC: p(w | set-level terms) p(y | X, w), and its imputed cells."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.special import ndtri

from jointmi.joint.parameters import Parameters, label_parameters
from jointmi.joint.prior import Prior
from jointmi.joint.pymc.density import Density
from jointmi.joint.pymc.stepping import Target, flatten, unflatten
from jointmi.joint.pymc.versions import pm, pt
from jointmi.joint.responses import Problem, Response, predictor_levels
from jointmi.joint.setlevel import prefix_set_level


class BuiltinTarget(Target):
    """The model for the rows, the one for incomplete set-level columns, or their product.

    A set's missing categories are summed out, so its rows appear once for each of its completions.
    """

    def __init__(
        self,
        groups: np.ndarray | None,
        rows: Problem | None,
        sets: Problem | None,
        prior: Prior,
        interactions: Sequence[tuple[int, ...]],
    ) -> None:
        self._groups = groups
        self.sets: Density | None = None
        self.rows: Density | None = None
        with pm.Model(model=None) as self.model:
            if sets is not None:
                every, summed = np.arange(sets.values.shape[1]), rows is not None
                x = sets.predictors
                self.sets = Density(sets, prior, (), every, x, prefix="set_level_", summed=summed)
            if rows is not None:
                self._add_rows(rows, prior, interactions)
            self._parts = [part for part in (self.sets, self.rows) if part is not None]
            outer = self._parts[0]
            pm.Potential("likelihood", outer.completions.total(outer.log_weights).sum())
        parameters = [value for part in self._parts for value in part.parameters.values()]
        self.outputs = [v for part in self._parts for v in (part.log_weights, part.values)]
        self.outputs += parameters
        self._shapes = [v.shape for v in self.evaluate(self.origin)[-len(parameters) :]]
        self.n_parameters = sum(map(math.prod, self._shapes))

    def _add_rows(
        self, problem: Problem, prior: Prior, interactions: Sequence[tuple[int, ...]]
    ) -> None:
        rows, x = np.arange(problem.values.shape[1]), problem.predictors
        if self.sets is None:
            self.rows = Density(problem, prior, interactions, rows, x)
            return
        # The units are the (row, completion of its set) pairs, in row order.
        completions = self.sets.completions
        rows, slot = np.nonzero(completions.padding[self._groups] == 0)
        self._completion_of_unit = completions.slots[self._groups][rows, slot]
        w = _as_predictors(self.sets, problem)[:, self._completion_of_unit]
        x = pt.concatenate([x[: problem.drawn_terms.start, rows], w])
        self.rows = Density(problem, prior, interactions, rows, x)
        by_unit = self.rows.completions.total(self.rows.log_weights)
        self.sets.log_weights = self.sets.log_weights[self._completion_of_unit].inc(by_unit)

    def read(self, outputs: list[np.ndarray], rng: Generator, cells: np.ndarray) -> np.ndarray:
        record = flatten(outputs[2 * len(self._parts) :])
        units: Any = slice(None)
        for i, (part, parameters) in enumerate(zip(self._parts, self._split(record), strict=True)):
            log_weights, values = outputs[2 * i : 2 * i + 2]
            chosen = part.completions.draw(log_weights, rng)[units]
            place = self._groups if part is self.sets else None
            _write_cells(part.problem, values[:, chosen], parameters.cuts, place, cells)
            if part is self.sets and self.rows is not None:
                units = np.isin(self._completion_of_unit, chosen)
        return record

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        trace = xr.Dataset()
        for part, own in zip(self._parts, self._split(parameters), strict=True):
            named = label_parameters(part.problem, own, part.interaction_titles)
            trace = (prefix_set_level(named) if part is self.sets else named).merge(trace)
        return trace

    def _split(self, records: np.ndarray) -> list[Parameters]:
        pieces = iter(unflatten(records, self._shapes))
        return [Parameters(**{k: next(pieces) for k in part.parameters}) for part in self._parts]


def _as_predictors(sets: Density, rows: Problem) -> Any:
    """Return w for each completion of the sets, as the row model's centred terms."""
    problem, blocks, start, codes = sets.problem, [], 0, iter(sets.completions.codes)
    for response in problem.responses:
        block = sets.values[start : start + len(response.terms)]
        start += len(response.terms)
        if response.levels.size and problem.coding == "latent":
            own = response.levels[next(codes)]
            block = (own == predictor_levels(response.column)[:, None]).astype(float)
        if response.levels.size:
            shares = [term.centre for term in rows.terms if term.column is response.column]
            block = block - np.array(shares)[:, None]
        blocks.append(block)
    return pt.concatenate(blocks)


def _write_cells(
    problem: Problem,
    values: np.ndarray,
    cuts: np.ndarray | None,
    groups: np.ndarray | None,
    cells: np.ndarray,
) -> None:
    """Read imputations off completed coordinates, which are by set where `groups` is given."""
    start = 0
    for j, response in enumerate(problem.responses):
        block, rows = values[start : start + len(response.terms)], response.column.rows
        start += len(response.terms)
        column = block[0]
        if cuts is not None and response.column.kind == "ordinal":
            column = np.searchsorted(cuts[j, 1 : response.levels.size], column)
        elif response.levels.size:
            won = block.max(axis=0) > _threshold(problem, response, block)
            column = response.levels[won * (1 + block.argmax(axis=0))]
        own = slice(response.first_cell, response.first_cell + rows.size)
        cells[own] = column[rows if groups is None else groups[rows]]


def _threshold(problem: Problem, response: Response, block: np.ndarray) -> float:
    """Return what the largest coordinate must exceed to beat the reference level."""
    if problem.coding == "latent":
        return 0.0
    if problem.coding == "table" or response.column.kind != "binary":
        return 0.5
    share = np.clip(block.sum(), 0.5, block.size - 0.5) / block.size  # adaptive rounding
    return float(share - ndtri(share) * math.sqrt(share * (1 - share)))
