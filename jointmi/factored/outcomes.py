"""The analysis as factors: one, or one for each cause of failure."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, level_text, term_titles
from jointmi.data.designs import Matched, group_label
from jointmi.data.support import choose_pools
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.factored.basis import Basis, Term, formula_terms, whiten
from jointmi.factored.families.clogit import CLOGIT
from jointmi.factored.families.cox import cox, risk_slots
from jointmi.factored.families.family import Family
from jointmi.factored.families.linear import LINEAR
from jointmi.factored.margins import COUNTS, level_family
from jointmi.factored.regression import Regression, Response, random_terms
from jointmi.factored.table import Table
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import Formula, labels_named

OUTCOME_KINDS = {
    "linear": "number",
    "logistic": "binary",
    "ordinal": "ordinal",
    "multinomial": "nominal",
    "poisson": "count",
    "negbin": "count",
    "cox": "survival",
    "clogit": "case",
}


def analysis_factor(
    table: Table, formula: Formula, name: str, auxiliary: list[Column]
) -> Regression:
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
    rows, risk = np.flatnonzero(counted), 0
    if name == "clogit":
        rows = _sets_in_order(table, formula)
    if not rows.size:
        raise DataError(f"No row has all of the outcome {formula.outcome.expr}.")
    frame = pd.DataFrame(
        table.reference(formula.outcome_columns), encoded.frame.reset_index(drop=True).index
    )
    with np.errstate(all="ignore"):
        y, levels = read_outcome(formula.outcome, frame[seen], OUTCOME_KINDS[name], {})
    if not np.isfinite(y).all() or (not y[:, 2].any() if name == "cox" else np.ptp(y) == 0):
        lack = "have events" if name == "cox" else "not be constant"
        raise DataError(f"The outcome {formula.outcome.expr} must be finite, and must {lack}.")
    titles = list(map(level_text, levels[1:])) if name == "multinomial" else [""]
    if name == "cox":
        slots = np.zeros((3, counted.size))
        slots[:, counted] = risk_slots(y, _strata(table, formula)[counted])
        family, y, (risk, *_) = cox(slots), y[:, 2], map(program.fixed, slots)
    else:
        family = _family(name)
    if missing and name != "cox":
        drawn = table.drawn[missing[0]]
        unit, centre = _line(y, drawn.margin.source[seen], name, formula, labels)
        family, response = drawn.margin.family, Response(drawn.source, titles, unit, centre)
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
    start = family.start(program.values[response.slot][counted])
    return Regression(
        name, family, start, response, basis, pools, rows, program.fixed(counted), random, risk
    )


def _family(name: str) -> Family:
    return {"linear": LINEAR, "clogit": CLOGIT, **COUNTS}.get(name) or level_family(name, 0)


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


def unfit_outcome(formula: Formula, name: str) -> SpecificationError:
    """Say that an outcome cannot be drawn from its analysis."""
    kind = {"linear": "continuous ", "logistic": "binary "}.get(name, "")
    return SpecificationError(
        f"The outcome {formula.outcome.expr} has gaps, so it must be one {kind}column that varies "
        "from row to row, on the scale on which it is imputed. Compute it first, or set "
        "transform= to match."
    )


def _with_auxiliaries(
    table: Table, own: Basis, auxiliary: list[Column], rows: np.ndarray, sets: np.ndarray | None
) -> tuple[Basis, np.ndarray]:
    """Add the main effects that the rows can teach, and mark the terms that are a set's."""
    terms, centres, by_set = [], [], [False] * own.size
    for column in auxiliary:
        for slot, title in zip(table.terms(column), term_titles(column), strict=True):
            values = table.program.values[slot][rows]
            if np.diff(values)[slice(None) if sets is None else np.diff(sets[rows]) == 0].any():
                terms.append(Term(slot, title, column.scale))
                centres.append(values.mean())
                by_set.append(column.set_level)
    return own.with_terms(terms, centres), np.array(by_set)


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
    drawn = [column.label for column in table.drawn]
    if gaps := [k for k in labels if k in drawn or frame[str(k)].hasnans]:
        raise SpecificationError(
            f"The strata {listing(gaps)} have gaps, and a row cannot be moved to another stratum's "
            "baseline hazard. Impute with them as covariates, or make the gaps a level."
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
