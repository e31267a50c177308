"""The analysis as regressions: one, or one for each cause of failure."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, level_text
from jointmi.data.designs import Matched, group_label
from jointmi.data.support import choose_pools
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import Formula, labels_named
from jointmi.numerics.shrinkage import AT_ZERO, DEPARTURES
from jointmi.regressions.build.basis import PLAIN, Term, formula_terms, whiten
from jointmi.regressions.build.departures import Departures
from jointmi.regressions.build.equation import Equation, Response, random_terms
from jointmi.regressions.build.outcome import OUTCOMES, Analysis, unfit_outcome
from jointmi.regressions.build.table import Table
from jointmi.regressions.families import cox, unequal_spread


def analysis_equations(
    table: Table,
    analysis: Analysis,
    formula: Formula,
    joining: list[Column],
    informed: np.ndarray,
    departures: Departures,
) -> list[Equation]:
    """Return the regression that weighs the draws, and then the user's own if that is another.

    The first is the user's with any `joining` columns as main effects, in the family that it is
    widened to. Auxiliary columns tell of the outcome in the `informed` rows.
    """
    own = _as_written(table, analysis, formula, analysis.family, informed)
    wide = own
    if analysis.under != analysis.family:
        wide = _as_written(table, analysis, formula, analysis.under, informed)
    wide = _with_columns(table, wide, formula, joining)
    if analysis.unequal:
        wide = _with_spread(table, wide, departures.of_spread(formula, own.slots))
    if wide.basis.size == own.basis.size and OUTCOMES[wide.name].kind == OUTCOMES[own.name].kind:
        return [wide]
    if own.name == "cox":  # each has a baseline hazard of its own
        own = _as_written(table, analysis, formula, own.name, informed)
    return [replace(wide, formula=None, response=wide.response._replace(titles=())), own]


def outcome_equation(
    table: Table, analysis: Analysis, predictors: list[Column], departures: Departures
) -> Equation:
    """Return the regression that a flexible model draws its outcome from, where that is observed.

    It is the analysis, with the other `predictors` as main effects, and with departures. It has one
    residual variance, so that the draws keep to the observed rows' least squares fit.
    """
    (formula,), nowhere = analysis.formulas, np.zeros(len(table.encoded.frame), bool)
    own = _as_written(table, analysis, formula, analysis.under, nowhere)
    others = [column for column in predictors if str(column.label) not in formula.columns]
    wide = _with_columns(table, own, formula, others)
    more = [slot for column in predictors for slot in table.features(column)]
    more += departures.curves([c for c in predictors if c not in others], own.rows.size)
    return replace(
        wide,
        basis=wide.basis.with_terms(list(map(Term, more))),
        pools=np.r_[wide.pools, [DEPARTURES] * len(more)],
        formula=None,
        response=wide.response._replace(titles=()),
    )


def _as_written(
    table: Table, analysis: Analysis, formula: Formula, name: str, informed: np.ndarray
) -> Equation:
    """Return the regression of the outcome, in the rows where anything is known of it."""
    encoded, program = table.encoded, table.program
    labels = labels_named(formula.outcome_columns, encoded.frame.columns)
    columns = [column for label in labels if (column := table.column(label))]
    missing = [column for column in columns if column.rows.size]
    seen, counted = np.ones((2, len(encoded.frame)), bool)
    for column in missing:
        seen &= ~np.isnan(encoded.guides(column))
        if name == "cox" or column.label not in encoded.evidence:
            counted[np.setdiff1d(column.rows, encoded.censored_rows(column))] = False
    counted |= informed & (name != "cox")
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
    start = None
    if name == "cox":
        own = cox.risk_slots(y, _strata(table, formula)[counted])
        slots = np.zeros((len(own), counted.size))
        slots[:, counted] = own
        y, (own_slots, *_) = y[:, 2], map(program.fixed, slots)
        start = cox.start(y, slots)
    if missing and name != "cox":
        margin, source = table.margins[missing[0]], table.slots[missing[0]].source
        unit, centre = _line(y, margin.source[seen], name, formula, labels)
        response = Response(source, titles, unit, centre)
        start = margin.start if margin.name == name else None
    else:
        centre, unit = (y.mean(), y.std()) if name == "linear" else (0.0, 1.0)
        values = np.zeros(counted.size)
        values[counted] = (y - centre) / unit
        response = Response(program.fixed(values), titles, unit, centre)
    terms = formula_terms(table, formula, formula.predictors)
    if OUTCOMES[name].kind != OUTCOMES[analysis.family].kind:  # an offset is on another scale
        terms = [term._replace(title="") for term in terms]
    basis = whiten(table, terms, rows, response.unit, encoded.groups if name == "clogit" else None)
    crowded = (np.arange(basis.size) > 0) & (2 * basis.size > rows.size)
    return Equation(
        name=name,
        family=OUTCOMES[name].family,
        start=start or OUTCOMES[name].start(1.0 * y),
        response=response,
        basis=basis,
        pools=choose_pools(encoded, _outcome_column(table, formula), crowded),
        rows=rows,
        counted=table.marks(counted),
        formula=formula,
        random=random_terms(table, formula) if _has_effects(table, formula, name, columns) else [],
        own_slots=own_slots,
    )


def _outcome_column(table: Table, formula: Formula) -> Column:
    labels = labels_named(formula.outcome_columns, table.encoded.frame.columns)
    return [*table.encoded.columns, *filter(None, map(table.column, labels))][-1]


def _with_columns(table: Table, own: Equation, formula: Formula, columns: list[Column]) -> Equation:
    """Add the main effects that the rows can teach."""
    terms, by_set, rows, groups = [], [False] * own.basis.size, own.rows, table.encoded.groups
    within = slice(None) if own.name != "clogit" or groups is None else np.diff(groups[rows]) == 0
    for column in columns:
        for slot in table.terms(column):
            if np.diff(table.program.values[slot][rows])[within].any():
                terms.append(Term(slot))
                by_set.append(column.set_level and bool(own.random))
    basis = own.basis.with_terms(terms)
    eligible = np.arange(basis.size) >= (1 if 2 * basis.size > rows.size else own.basis.size)
    pools = choose_pools(table.encoded, _outcome_column(table, formula), eligible, np.array(by_set))
    return replace(own, basis=basis, pools=pools)


def _with_spread(table: Table, mean: Equation, slots: list[int]) -> Equation:
    spread = Equation(
        name="spread",
        family=unequal_spread.SPREAD,
        start=unequal_spread.SPREAD_START,
        response=Response(table.program.fixed(1.0), ()),
        basis=PLAIN.with_terms(list(map(Term, slots))),
        pools=np.array([AT_ZERO, *[DEPARTURES] * len(slots)]),
        rows=mean.rows,
    )
    return replace(mean, family=unequal_spread.UNEQUAL, spread=spread)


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
        raise unfit_outcome(formula, name)
    return link / spread, (y.mean() - link / spread * source.mean()) * (name == "linear")


def _has_effects(table: Table, formula: Formula, name: str, outcomes: list[Column]) -> bool:
    """Say whether the analysis has random effects: its own, or an intercept for the design's."""
    encoded, design = table.encoded, table.encoded.design
    if formula.groups is not None:
        return True
    alone = encoded.groups is None or np.bincount(encoded.groups).max() == 1
    if name == "clogit" or not encoded.by_membership or alone:
        return False
    group = group_label(design)
    if isinstance(design, Matched) and design.case in [column.label for column in outcomes]:
        text = (
            "The analysis model takes rows as independent; only the covariates' own models allow "
            "for the sets. To condition on them, use SMCFCS with 'clogit'."
        )
        if text not in encoded.notes:
            encoded.note(text, code="sets_ignored_by_outcome", warning=True)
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
