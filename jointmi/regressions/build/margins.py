"""Each column's family, and the rows that its regression is fitted to."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.completing import holds_whole_numbers
from jointmi.data.support import irregularity_of
from jointmi.formulas.expressions import Expression
from jointmi.formulas.reading import columns_read, syntax_tree
from jointmi.regressions import registry
from jointmi.regressions.build.auxiliaries import complete_margin
from jointmi.regressions.build.choices import Choice
from jointmi.regressions.build.default_family import default_method, is_free, too_expensive
from jointmi.regressions.build.outcome import OUTCOMES, Analysis, outcome_margin
from jointmi.regressions.build.roles import Roles
from jointmi.regressions.build.table import Table
from jointmi.regressions.families import in_python, semiparametric
from jointmi.regressions.family import Margin
from jointmi.regressions.features import features_of
from jointmi.regressions.registry import Method


def enter_columns(
    table: Table, analysis: Analysis, roles: Roles, choices: Mapping[Column, Choice]
) -> tuple[dict[Column, np.ndarray], np.ndarray]:
    """Give each column its family, and return the rows of each regression but the analysis.

    The second result marks the rows in which anything is known of an auxiliary column.
    """
    encoded, conditional = table.encoded, analysis.family == "clogit"
    rows = {
        c: table.informative(c) for c in [*roles.covariates, *roles.auxiliaries, *roles.followers]
    }
    # Where nothing is known of it or of any after it, a column integrates out.
    informed = np.zeros(len(encoded.frame), bool)
    for column in reversed(roles.auxiliaries):
        informed[column.rows if column.label in encoded.evidence else []] = True
        informed[rows[column]] = True
        rows[column] = np.flatnonzero(informed & table.present(column))
    for column in (c for c in roles.auxiliaries if c not in choices):
        table.add_complete(column, complete_margin(table, column, rows[column]))
    unweighed = [c for c in [*roles.predicting, *roles.aside] if analysis.flexible and c in choices]
    nominal = [c for c in unweighed if c.kind == "nominal" and c in encoded.ordinary]
    donated = dict.fromkeys(too_expensive(encoded, nominal), registry.method("pmm"))
    for column in encoded.questions_first(choices):
        choice = choices[column]
        if column in roles.calibrated:
            margin = semiparametric.margin(
                table.values(column), _functions(table, analysis, column)
            )
        elif column in rows:
            tilted = conditional and column in roles.covariates
            method = choice.method or donated.get(column)
            method = method or default_method(
                table.values(column),
                tilted,
                column not in unweighed,
                _may_run_away(table, analysis, roles, column),
            )
            if column in roles.covariates:
                free = is_free(table.values(column), method) and not choice.formula
                rows[column] = _covariate_rows(table, column, tilted, free, bool(informed.any()))
            margin = _margin(table, column, method, rows[column], bool(analysis.formulas))
        else:
            margin = outcome_margin(table, column, analysis)
        shift = None if column.n_levels else choice.shift
        table.add(column, margin, None if shift is None else shift[0])
        if margin.way and not analysis.flexible:
            table.straight.add(column)
        parametric = margin.family.rows is not None and shift is None
        on_a_scale = column not in rows or (margin.name != "linear" and margin.support is None)
        if parametric and (margin.counts or (on_a_scale and holds_whole_numbers(encoded, column))):
            encoded.rounded.add(column.label)
    return rows, informed


def _may_run_away(table: Table, analysis: Analysis, roles: Roles, column: Column) -> bool:
    """Say whether an auxiliary number and the outcome could drive each other out of their ranges.

    Where a row lacks both, a flexible model draws each from the other. Two straight lines are
    compatible, and so is the semiparametric conditional with any outcome's. Other pairs are not.
    """
    if not analysis.flexible or column not in [*roles.auxiliaries, *roles.predicting]:
        return False
    encoded, counts = table.encoded, OUTCOMES[analysis.under].kind == "count"
    shared = any(not c.n_levels and np.isin(c.rows, column.rows).any() for c in roles.outcomes)
    free = column in encoded.ordinary and column.label not in encoded.declared
    if column.n_levels or not (shared and free):
        return False
    observed = encoded.values_of(column)[table.observed(column)]
    return bool(counts or irregularity_of(encoded, column) or features_of(observed).heights.size)


def _functions(table: Table, analysis: Analysis, column: Column) -> np.ndarray:
    """Return the functions of a column alone that the analysis names, as (function, row)."""
    name, labels = str(column.label), tuple(map(str, table.encoded.frame.columns))
    factors = {f.expr: f for one in analysis.formulas for t in one.predictors for f in t.factors}
    trees = (syntax_tree(f) for f in factors.values() if f.eval_method.value != "literal")
    own = [tree for tree in trees if set(columns_read(tree, labels)) == {name}]
    blocks = [Expression(tree, table.reference([name])).block for tree in own]
    return np.vstack([np.zeros((0, len(table.encoded.frame))), *blocks])


def _covariate_rows(
    table: Table, column: Column, tilted: bool, free: bool, auxiliaries: bool
) -> np.ndarray:
    """Return the rows of a covariate's own regression.

    It leaves out the outcome and the `auxiliaries`, on which being missing may depend, so it is
    fitted to the imputed values too. A `tilted` one is that of the controls, among whom the outcome
    is fixed. A `free` distribution needs the cases' observed values as well, since they fill its
    tail; see `assembly._case_terms`.
    """
    cases, present = table.encoded.cases, np.flatnonzero(table.present(column))
    if not tilted or cases is None or column.set_level:
        return present
    observed = table.informative(column)
    rows = present if auxiliaries else observed
    return np.union1d(rows[~cases[rows]], observed if free else observed[:0])


def _margin(
    table: Table, column: Column, method: Method, rows: np.ndarray, analysed: bool
) -> Margin:
    values = table.values(column)
    # Beside an analysis, a logistic regression is of the second level, as the analysis's would be.
    second = analysed and method.entry.family == "logistic"
    values = replace(values, fitted=rows, reference=0 if second else values.reference)
    if method.entry.margin is None:
        return in_python.margin(values, method)
    return method.entry.margin(values, **method.options)
