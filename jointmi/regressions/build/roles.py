"""The part that each column plays, and the order in which they are drawn."""

from collections.abc import Hashable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.designs import Clustered
from jointmi.data.encoded import Encoded
from jointmi.data.skip_patterns import behind
from jointmi.data.support import irregularity_of
from jointmi.errors import SpecificationError, listing
from jointmi.formulas.outcomes import entry_columns
from jointmi.formulas.reading import Formula
from jointmi.regressions.build.auxiliaries import after_the_analysis, is_of_use, repeats_outcome
from jointmi.regressions.build.choices import Choice
from jointmi.regressions.build.derived import Derived
from jointmi.regressions.build.outcome import Analysis, observed_outcome, response_labels
from jointmi.regressions.build.redundant import redundant
from jointmi.regressions.features import features_of, suits_bins

_NESTED_SHARE = 0.9
_AMPLE_ROWS = 200
_MOST_LEVELS = 8  # of a calibrated covariate


class Roles(NamedTuple):
    """Covariates come before the analysis, outcomes are drawn from it, and auxiliaries follow.

    Each is weighed by the regressions after it. Auxiliaries may be complete.

    Followers come last, each from a regression on its observed rows, and nothing weighs them. In
    `FCS` every column is one. Beside an analysis they are a survival outcome's columns, and the
    incomplete ones of those that are set `aside`, since they can tell the analysis nothing.

    A flexible model draws its outcome, and its `calibrated` covariates, given all other columns.
    If every covariate is such, no regression of an auxiliary column has to weigh anything.
    """

    derived: Derived
    followers: Sequence[Column]
    covariates: Sequence[Column] = ()
    outcomes: Sequence[Column] = ()
    auxiliaries: Sequence[Column] = ()
    aside: Sequence[Column] = ()
    calibrated: Sequence[Column] = ()
    predicting: Sequence[Column] = ()  # auxiliary columns that are only predictors of those
    joint: bool = False
    responses: Set[Hashable] = frozenset()  # labels of the outcome's columns, complete or not

    @property
    def in_order(self) -> list[Column]:
        """The columns in the order of a sweep."""
        return [*self.covariates, *self.outcomes, *self.auxiliaries, *self.followers]

    @property
    def weighing(self) -> list[Column]:
        """Those whose regressions weigh the draws of their predictors, as the analysis does."""
        return [*(self.covariates if self.joint else ()), *self.auxiliaries]

    def predictors(self, column: Column) -> list[Column]:
        """Return the columns that predict one in its own regression."""
        encoded = self.derived.encoded
        if column in self.followers:
            later = self.followers[self.followers.index(column) :]
            barred = _missing_with(column, later)
        elif column in self.calibrated or column in self.outcomes:
            survival = [c for c in self.followers if c.label in self.responses]
            barred = [c.label for c in [column, *survival, *self.aside]]
            barred += _missing_with(column, self.predicting)
        elif column in self.auxiliaries:
            later = self.auxiliaries[self.auxiliaries.index(column) :]
            barred = [c.label for c in [*later, *self.followers, *self.aside]]
        else:
            later = self.covariates[self.covariates.index(column) :] if self.joint else [column]
            barred = [c.label for c in later] + self._after_covariates()
        barred += [c.label for c in encoded.behind(column)]
        return self.derived.apart_from(barred, encoded.columns)

    def joining(self, formula: Formula) -> list[Column]:
        """Return the columns that come before the analysis, and are not in a formula of it."""
        columns = self.derived.apart_from(self._after_covariates(), self.derived.encoded.columns)
        return [column for column in columns if str(column.label) not in formula.columns]

    def _after_covariates(self) -> list[Hashable]:
        later = [*self.auxiliaries, *self.predicting, *self.followers, *self.aside]
        return [*self.responses, *(column.label for column in later)]


def _missing_with(column: Column, later: Sequence[Column]) -> list[Hashable]:
    """Name the columns that nearly all its missing values lack. They would only slow its mixing."""
    return [c.label for c in later if np.isin(column.rows, c.rows).mean() > _NESTED_SHARE]


