"""The part that each incomplete column plays, and the order in which they are drawn."""

from collections.abc import Hashable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.data.skip_patterns import behind
from jointmi.errors import SpecificationError, listing
from jointmi.formulas.reading import Formula, labels_named, syntax_tree
from jointmi.regressions.build.analysis import Analysis
from jointmi.regressions.build.choices import Choice
from jointmi.regressions.build.derived import Derived

# Of the rows that lack an analysed column, and of those that have it, the share in which an
# auxiliary column must be observed to be of use.
_USEFUL_SHARE = 0.25
_MOST_MISSING_PER_USE = 10  # its own missing values, which slow the chain, for each that it informs
_NESTED_SHARE = 0.9


class Roles(NamedTuple):
    """Covariates are weighed by the analysis, and outcomes are drawn from it.

    Followers come last, each from a regression on its observed rows, and nothing weighs them. In
    `FCS` every column is one. Beside an analysis they are a survival outcome's columns and the
    auxiliary variables that are of no use, and they sway no column before them.
    """

    derived: Derived
    followers: list[Column]
    covariates: list[Column] = []  # noqa: RUF012
    outcomes: list[Column] = []  # noqa: RUF012
    joint: bool = False
    responses: Set[Hashable] = frozenset()  # labels of the outcome's columns, complete or not ...
    decided: Set[Hashable] = frozenset()  # ... and of its follow-up items, which would give it away

    def predictors(self, column: Column) -> list[Column]:
        """Return the columns that predict one in its own regression."""
        encoded, hidden = self.derived.encoded, []
        if column in self.followers:
            later = self.followers[self.followers.index(column) :]
            # Columns that are missing together would only make each other mix slowly.
            barred = [c for c in later if np.isin(column.rows, c.rows).mean() > _NESTED_SHARE]
        else:
            later = self.covariates[self.covariates.index(column) :] if self.joint else [column]
            barred, hidden = [*later, *self.followers], [*self.responses, *self.decided]
        labels = [c.label for c in barred + encoded.behind(column)]
        return self.derived.apart_from(labels + hidden, encoded.columns)

    def auxiliaries(self, formula: Formula) -> list[Column]:
        """Return the columns that join a formula as main effects."""
        spared = [*self.responses, *self.decided, *(column.label for column in self.followers)]
        columns = self.derived.apart_from(spared, self.derived.encoded.columns)
        return [column for column in columns if str(column.label) not in formula.columns]


def assign_roles(
    derived: Derived, analysis: Analysis, choices: Mapping[Column, Choice], joint: bool
) -> Roles:
    """Sort the columns that are drawn, and tell the user of any that is not simply a covariate."""
    encoded, formulas, survival = derived.encoded, analysis.formulas, analysis.family == "cox"
    labels, incomplete = encoded.frame.columns, list(choices)
    responses = {k for f in formulas for k in labels_named(f.outcome_columns, labels)}
    outcomes = [column for column in incomplete if column.label in responses]
    read = derived.read_by(name for formula in formulas for name in formula.columns)
    analysed = [column for column in incomplete if str(column.label) in read]
    named = derived.read_by(
        k for one in choices.values() if one.formula for k in one.formula.columns
    )
    idle = [
        column
        for column in incomplete
        if column not in analysed
        and str(column.label) not in named
        and not any(_is_of_use(encoded, column, other) for other in analysed)
    ]
    decided = {label for question in responses for label in behind(encoded.skips, question)}
    weighed = [c for c in incomplete if c not in idle or c.label in encoded.limits]
    idle = [c for c in idle if {c, *encoded.behind(c)}.isdisjoint(weighed)]
    last = [c for c in incomplete if c.label in decided]
    if censored := [c.label for c in last + outcomes * survival if c.label in encoded.limits]:
        raise SpecificationError(
            f"{listing(censored)} is part of a survival outcome, or a follow-up item of the "
            "outcome, so this model cannot draw it within limits. Use jm.FCS()."
        )
    idle = [column for column in idle if column not in last]
    covariates = [column for column in incomplete if column not in outcomes + idle + last]
    if survival and outcomes:
        _note_incomplete_survival(encoded, formulas, outcomes)
    roles = Roles(
        derived=derived,
        followers=sorted(outcomes * survival + idle + last, key=lambda column: column.rows.size),
        covariates=_joint_order(derived, covariates, choices) if joint else covariates,
        outcomes=[] if survival else outcomes,
        joint=joint,
        responses=responses,
        decided=decided,
    )
    _note_auxiliaries(encoded, formulas, roles, idle)
    return roles


def _is_of_use(encoded: Encoded, auxiliary: Column, analysed: Column) -> bool:
    seen, lacking = ~encoded.missing_mask(auxiliary), encoded.missing_mask(analysed)
    beside_both = min(seen[lacking].mean(), seen[~lacking].mean()) >= _USEFUL_SHARE
    return bool(beside_both and _MOST_MISSING_PER_USE * seen[lacking].sum() >= auxiliary.rows.size)


def _joint_order(
    derived: Derived, columns: Sequence[Column], choices: Mapping[Column, Choice]
) -> list[Column]:
    """Put each column after its filter questions and what its formula reads.

    Otherwise set-level columns come first, and then those with fewer missing values.
    """
    encoded = derived.encoded
    left, order = sorted(columns, key=lambda c: (not c.set_level, c.rows.size)), []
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
    columns = [column for column in encoded.columns if column.role == "covariate"]
    for formula in formulas:
        columns = [column for column in roles.auxiliaries(formula) if column in columns]
    if labels := [column.label for column in columns]:
        encoded.note(
            f"Auxiliary, and so in every model as main effects: {listing(labels, 12)}.",
            code="auxiliary",
            columns=labels,
        )
    if labels := [column.label for column in idle]:
        encoded.note(
            f"{listing(labels, 12)} can say little of the analysis's missing values, being seldom "
            "observed beside them or beside the observed ones, and so are imputed last, from "
            "the other columns. To make one a predictor, name it in a formula in `models`.",
            code="imputed_last",
            columns=labels,
        )


def _note_incomplete_survival(
    encoded: Encoded, formulas: Sequence[Formula], outcomes: list[Column]
) -> None:
    labels = [column.label for column in outcomes]
    delayed = any(len(getattr(syntax_tree(f.outcome), "args", ())) == 3 for f in formulas)
    if delayed and any(column.levels is None for column in outcomes):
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
