"""The part that each incomplete column plays, and the order in which they are drawn."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.data.gates import behind
from jointmi.errors import SpecificationError, listing
from jointmi.factored.covariates import Choice
from jointmi.formulas.reading import Formula, labels_named, syntax_tree

# Of the rows that lack an analysed column, and of those that have it, the share in which an
# auxiliary column must be observed to be of use.
_USEFUL_SHARE = 0.25
_MOST_GAPS_PER_USE = 10  # its own gaps, which slow the chain, for each gap that it informs
_NESTED_SHARE = 0.9


class Roles(NamedTuple):
    """Covariates are weighed by the analysis, and outcomes are drawn from it.

    Followers come last, each from a regression on its observed rows, and sway no column before
    them. They are a survival outcome's columns, and the auxiliaries that are of no use.
    """

    covariates: list[Column]
    outcomes: list[Column]
    followers: list[Column]
    responses: set[Hashable]  # labels of the outcome's columns, complete or not
    joint: bool
    decided: set[Hashable]  # and of those behind it as a gate, which would give it away

    def predictors(self, column: Column, columns: Sequence[Column]) -> list[Column]:
        """Return the columns that predict one in its own regression."""
        if column in self.followers:
            later = self.followers[self.followers.index(column) :]
            # Columns that are missing together would only hold each other still.
            barred = [c for c in later if np.isin(column.rows, c.rows).mean() > _NESTED_SHARE]
            return [c for c in columns if c not in barred]
        later = self.covariates[self.covariates.index(column) :] if self.joint else [column]
        barred = [*later, *self.followers]
        return [
            c for c in columns if c not in barred and c.label not in self.responses | self.decided
        ]

    def auxiliaries(self, formula: Formula, columns: Sequence[Column]) -> list[Column]:
        """Return the columns that join a formula as main effects."""
        spared = {*self.responses, *self.decided, *(column.label for column in self.followers)}
        return [c for c in columns if c.label not in spared and str(c.label) not in formula.columns]


def assign_roles(
    encoded: Encoded,
    formulas: Sequence[Formula],
    survival: bool,
    choices: Mapping[Column, Choice],
    joint: bool,
) -> Roles:
    """Sort the incomplete columns, and tell the user of any that is not simply a covariate."""
    labels, incomplete = encoded.frame.columns, encoded.incomplete
    responses = {k for f in formulas for k in labels_named(f.outcome_columns, labels)}
    outcomes = [column for column in incomplete if column.label in responses]
    analysed = [c for c in incomplete if any(str(c.label) in f.columns for f in formulas)]
    named = {k for one in choices.values() if one.formula for k in one.formula.columns}
    idle = [
        column
        for column in incomplete
        if column not in analysed
        and str(column.label) not in named
        and not any(_is_of_use(encoded, column, other) for other in analysed)
    ]
    decided = {label for gate in responses for label in behind(encoded.skips, gate)}
    weighed = [c for c in incomplete if c not in idle or c.label in encoded.limits]
    idle = [c for c in idle if {c, *encoded.behind(c)}.isdisjoint(weighed)]
    last = [c for c in incomplete if c.label in decided]
    if censored := [c.label for c in last + outcomes * survival if c.label in encoded.limits]:
        raise SpecificationError(
            f"{listing(censored)} is part of a survival outcome, or is gated by the outcome, "
            "so this model cannot draw it within limits. Use jm.FCS()."
        )
    idle = [column for column in idle if column not in last]
    covariates = [column for column in incomplete if column not in outcomes + idle + last]
    if survival and outcomes:
        _note_survival_gaps(encoded, formulas, outcomes)
    followers = sorted(outcomes * survival + idle + last, key=lambda column: column.rows.size)
    roles = Roles(
        _joint_order(encoded, covariates, choices) if joint else covariates,
        [] if survival else outcomes,
        followers,
        responses,
        joint,
        decided,
    )
    _note_auxiliaries(encoded, formulas, roles, idle)
    return roles


def _is_of_use(encoded: Encoded, auxiliary: Column, analysed: Column) -> bool:
    seen, lacking = ~encoded.gap_mask(auxiliary), encoded.gap_mask(analysed)
    beside_both = min(seen[lacking].mean(), seen[~lacking].mean()) >= _USEFUL_SHARE
    return bool(beside_both and _MOST_GAPS_PER_USE * seen[lacking].sum() >= auxiliary.rows.size)


def _joint_order(
    encoded: Encoded, columns: Sequence[Column], choices: Mapping[Column, Choice]
) -> list[Column]:
    """Put each column after its gates and what its formula reads; else sets' first, by gaps."""
    left, order = sorted(columns, key=lambda c: (not c.set_level, c.rows.size)), []
    while left:
        names = {str(column.label) for column in left}
        free = [
            column
            for column in left
            if not any(
                column in encoded.behind(gate) for gate in left if gate.label in encoded.evidence
            )
            and (
                (formula := choices[column].formula) is None
                or names.isdisjoint(formula.predictor_columns)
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
        columns = roles.auxiliaries(formula, columns)
    if labels := [column.label for column in columns]:
        encoded.note(
            f"Auxiliary, and so in every model as main effects: {listing(labels, 12)}.",
            code="auxiliary",
            columns=labels,
        )
    if labels := [column.label for column in idle]:
        encoded.note(
            f"{listing(labels, 12)} can say little of the gaps in the analysis, being seldom "
            "observed beside them or beside the observed values, and so are imputed last, from "
            "the other columns. To make one a predictor, name it in a formula in `models`.",
            code="imputed_last",
            columns=labels,
        )


def _note_survival_gaps(
    encoded: Encoded, formulas: Sequence[Formula], outcomes: list[Column]
) -> None:
    labels = [column.label for column in outcomes]
    delayed = any(len(getattr(syntax_tree(f.outcome), "args", ())) == 3 for f in formulas)
    if delayed and any(column.levels is None for column in outcomes):
        raise SpecificationError(
            f"With delayed entry, the times must be complete, and {listing(labels)} has gaps. "
            "Drop those rows, which say little about hazard ratios."
        )
    encoded.note(
        f"Rows with a gap in {listing(labels)} stay out of the Cox model, and those gaps are drawn "
        "from regressions on the other columns, which only approximate it. To leave those rows "
        "out of the analysis too, fit with drop_imputed_outcome=True.",
        code="survival_gaps",
        columns=labels,
    )