def assign_roles(
    derived: Derived, analysis: Analysis, choices: Mapping[Column, Choice], joint: bool
) -> Roles:
    """Sort the columns, and tell the user of any that is not in the analysis."""
    encoded, formulas, survival = derived.encoded, analysis.formulas, analysis.family == "cox"
    labels = response_labels(encoded, formulas) | set(analysis.follow_up)
    responses = [column for column in encoded.columns if column.label in labels]
    outcomes = [column for column in choices if column in responses]
    # The outcome's follow-up items would give it away.
    behind_it = {label for question in labels for label in behind(encoded.skips, question)}
    decided = [column for column in encoded.columns if column.label in behind_it]
    unweighed = decided + outcomes * survival
    if censored := [c.label for c in unweighed if c in choices and c.label in encoded.limits]:
        raise SpecificationError(
            f"{listing(censored)} is part of a survival outcome, or a follow-up item of the "
            "outcome, so this model cannot draw it within limits. Use jm.FCS()."
        )
    before = _before_the_analysis(derived, formulas, choices)
    others = [c for c in encoded.columns if c not in {*before, *responses, *decided}]
    others = [column for column in others if column.label not in derived.order]
    analysed = [column for column in choices if column in before or column in responses]
    idle = _idle(encoded, others, analysed, responses)
    if analysis.flexible:
        columns = [
            c for c in encoded.columns if c not in {*idle, *decided} and c not in derived.columns
        ]
        numbers = [c for c in others if c in columns and not c.n_levels and _is_plain(encoded, c)]
        idle += redundant(encoded, columns, numbers, analysed)
    useful = [column for column in others if column not in idle]
    needed = [column for column in analysed if column not in responses]
    calibrated = [
        c for c in needed if analysis.flexible and _can_calibrate(derived, analysis, c, choices[c])
    ]
    predicting, auxiliaries = useful, list[Column]()
    if not (analysis.flexible and calibrated == needed):
        auxiliaries, spare = after_the_analysis(encoded, useful, analysed, responses)
        predicting = [c for c in spare if analysis.flexible and _is_plain(encoded, c)]
    early = set(useful) - set(auxiliaries)  # a follow-up item cannot come before its question
    auxiliaries = [column for column in auxiliaries if early.isdisjoint(encoded.behind(column))]
    aside = idle + decided
    covariates = [c for c in choices if c not in {*outcomes, *auxiliaries, *predicting, *aside}]
    followers = outcomes * survival + [column for column in predicting + aside if column in choices]
    if survival and outcomes:
        _note_incomplete_survival(encoded, formulas, outcomes)
    roles = Roles(
        derived=derived,
        followers=sorted(followers, key=lambda column: column.rows.size),
        covariates=_joint_order(derived, covariates, choices) if joint else covariates,
        outcomes=[] if survival else outcomes,
        auxiliaries=auxiliaries,
        aside=aside,
        calibrated=calibrated,
        predicting=predicting,
        joint=joint,
        responses=labels,
    )
    _note_auxiliaries(encoded, formulas, roles, idle)
    return roles


def _is_plain(encoded: Encoded, column: Column) -> bool:
    """Say whether a column has missing values, which no limit, skip pattern or design ties down."""
    return column in encoded.ordinary and not (column.set_level or column.subject_level)


def _can_calibrate(derived: Derived, analysis: Analysis, column: Column, choice: Choice) -> bool:
    """Say whether a covariate is semiparametric or categorical, and no rule ties it to others."""
    encoded, label = derived.encoded, column.label
    if choice.formula or (choice.method and choice.method.entry.family != "semiparametric"):
        return False
    tied = label in {*encoded.limits, *encoded.skips} or encoded.behind(column)
    if tied or column.set_level or derived.made_from(label) or column.n_levels > _MOST_LEVELS:
        return False
    if not any(str(label) in formula.predictor_columns for formula in analysis.formulas):
        return False
    free = label not in encoded.declared or column.transform
    needed = column.subject_level and not _is_one_history(encoded, analysis)
    binned = (
        choice.method or column.n_levels or (free and (needed or not _is_normal(encoded, column)))
    )
    return bool(binned) and suits_bins(encoded, column)


def _is_one_history(encoded: Encoded, analysis: Analysis) -> bool:
    """Say whether each subject's rows only cut its follow-up into parts, with at most one event.

    Otherwise the analysis does not say what they together tell of its values, and the data must.
    """
    if analysis.family != "cox" or encoded.subjects is None:
        return False
    outcome = {name for formula in analysis.formulas for name in formula.outcome_columns}
    if not all(c.subject_level or str(c.label) in outcome for c in encoded.columns):
        return False
    each = (observed_outcome(encoded, formula, "cox") for formula in analysis.formulas)
    events = (np.bincount(encoded.subjects[seen], y[:, 2]).max(initial=0) for seen, y in each)
    return all(map(entry_columns, analysis.formulas)) and max(events) <= 1


