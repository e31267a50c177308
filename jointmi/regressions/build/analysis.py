"""The analysis as regressions: one, or one for each cause of failure."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, level_text, term_titles
from jointmi.data.designs import Matched, group_label
from jointmi.data.support import choose_pools
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import Formula, labels_named
from jointmi.regressions.build.basis import Basis, Term, formula_terms, whiten
from jointmi.regressions.build.equation import Equation, Response, random_terms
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


class Analysis(NamedTuple):
    """The substantive model. Several formulas are competing risks, and none is no analysis."""

    formulas: Sequence[Formula] = ()
    family: str = ""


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


def outcome_margin(table: Table, column: Column, analysis: Analysis) -> Margin:
    """Set up the analysis's family for an incomplete outcome, which must be one column."""
    name, values, outcome = analysis.family, table.values(column), OUTCOMES[analysis.family]
    suits = column.kind in FAMILIES[name].kinds or (name, column.kind) == ("ordinal", "nominal")
    if column.set_level or not suits:
        raise _unfit_outcome(analysis.formulas[0], name)
    if name == "linear":
        free = column.label in table.encoded.declared or not values.measured
        return (linear if free else bounded_outcome).margin(values)
    counts = outcome.kind == "count"
    support, y = (None, values.counts()) if counts else values.coded()
    return Margin(
        name, outcome.family, outcome.start(y[values.seen]), y, support=support, counts=counts
    )


def analysis_equation(
    table: Table, formula: Formula, name: str, auxiliary: list[Column]
) -> Equation:
    """Return the regression of the outcome, in the rows where anything is known of it."""
    encoded, program = table.encoded, table.program
    labels = labels_named(formula.outcome_columns, encoded.frame.columns)
    columns = [column for label in labels if (column := table.column(label))]
    missing = [column for column in columns if column.rows.size]
    seen, counted = np.ones((2, len(encoded.frame)), bool)
    for column in missing:
        seen[column.rows] = False
        if name == "cox" or column.label not in encoded.evidence:
            counted[np.setdiff1d(column.rows, encoded.censored_rows(column))] = False
    rows, own_slots = np.flatnonzero(counted), 0
    if name == "clogit":
        rows = _sets_in_order(table, formula)
    if not rows.size:
        raise DataError(f"No row has all of the outcome {formula.outcome.expr}.")
    frame = pd.DataFrame(
        table.reference(formula.outcome_columns), encoded.frame.reset_index(drop=True).index
    )
    with np.errstate(all="ignore"):
        y, levels = read_outcome(formula.outcome, frame[seen], OUTCOMES[name].kind, {})
    if not np.isfinite(y).all() or (not y[:, 2].any() if name == "cox" else np.ptp(y) == 0):
        lack = "have events" if name == "cox" else "not be constant"
        raise DataError(f"The outcome {formula.outcome.expr} must be finite, and must {lack}.")
    titles = list(map(level_text, levels[1:])) if name == "multinomial" else [""]
    family, start = OUTCOMES[name].family, None
    if name == "cox":
        slots = np.zeros((3, counted.size))
        slots[:, counted] = cox.risk_slots(y, _strata(table, formula)[counted])
        y, (own_slots, *_) = y[:, 2], map(program.fixed, slots)
        start = cox.start(y, slots)
    if missing and name != "cox":
        margin, source = table.margins[missing[0]], table.slots[missing[0]].source
        unit, centre = _line(y, margin.source[seen], name, formula, labels)
        family, start, response = (
            margin.family,
            margin.start,
            Response(source, titles, unit, centre),
        )
    else:
        centre, unit = (y.mean(), y.std()) if name == "linear" else (0.0, 1.0)
        values = np.zeros(counted.size)
        values[counted] = (y - centre) / unit
        response = Response(program.fixed(values), titles, unit, centre)
    sets = encoded.groups if name == "clogit" else None
    own = whiten(
        table, formula_terms(table, formula, formula.predictors), rows, response.unit, sets
    )
    basis, by_set = _with_auxiliaries(table, own, auxiliary, rows, sets)
    random = random_terms(table, formula) if _has_effects(table, formula, name, columns) else []
    crowded = 2 * basis.size > rows.size
    eligible = np.arange(basis.size) >= (1 if crowded else own.size)
    pools = choose_pools(encoded, (columns or encoded.columns)[-1], eligible, by_set & bool(random))
    return Equation(
        name=name,
        family=family,
        start=start or OUTCOMES[name].start(1.0 * y),
        response=response,
        basis=basis,
        pools=pools,
        rows=rows,
        counted=program.fixed(counted),
        random=random,
        own_slots=own_slots,
    )


