"""An analysis beside its imputations: what every check of the two reads."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from jointmi.analysis.compatibility import nelson_aalen, subtypes
from jointmi.analysis.completed import ImputedFrames
from jointmi.analysis.description import Analysis
from jointmi.data.designs import by_labels
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import Formula, FormulaTerm, labels_named, try_formula
from jointmi.formulas.spelling import spelling
from jointmi.sampling.assumptions import Imputed
from jointmi.sampling.imputations import assumptions_of

LEAST_BIAS = 0.25  # that is worth a warning, in standard errors, roughly


class Pair:
    """An analysis and its imputations. Columns are known here by their labels."""

    def __init__(self, completed: ImputedFrames, analysis: Analysis) -> None:
        self.completed, self.analysis = completed, analysis
        self.imputations = completed.imputations
        self.data, self.assumed = self.imputations.data, assumptions_of(self.imputations)
        formula, self._formulas = analysis.formula, self._read_formulas()
        self.columns, self.by = self.labels(analysis.columns), by_labels(self.assumed.by, self.data)
        self.outcomes = self.labels(() if formula is None else formula.outcome_columns)
        self.covariates = [label for label in self.columns if label not in self.outcomes]
        # The columns whose imputed values reach the analysis.
        self.imputed: dict[Hashable, Imputed] = {
            label: how
            for label in (self.covariates if analysis.observed_outcome else self.columns)
            if (how := self.assumed.of(label)) is not None and how.method != "settled"
        }

    def labels(self, names: Iterable[str]) -> list[Hashable]:
        return labels_named(names, self.data.columns)

    @cached_property
    def first(self) -> pd.DataFrame:
        return self.completed.complete(0)

    @cached_property
    def timed(self) -> list[Hashable]:
        """The analysed columns that are functions of the visit, each of which had its own model."""
        if self.assumed.time is None:
            return []
        visits = pd.factorize(self.data[self.assumed.time])[0]
        return [
            k
            for k in self.columns
            if self.completed.column(0, k).groupby(visits).nunique().max() <= 1
        ]

    @cached_property
    def by_subject(self) -> bool:
        """Whether the analysis's groups are subjects, whose visits were imputed from each other."""
        assumed, groups = self.assumed, self.analysis.groups
        if assumed.time is None or groups is None:
            return assumed.time is not None
        return self.same_groups(groups, assumed.subject)

    @property
    def units(self) -> Hashable:
        """The column of the groups of rows that a test may take as independent, if there is one."""
        return self.assumed.subject if self.assumed.groups is None else self.assumed.groups

    def same_groups(self, one: Hashable, other: Hashable) -> bool:
        codes = (pd.factorize(self.completed.column(0, label))[0] for label in (one, other))
        return one == other or np.array_equal(*codes)

    def _read_formulas(self) -> list[Formula]:
        """Read what the model was built for. If that is refused, what it reflects is unknown."""
        assumed, texts = self.assumed, self.assumed.formula or ()
        reserved = [] if assumed.groups is None else [assumed.groups]
        formulas = [
            try_formula(text, self.data.columns, reserved)
            for text in ([texts] if isinstance(texts, str) else texts)
        ]
        if all(formulas):
            return list(filter(None, formulas))
        columns = {k: replace(how, reflects="unknown") for k, how in assumed.columns.items()}
        self.assumed = replace(assumed, columns=columns)
        return []

    @cached_property
    def built_for(self) -> Formula | None:
        """The formula that the model was built for; of several, any with the analysis's outcome."""
        return next(filter(self._has_outcome, self._formulas), next(iter(self._formulas), None))

    def without_subtype(self, term: FormulaTerm) -> FormulaTerm:
        """Take the subtype out of a term whose other columns were imputed apart for each."""
        design = self.imputations.design
        if (label := subtypes.subtype_under(self.analysis.formula, design)) is None:
            return term
        apart = term.columns - {str(label)} <= subtypes.differing(self.built_for, design, self.data)
        return term.without(str(label)) if apart else term

    @cached_property
    def same_outcome(self) -> bool:
        """Whether the model was built for the analysis's outcome."""
        return self.built_for is not None and self._has_outcome(self.built_for)

    def _has_outcome(self, theirs: Formula) -> bool:
        ours = self.analysis.formula
        if ours is None or set(ours.outcome_columns) != set(theirs.outcome_columns):
            return False
        # A binary outcome is the same however it is coded, and a recoded one cannot be compared.
        loose = self.analysis.recoded & set(ours.outcome_columns)
        binary = len(self.outcomes) == 1 and self.data[self.outcomes[0]].nunique() == 2
        if loose or binary or spelling(ours.outcome.expr) == spelling(theirs.outcome.expr):
            return True
        one, other = (self._survival(formula, self.first) for formula in (ours, theirs))
        return one is not None and other is not None and np.array_equal(one[:, 2], other[:, 2])

    def _survival(self, formula: Formula, rows: pd.DataFrame) -> np.ndarray | None:
        try:
            return read_outcome(formula.outcome, rows.rename(columns=str), "survival", {})[0]
        except Exception:  # a function's fit, or a saved file, may not code events as it must
            return None

    @cached_property
    def hazards(self) -> list[Hashable] | None:
        """The columns that hold a survival outcome's cumulative hazard; None if it has none."""
        formula = self.analysis.formula
        if formula is None or self.analysis.family != "cox":
            return None
        observed = self.data[self.outcomes].notna().all(axis=1).to_numpy()
        if not observed.any():
            return None
        rows = self.first[observed]
        if (outcome := self._survival(formula, rows)) is None:
            return None
        return nelson_aalen.hazard_columns(rows.drop(columns=self.columns), outcome)

    def stood_for(self, how: Imputed) -> set[Hashable]:
        """Return the survival times, if a column was imputed from the hazard in their place."""
        took_part = set(self.hazards or ()) - set(self.assumed.excluded)
        if not took_part or (how.predictors is not None and took_part.isdisjoint(how.predictors)):
            return set()
        assert self.analysis.formula is not None
        return set(self.outcomes) - set(
            self.labels(nelson_aalen.event_columns(self.analysis.formula))
        )