def _is_normal(encoded: Encoded, column: Column) -> bool:
    """Say whether a normal model suits a number. It is the more precise, and can extrapolate.

    A slight departure counts only where rows are ample, and not in clusters, which mix slowly.
    """
    if irregularity_of(encoded, column):
        return False
    observed = encoded.values_of(column)[~encoded.missing_mask(column)]
    ample = observed.size >= _AMPLE_ROWS and not isinstance(encoded.design, Clustered)
    return not (ample and features_of(observed).heights.size)


def _before_the_analysis(
    derived: Derived, formulas: Sequence[Formula], choices: Mapping[Column, Choice]
) -> set[Column]:
    """Return the columns that a formula or the design reads, with their inputs and filters."""
    encoded = derived.encoded
    written = [*formulas, *(choice.formula for choice in choices.values() if choice.formula)]
    read = derived.read_by(name for formula in written for name in formula.columns)
    found = {c for c in encoded.columns if str(c.label) in read or c.role != "covariate"}
    return found | {c for c in encoded.columns if not found.isdisjoint(encoded.behind(c))}


def _idle(
    encoded: Encoded, others: list[Column], analysed: list[Column], responses: list[Column]
) -> list[Column]:
    """Return the other columns that can tell nothing of the analysed ones' missing values."""
    useful = {
        column
        for column in others
        if any(is_of_use(encoded, column, other) for other in analysed)
        and not repeats_outcome(encoded, column, responses)
    }
    useful |= {column for column in others if column.label in encoded.limits}
    return [column for column in others if useful.isdisjoint([column, *encoded.behind(column)])]


def _joint_order(
    derived: Derived, columns: Sequence[Column], choices: Mapping[Column, Choice]
) -> list[Column]:
    """Put each column after its filter questions and what its formula reads.

    Otherwise those that rows share come first, and then those with fewer missing values.
    """
    encoded = derived.encoded
    left, order = (
        sorted(columns, key=lambda c: (not c.set_level, not c.subject_level, c.rows.size)),
        [],
    )
    while left:
        names = {str(column.label) for column in left}
        free = [
            column
            for column in left
            if not any(
                column in encoded.behind(other) for other in left if other.label in encoded.evidence
            )
            and (
                (formula := choices[column].formula) is None
                or names.isdisjoint(derived.read_by(formula.predictor_columns))
            )
        ]
        if not free:
            raise SpecificationError(
                f"The formulas of {listing(c.label for c in left)} read each other in a circle, "
                "which no joint model does. Take one out of another's formula, or use jm.SMCFCS."
            )
        order.append(left.pop(left.index(free[0])))
    return order


def _note_auxiliaries(
    encoded: Encoded, formulas: Sequence[Formula], roles: Roles, idle: list[Column]
) -> None:
    joining = [column for column in encoded.columns if column.role == "covariate"]
    for formula in formulas:
        joining = [column for column in roles.joining(formula) if column in joining]
    parts = {
        "regressed on the analysis's columns": [c.label for c in roles.auxiliaries],
        "predictors of the analysis's missing values": [c.label for c in roles.predicting],
        "main effects in every regression": [c.label for c in joining],
    }
    if said := [f"{how}: {listing(labels, 12)}" for how, labels in parts.items() if labels]:
        columns = [label for labels in parts.values() for label in labels]
        encoded.note(f"Auxiliary, and {'; and '.join(said)}.", code="auxiliary", columns=columns)
    if labels := [column.label for column in idle if column.rows.size]:
        encoded.note(
            f"{listing(labels, 12)} can add next to nothing about the analysis's missing values, "
            "being all but determined by the outcome or by other columns, or hardly ever observed "
            "beside them or beside the observed ones. So they are imputed last, from the rest.",
            code="imputed_last",
            columns=labels,
        )


def _note_incomplete_survival(
    encoded: Encoded, formulas: Sequence[Formula], outcomes: list[Column]
) -> None:
    labels = [column.label for column in outcomes]
    if any(map(entry_columns, formulas)) and any(column.levels is None for column in outcomes):
        raise SpecificationError(
            f"With delayed entry, the times must be complete, and {listing(labels)} has missing "
            "values. Drop those rows, which say little about hazard ratios."
        )
    encoded.note(
        f"Rows that lack {listing(labels)} stay out of the Cox model, and those missing values "
        "are drawn from regressions on the other columns, which only approximate it. To leave "
        "those rows out of the analysis too, fit with drop_imputed_outcome=True.",
        code="survival_gaps",
        columns=labels,
    )
