"""An exposure's effect at each level of a modifier, and the test that the effects are equal."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.counts import Tally
from jointmi.analysis.rank import independent
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.notes import Note, record
from jointmi.pooling import variables
from jointmi.pooling.differences import crossed, differences, estimable, on_coefficients
from jointmi.pooling.hypotheses import Combinations
from jointmi.pooling.joint_tests import JointTest
from jointmi.pooling.predictions import require_own_effect, require_row_wise
from jointmi.pooling.summary import Summary

_NOTHING = 1e-8  # a share of a column's change that is rounding error


class Subgroups(NamedTuple):
    """The effects as combinations of the coefficients, and what is said beside them."""

    exposure: variables.Variable
    modifier: variables.Variable
    levels: variables.Levels
    effects: Combinations
    contrasts: Combinations  # all zero if the effects are the same at every level
    counts: pd.DataFrame  # by level
    notes: list[Note]


class EffectsBy:
    """An exposure's effect at each level of a modifier. Made by `Pooled.by`.

    Attributes
    ----------
    table : DataFrame
        By level and ``term``, with the columns of `Pooled.table`. Then come the level's counts,
        as means over the imputations: ``cases`` and ``controls`` under "clogit"; otherwise
        ``rows``, and ``events`` for a binary or survival outcome. Points of a continuous modifier
        have no counts.
    heterogeneity : result of `Pooled.test`
        The joint test that the effects are the same at every level.
    notes : list of Note
    """

    def __init__(
        self,
        pooled: Any,
        subgroups: Subgroups,
        table: pd.DataFrame,
        test: JointTest,
        summarise: Callable[..., Summary],
    ) -> None:
        self._pooled, self._subgroups, self._summarise = pooled, subgroups, summarise
        each = len(table) // len(subgroups.counts)
        counts = {name: n.to_numpy().repeat(each) for name, n in subgroups.counts.items()}
        self.table, self.notes = table.assign(**counts), [*subgroups.notes, *pooled.notes]
        equal = f"the effect of {subgroups.exposure.name} is the same at every level of"
        self.heterogeneity = replace(test, hypothesis=f"{equal} {subgroups.levels.index.name}")

    def summary(self, exponentiate: bool = False) -> Summary:
        """Return the table as text, which a notebook shows as a table, with every warning.

        Parameters
        ----------
        exponentiate : bool
            Show odds, rate or hazard ratios in place of coefficients.
        """
        counts = {
            name.capitalize(): [f"{n:,.0f}" if n == round(n) else f"{n:,.1f}" for n in column]
            for name, column in self.table[list(self._subgroups.counts)].items()
        }
        test = f"Heterogeneity, by {self.heterogeneity.result}."
        return self._summarise(self.table, exponentiate, counts, [test, *self._subgroups.notes])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def origin_of(effects: EffectsBy) -> tuple[Any, Subgroups]:
    """Return the `Pooled` that the effects were taken from, and how."""
    return effects._pooled, effects._subgroups


def subgroups(
    regression: AnalysisModel, modifier_label: Hashable, exposure_label: Hashable, at: Any
) -> Subgroups:
    """Match the model's changes with the exposure, at each level, to the exposure's own terms."""
    encoding = regression.encoding
    require_row_wise(regression)
    exposure = variables.find_variable(encoding, exposure_label, "exposure")
    modifier = variables.find_variable(encoding, modifier_label, "modifier")
    shared = variables.shared_terms(exposure, modifier)
    if exposure.factor is None:
        require_own_effect(regression, exposure.name)
    stacked = variables.stacked_rows(encoding)
    levels = variables.levels_of(encoding, modifier, shared, stacked, at)
    own = variables.exposure_terms(encoding, exposure, modifier, stacked)
    change = differences(encoding, stacked, exposure.terms, own.points, levels.settings)[0]
    change *= [encoding.term_of(name) in exposure.terms for name in encoding.terms]
    weights = _per_unit(change, own.values - own.values[0], exposure, modifier)
    weights = weights.reshape(-1, weights.shape[-1])
    index = crossed(levels.index, pd.Index(own.names, name="term"))
    known, loaded = estimable(regression, weights), on_coefficients(regression, weights)
    notes = _notes(regression, exposure, modifier, own, index[~known])
    loaded[~known] = np.nan
    if regression.family.outcome == "nominal":
        index = crossed(index, pd.Index(encoding.outcome_levels[1:], name="level"))
    else:
        loaded = loaded[:, :1]  # an ordinal model's equations share their slopes
    effects = Combinations.of(index, loaded.reshape(len(index), -1))
    contrasts = _between_levels(effects.weights.reshape(len(levels.index), -1, loaded.shape[-1]))
    if not len(contrasts):
        raise DataError(
            f"The effect of {exposure.name!r} cannot be compared between levels of "
            f"{modifier.name!r}: the fit has no two different estimates of it among "
            f"{listing(levels.index)}. Name other levels, or merge sparse ones."
        )
    equal = Combinations.of(pd.RangeIndex(len(contrasts)), contrasts)
    return Subgroups(exposure, modifier, levels, effects, equal, _counts(regression, levels), notes)


def _per_unit(
    change: np.ndarray, terms: np.ndarray, exposure: variables.Variable, by: variables.Variable
) -> np.ndarray:
    """Solve ``change[level] = terms @ weights[level]``, refusing if the terms cannot give it."""
    lengths = np.abs(terms).max(axis=0)
    sizes = np.abs(change).max(axis=(0, 1))
    weights = np.linalg.pinv(terms / lengths) @ change
    if (np.abs(terms / lengths @ weights - change) > 1e3 * _NOTHING * sizes).any():
        raise SpecificationError(
            f"At a level of {by.name!r}, the effect of {exposure.name!r} is not a multiple of its "
            f"own terms. Follow it with curve({exposure.columns[0]!r}, by={by.name!r})."
        )
    return np.where(np.abs(weights) > _NOTHING * sizes, weights, 0) / lengths[:, None]


def _between_levels(weights: np.ndarray) -> np.ndarray:
    """Set each effect against the first that is known, and keep independent differences."""
    rows = []
    for effect in weights.swapaxes(0, 1):
        known = effect[~np.isnan(effect).any(axis=1)]
        for other in known[1:]:
            rows.append(np.where(np.isclose(other, known[0], _NOTHING, 0), 0, other - known[0]))
    contrasts = np.reshape(rows, (len(rows), weights.shape[-1]))
    return contrasts[independent(contrasts)]


def _notes(
    regression: AnalysisModel,
    exposure: variables.Variable,
    modifier: variables.Variable,
    own: variables.ExposureTerms,
    unknown: pd.Index,
) -> list[Note]:
    notes: list[Note] = []
    read = {name for term in exposure.terms for name in term.columns}
    if others := sorted(read - {*own.points, *modifier.columns}):
        text = (
            f"The effect of {exposure.name!r} also depends on {listing(others)}. At every level it "
            "is the mean over all the analysed rows."
        )
        notes.append(Note(text, code="averaged"))
    if len(unknown):
        cells = ", ".join(f"{term} at {level}" for level, term in unknown)
        text = (
            f"These effects rest on a term that was left out of the fit, and are blank: {cells}. "
            f"Merge sparse levels of {modifier.name!r} or {exposure.name!r}."
        )
        record(notes, Note(text, code="term_left_out", warning=True))
    return notes


def _counts(regression: AnalysisModel, levels: variables.Levels) -> pd.DataFrame:
    """Count each level's rows and events. Sets that lack a case or a control do not count."""
    if levels.codes is None:
        return pd.DataFrame(index=levels.index)
    return Tally(regression).by(levels.codes, levels.index)
