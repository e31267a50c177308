"""The probabilities with which a categorical column was imputed, estimated from the imputations.

No model keeps them, and imputations from a file have no model. So each level is regressed on the
rest of each completed table, which follows that imputation's draw of the parameters. What the
regressions miss of a cell shows in its other imputations, and is then allowed for.
"""

import itertools
import math
from collections.abc import Collection, Hashable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from jointmi.data.columns import MAX_LEVELS, centre_and_scale
from jointmi.data.designs import Matched, as_labels, group_label
from jointmi.errors import require_memory
from jointmi.formulas.reading import labels_named, try_formula
from jointmi.numerics.newton import maximise
from jointmi.sampling.shifting.cells import Table, codes_of

_MOST_TERMS = 40  # main effects, and again for each product
_FARTHEST = 4.0  # standard deviations of a predictor
_SLOPES_VARIANCE = 10.0  # the prior's, of a linear predictor, however many terms it has
_INTERCEPT_VARIANCE = 25.0
_TOLERANCE = 0.05  # the squared length of the last step, in standard errors
_LEAST = 1e-6


class Target(NamedTuple):
    """A categorical column, by unit: a row, or the set or subject that has one value."""

    label: Hashable
    units: np.ndarray  # (row)
    codes: np.ndarray  # (imputation, unit), and -1 where the column does not apply
    possible: np.ndarray  # (unit, level)
    drawn: np.ndarray  # the units whose probabilities are wanted
    apart: bool  # whether those may differ from observed ones with the same predictors


def estimate_chances(table: Table, target: Target, barred: Collection[Hashable]) -> np.ndarray:
    """Return them as (imputation, drawn unit, level). The `barred` columns predict nothing."""
    shape = table.m, target.drawn.size, target.possible.shape[1]
    require_memory(
        48 * math.prod(shape), f"A shift of {target.label!r}", "Merge some of its levels."
    )
    predictors, chances = _Predictors(table, target, barred), np.empty(shape)
    strata = predictors.strata()
    starts: dict[tuple[int, int], np.ndarray] = {}
    for i, codes in enumerate(target.codes):
        x, each = predictors.of(i), np.zeros((codes.size, shape[2]))
        for stratum, level in itertools.product(range(len(strata)), range(shape[2] == 2, shape[2])):
            at, start = strata[stratum], starts.get((stratum, level), np.zeros(x.shape[1]))
            each[at, level], starts[stratum, level] = _regress(x[at], codes[at], level, start)
        if shape[2] == 2:
            each[:, 0] = 1 - each[:, 1]
        chances[i] = each[target.drawn]
    possible = target.possible[target.drawn]
    chances = _normalised(chances.clip(_LEAST) * possible)
    return _normalised(_corrected(chances, target.codes[:, target.drawn]).clip(_LEAST) * possible)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)