def _line(
    y: np.ndarray, source: np.ndarray, name: str, formula: Formula, labels: list[Hashable]
) -> tuple[float, float]:
    """Return the unit and centre that take what is drawn of an outcome to the outcome itself."""
    (variance, link), (_, spread) = np.cov(y, source)
    straight = abs(link) > (1 - 1e-9) * np.sqrt(variance * spread)
    if (
        len(labels) > 1
        or not straight
        or (name not in ("linear", "logistic") and (y != source).any())
    ):
        raise _unfit_outcome(formula, name)
    return link / spread, (y.mean() - link / spread * source.mean()) * (name == "linear")


def _unfit_outcome(formula: Formula, name: str) -> SpecificationError:
    """Say that an outcome cannot be drawn from its analysis."""
    kind = {"linear": "continuous ", "logistic": "binary "}.get(name, "")
    return SpecificationError(
        f"The outcome {formula.outcome.expr} has missing values, so it must be one {kind}column "
        "that varies from row to row, on the scale on which it is imputed. Compute it first, or "
        "set transform= to match."
    )


def _with_auxiliaries(
    table: Table, own: Basis, auxiliary: list[Column], rows: np.ndarray, sets: np.ndarray | None
) -> tuple[Basis, np.ndarray]:
    """Add the main effects that the rows can teach, and mark the terms that are a set's."""
    terms, by_set = [], [False] * own.size
    for column in auxiliary:
        for slot, title in zip(table.terms(column), term_titles(column), strict=True):
            values = table.program.values[slot][rows]
            if np.diff(values)[slice(None) if sets is None else np.diff(sets[rows]) == 0].any():
                terms.append(Term(slot, title, column.scale))
                by_set.append(column.set_level)
    return own.with_terms(terms), np.array(by_set)


def _has_effects(table: Table, formula: Formula, name: str, outcomes: list[Column]) -> bool:
    """Say whether the analysis has random effects: its own, or an intercept for the design's."""
    encoded, design = table.encoded, table.encoded.design
    if formula.groups is not None:
        return True
    if name == "clogit" or not encoded.by_membership or table.heads.all():
        return False
    group = group_label(design)
    if isinstance(design, Matched) and design.case in [column.label for column in outcomes]:
        encoded.note(
            f"The {name} analysis model takes rows as independent; only the covariates' "
            "own models allow for the sets. To condition on them, use SMCFCS with 'clogit'.",
            code="sets_ignored_by_outcome",
            warning=True,
        )
        return False
    if str(group) in formula.columns or all(column.set_level for column in outcomes):
        return False
    text = f"For imputing, the analysis model has a random intercept for each {group!r}."
    if text not in encoded.notes:
        encoded.note(text, code="outcome_intercept", columns=[group])
    return True


def _strata(table: Table, formula: Formula) -> np.ndarray:
    frame = pd.DataFrame(table.reference(formula.strata))
    labels = labels_named(formula.strata, table.encoded.frame.columns)
    drawn = [column.label for column in table.slots]
    if incomplete := [k for k in labels if k in drawn or frame[str(k)].hasnans]:
        raise SpecificationError(
            f"The strata {listing(incomplete)} have missing values, and a row cannot be moved to "
            "another stratum's baseline hazard. Impute with them as covariates, or make missing a "
            "level."
        )
    if frame.empty:
        return np.zeros(len(table.encoded.frame), int)
    return frame.groupby(list(frame), observed=True).ngroup().to_numpy()


def _sets_in_order(table: Table, formula: Formula) -> np.ndarray:
    """Return the rows of the sets that have a case and a control: set by set, cases first."""
    design, groups, cases = table.encoded.design, table.encoded.groups, table.encoded.cases
    if not isinstance(design, Matched) or formula.outcome.expr != str(design.case):
        raise SpecificationError(
            f"The family 'clogit' needs design=Matched(..., case={formula.outcome.expr!r}), whose "
            "case status is the formula's outcome."
        )
    assert cases is not None
    assert groups is not None
    mixed = np.bincount(groups, cases) % np.bincount(groups) > 0
    if not mixed.any():
        raise DataError("No set has both a case and a control. Check the design's columns.")
    order = np.argsort(2 * groups - cases, kind="stable")
    return order[mixed[groups[order]]]
