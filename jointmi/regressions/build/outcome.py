"""The analysis's outcome: its family, the wider one that may stand for it, and its values."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.dtypes import blank_table
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError
from jointmi.formulas.expressions import plain
from jointmi.formulas.outcomes import entry_columns, read_outcome
from jointmi.formulas.reading import Formula, labels_named
from jointmi.regressions.build.table import Table
from jointmi.regressions.families import (
    bounded_outcome,
    clogit,
    cox,
    linear,
    logistic,
    multinomial,
    negbin,
    ordinal,
    poisson,
)
from jointmi.regressions.family import Family, Margin, Start
from jointmi.regressions.registry import FAMILIES


class Outcome(NamedTuple):
    """What an analysis's family makes of its outcome."""

    kind: str  # as `read_outcome` takes it
    family: Family
    start: Callable[..., Start] = lambda y: linear.START


OUTCOMES = {
    "linear": Outcome("number", linear.LINEAR),
    "logistic": Outcome("binary", logistic.LOGISTIC, logistic.start),
    "ordinal": Outcome("ordinal", ordinal.ORDINAL, ordinal.start),
    "multinomial": Outcome("nominal", multinomial.MULTINOMIAL, multinomial.start),
    "poisson": Outcome("count", poisson.POISSON, poisson.start),
    "negbin": Outcome("count", negbin.NEGBIN, negbin.start),
    "cox": Outcome("survival", cox.COX, cox.start),
    "clogit": Outcome("case", clogit.CLOGIT),
}


class Analysis(NamedTuple):
    """The substantive model. Several formulas are competing risks, and none is no analysis.

    Draws are weighed `under` a family that is its own, unless the model is `flexible`.
    """

    formulas: Sequence[Formula] = ()
    family: str = ""
    under: str = ""
    flexible: bool = False
    unequal: bool = False  # whether the residual variance follows the terms
    follow_up: Sequence[Hashable] = ()  # an offset's columns, if an event ends them


def describe(encoded: Encoded, formulas: list[Formula], family: str, flexible: bool) -> Analysis:
    """Widen a flexible model's family to what an analysis with a sandwich allows.

    Single events with an offset are survival times, whose likelihood is Poisson's.
    """
    if not flexible or OUTCOMES[family].kind not in ("number", "count"):
        return Analysis(formulas, family, family, flexible)
    (seen, y), terms = observed_outcome(encoded, formulas[0], family), formulas[0].terms
    if np.array_equal(np.unique(y), (0, 1)) and not any(
        term.columns for term in formulas[0].slope_terms
    ):
        offsets = [term.columns for term in terms if term.name.startswith("offset(")]
        times = labels_named(set().union(*offsets), encoded.frame.columns)
        if (
            times
            and family != "linear"
            and seen.all()
            and encoded.frame[times].notna().all(axis=None)
        ):
            return Analysis(formulas, family, family, True, follow_up=times)
        return Analysis(formulas, family, "logistic", True)
    if family == "linear":
        return Analysis(formulas, family, family, True, np.unique(y).size > 2)
    return Analysis(formulas, family, "negbin", True)


def response_labels(encoded: Encoded, formulas: Sequence[Formula]) -> set[Hashable]:
    """Return those of the outcome's columns. A complete time of entry is a covariate instead."""
    frame = encoded.frame
    read = labels_named([name for f in formulas for name in f.outcome_columns], frame.columns)
    entries = labels_named([name for f in formulas for name in entry_columns(f)], frame.columns)
    return {label for label in read if label not in entries or frame[label].hasnans}


def observed_outcome(encoded: Encoded, formula: Formula, family: str) -> tuple[np.ndarray, Any]:
    """Mark the rows in which the outcome is observed, and return its values there."""
    columns = encoded.frame[labels_named(formula.outcome_columns, encoded.frame.columns)]
    seen = ~blank_table(columns).any(axis=1).to_numpy()
    if not seen.any():
        return seen, np.zeros((0, 3) if family == "cox" else 0)
    frame = pd.DataFrame({str(label): plain(column) for label, column in columns[seen].items()})
    with np.errstate(all="ignore"):
        return seen, read_outcome(formula.outcome, frame, OUTCOMES[family].kind, {})[0]


def outcome_margin(table: Table, column: Column, analysis: Analysis) -> Margin:
    """Set up the analysis's family for an incomplete outcome, which must be one column."""
    name, values, outcome = analysis.under, table.values(column), OUTCOMES[analysis.under]
    suits = column.kind in FAMILIES[name].kinds or (name, column.kind) == ("ordinal", "nominal")
    if column.set_level or column.subject_level or not suits:
        raise unfit_outcome(analysis.formulas[0], name)
    if name == "linear":
        free = column.label in table.encoded.declared or not values.measured
        return (linear if free else bounded_outcome).margin(values)
    counts = outcome.kind == "count"
    support, y = (None, values.counts()) if counts else values.coded()
    return Margin(
        name, outcome.family, outcome.start(y[values.seen]), y, support=support, counts=counts
    )


def unfit_outcome(formula: Formula, name: str) -> SpecificationError:
    """Say that an outcome cannot be drawn from its analysis."""
    kind = {"linear": "continuous ", "logistic": "binary "}.get(name, "")
    return SpecificationError(
        f"The outcome {formula.outcome.expr} has missing values, so it must be one {kind}column "
        "that varies from row to row, on the scale on which it is imputed. Compute it first, or "
        "set transform= to match."
    )