def _regress(
    x: np.ndarray, codes: np.ndarray, level: int, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's chance of a level, as if fitted without that row, and the coefficients."""
    used, y = 1.0 * (codes >= 0), 1.0 * (codes == level)

    def objective(coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        p = expit(predictor := x @ coefficients)
        value = y @ predictor - used @ np.logaddexp(0, predictor)
        return value, (y - used * p) @ x, (x.T * (used * p * (1 - p))) @ x

    prior = np.full(start.size, start.size / _SLOPES_VARIANCE)
    prior[0] = 1 / _INTERCEPT_VARIANCE
    coefficients, _, factor, _ = maximise(objective, start, _TOLERANCE, prior)
    p = expit(predictor := x @ coefficients)
    variance = np.square(solve_triangular(factor, x.T, lower=True, check_finite=False)).sum(axis=0)
    pull = used * variance * (y - p) / np.maximum(1 - variance * p * (1 - p), 0.05)
    return expit(predictor - pull), coefficients


def _corrected(chances: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Scale each chance by the cell's observed over expected count in the other imputations.

    That ratio is shrunk towards 1, by how well those residuals predict the cell's own.
    """
    used = codes[..., None] >= 0
    expected = used * chances
    residuals = (codes[..., None] == np.arange(chances.shape[2])) - expected
    excess, expected = (one.sum(axis=0) - one for one in (residuals, expected))
    mean = used * excess / np.maximum(used.sum(axis=0) - 1, 1)
    weight = np.clip(np.vdot(residuals, mean) / max(np.vdot(mean, mean), _LEAST), 0, 1)
    return chances * (1 + weight * excess / np.maximum(expected, _LEAST))


class _Predictors:
    """The terms of the regressions, as means over each unit's rows.

    They are the other columns, the products that the analysis implies, and the shares of the
    column's levels in the rest of the set or subject.
    """

    def __init__(self, table: Table, target: Target, barred: Collection[Hashable]) -> None:
        self._table, self._target, assumed = table, target, table.assumed
        _, self._first, self._sizes = np.unique(target.units, return_index=True, return_counts=True)
        design = table.contents.design
        self._by = [assumed.by] if assumed.by in list(table.data) else [*as_labels(assumed.by)]
        barred = {*barred, *assumed.excluded, *self._by, group_label(design), assumed.subject}
        self._terms = {
            label: terms
            for label in table.data
            if label != target.label and label not in barred and (terms := self._read(label))
        }
        self._products = [own for own in self._interactions() if set(own) <= self._terms.keys()]
        case = [design.case] if isinstance(design, Matched) else []
        self._case = [label for label in case if label in self._terms]
        self._screen({*self._case, *itertools.chain(*self._products)})
        self._fixed = {k: terms(0) for k, terms in self._terms.items() if not table[k].rows.size}
        groupings = (g for g in table.groupings() if not table.is_shared(target.label, g))
        self._groupings = [groups[self._first] for groups in groupings]

    def strata(self) -> list[np.ndarray]:
        """Return the units of each group that had a model of its own."""
        if not self._by:
            return [np.arange(self._first.size)]
        keys = [codes_of(self._levels(label))[self._first] for label in self._by]
        number = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        return [np.flatnonzero(number == k) for k in np.unique(number)]

    def of(self, i: int) -> np.ndarray:
        """Return the terms of one imputation, as (unit, term), with an intercept first."""
        blocks = {k: terms(i) for k, terms in self._terms.items() if k not in self._fixed}
        blocks |= self._fixed
        terms = [np.ones((1, self._first.size)), *(blocks[label] for label in self._terms)]
        terms += [
            reduce(_product, (blocks[k] for k in own))[:_MOST_TERMS] for own in self._products
        ]
        terms += [self._companions(groups, i) for groups in self._groupings]
        if self._target.apart:
            free = np.zeros((1, self._first.size))
            free[0, self._target.drawn] = self._target.possible[self._target.drawn].sum(axis=1) > 1
            terms += [4 * free, *(2 * free * blocks[label] for label in self._case)]
        return np.vstack(terms).T

    def _levels(self, label: Hashable) -> np.ndarray:
        return np.unique(self._table[label].completed(0), return_inverse=True)[1].astype(float)

    def _read(self, label: Hashable) -> partial[np.ndarray] | None:
        """Return the function that gives a column's standardised terms in an imputation."""
        cells = self._table[label]
        first = cells.completed(0)
        distinct = np.unique(first[np.isfinite(first)])
        coded = cells.levels is not None or label == self._table.assumed.time
        if distinct.size < 2 or (coded and distinct.size > MAX_LEVELS):
            return None
        levels = distinct[1:, None] if coded else None
        terms = first[None] if levels is None else 1.0 * (first == levels)
        centres, scales = np.array([centre_and_scale(t[np.isfinite(t)]) for t in terms]).T
        return partial(self._standardised, label, levels, centres[:, None], scales[:, None])

    def _standardised(
        self,
        label: Hashable,
        levels: np.ndarray | None,
        centres: np.ndarray,
        scales: np.ndarray,
        i: int,
    ) -> np.ndarray:
        values, units = self._table[label].completed(i), self._target.units
        terms = ((values[None] if levels is None else values == levels) - centres) / scales
        terms = np.where(np.isfinite(terms), terms.clip(-_FARTHEST, _FARTHEST), 0)
        if self._first.size == units.size:
            return terms
        return np.array([np.bincount(units, term) for term in terms]) / self._sizes

    def _interactions(self) -> Iterator[tuple[Hashable, ...]]:
        """Yield the products by which the analysis's interactions bear on the column.

        Under ``y ~ x * z``, the log odds of x have a term in y times z.
        """
        given, labels = self._table.assumed.formula or (), self._table.data.columns
        texts = [given] if isinstance(given, str) else given
        found: dict[tuple[Hashable, ...], None] = {}
        for formula in filter(None, (try_formula(text, labels, labels) for text in texts)):
            for term in (term for term in formula.terms if len(term.columns) > 1):
                tied = labels_named(sorted({*term.columns, *formula.outcome_columns}), labels)
                others = [label for label in tied if label != self._target.label]
                for size in range(2, len(others) + 1) if others != tied else ():
                    found |= dict.fromkeys(itertools.combinations(others, size))
        yield from found

    def _screen(self, kept: Collection[Hashable]) -> None:
        """Keep some columns, and as many of the most correlated as there is room for."""
        codes = self._target.codes[0]
        y = 1.0 * (codes[codes >= 0] == np.unique(codes[codes >= 0])[:, None])
        y = (y - y.mean(axis=1, keepdims=True)) / y.std(axis=1, keepdims=True).clip(_LEAST)
        sums = {k: np.abs(terms(0)[:, codes >= 0] @ y.T) for k, terms in self._terms.items()}
        order = sorted(sums, key=lambda label: (label not in kept, -sums[label].max(initial=0)))
        earlier = itertools.accumulate((len(sums[label]) for label in order), initial=0)
        chosen = [k for k, n in zip(order, earlier, strict=False) if n < _MOST_TERMS or k in kept]
        self._terms = {label: self._terms[label] for label in chosen}

    def _companions(self, groups: np.ndarray, i: int) -> np.ndarray:
        """Return each level's share among a group's other units, less its share among all."""
        codes = self._target.codes[i]
        used = 1.0 * (codes >= 0)
        y = codes == np.arange(1, self._target.possible.shape[1])[:, None]
        y = used * (y - y.sum(axis=1, keepdims=True) / max(used.sum(), 1))
        others, *sums = (np.bincount(groups, own)[groups] - own for own in (used, *y))
        shares = np.array(sums) / (others + 1)
        return shares / shares.std(axis=1, keepdims=True).clip(0.05)


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:_MOST_TERMS, None] * second[:_MOST_TERMS]).reshape(-1, first.shape[1])
