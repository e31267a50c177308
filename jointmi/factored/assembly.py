"""From an analysis and a table to the factors, and which of them each column is drawn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointmi.data.columns import Column, count_terms
from jointmi.data.completing import holds_whole_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.support import note_pools
from jointmi.factored.covariates import Choice, Covariates
from jointmi.factored.margins import (
    BY_KIND,
    COUNTS,
    Margin,
    choose_family,
    covariate_margin,
    outcome_margin,
)
from jointmi.factored.outcomes import analysis_factor, unfit_outcome
from jointmi.factored.regression import Regression
from jointmi.factored.roles import assign_roles
from jointmi.factored.table import Table
from jointmi.formulas.reading import Formula


@dataclass
class Target:
    """An incomplete column. The first of its `readers` is its own factor."""

    column: Column
    readers: list[int]
    summaries: list[tuple[int, int, int, int]]
    in_turns: bool


@dataclass
class Assembly:
    """The factors, with the analysis's first, and the columns in the order that they are drawn."""

    table: Table
    formulas: Sequence[Formula]
    factors: list[Regression]
    targets: list[Target]


def assemble(
    encoded: Encoded,
    formulas: Sequence[Formula],
    name: str,
    choices: Mapping[Column, Choice],
    joint: bool,
) -> Assembly:
    """Build a `joint` model, or else compatible chained equations."""
    table, roles = Table(encoded), assign_roles(encoded, formulas, name == "cox", choices, joint)
    conditional, columns = name == "clogit", encoded.columns
    rows = {column: _fitted_rows(table, column, conditional) for column in roles.covariates}
    rows |= {column: table.observed(column) for column in roles.followers}
    for column in encoded.gates_first(encoded.incomplete):
        if column in rows:
            tilted = conditional and column in roles.covariates
            table.add(column, _margin(table, column, choices[column], rows[column], tilted))
        else:
            table.add(column, _outcome_margin(table, column, formulas[0], name))
    encoded.rounded |= {c.label for c, drawn in table.drawn.items() if drawn.margin.name in COUNTS}

    factors = [analysis_factor(table, f, name, roles.auxiliaries(f, columns)) for f in formulas]
    maker, own = Covariates(table, conditional), dict.fromkeys(roles.outcomes, 0)
    for column, fitted in rows.items():
        own[column], given = len(factors), roles.predictors(column, columns)
        given = [other for other in given if other not in encoded.behind(column)]
        if (formula := choices[column].formula) is not None:
            factors.append(maker.by_formula(column, fitted, formula))
        else:
            curves = factors[0].basis.terms[1:] * (column.label in roles.responses)
            weighs = joint and column in roles.covariates
            factors.append(maker.by_columns(column, fitted, given, curves, weighs))
    outcome = {c: factors[0].pools for c in columns if c.label in roles.responses}
    note_pools(encoded, outcome | {column: factors[own[column]].pools for column in rows})

    targets, sources = [], table.program.sources
    weighing = range(len(formulas) + len(roles.covariates) * joint)
    for column in encoded.gates_first([*roles.covariates, *roles.outcomes, *roles.followers]):
        source = table.drawn[column].source
        others = [f for f in weighing if any(source in sources[s] for s in factors[f].slots)]
        in_turns = maker.in_turns and not column.set_level
        means = [row for c in [column, *encoded.behind(column)] for row in maker.summaries(c)]
        targets.append(Target(column, [own[column], *others], means, in_turns))
    return Assembly(table, formulas, factors, targets)


def _fitted_rows(table: Table, column: Column, conditional: bool) -> np.ndarray:
    """Return the rows of a covariate's own regression.

    That leaves out the outcome, on which gaps may depend, so it is fitted to the imputed values
    too. Among controls the outcome is fixed, and the observed ones suffice, unless some are
    censored.
    """
    observed, cases = table.observed(column), table.encoded.cases
    present = ~table.encoded.absent(column) & (table.heads | (not column.set_level))
    if conditional and cases is not None and not column.set_level:
        rows = np.union1d(observed, table.encoded.censored_rows(column))
        return rows[~cases[rows]]
    return np.flatnonzero(present)


def _margin(table: Table, column: Column, choice: Choice, rows: np.ndarray, tilted: bool) -> Margin:
    encoded, values = table.encoded, table.values(column)
    declared = column.label in encoded.declared
    name = choice.family or choose_family(values, count_terms(encoded.columns), declared, tilted)
    margin = replace(covariate_margin(name, values, rows), tilted=tilted)
    if margin.name != "linear" and margin.support is None:
        _keep_whole(encoded, column)
    return (
        replace(margin, low=choice.bounds[0], high=choice.bounds[1]) if name == "linear" else margin
    )


def _outcome_margin(table: Table, column: Column, formula: Formula, name: str) -> Margin:
    encoded = table.encoded
    suits = name in BY_KIND[column.kind] or (name == "ordinal" and column.kind == "nominal")
    if column.set_level or not suits:
        raise unfit_outcome(formula, name)
    _keep_whole(encoded, column)
    return outcome_margin(name, table.values(column), column.label in encoded.declared)


def _keep_whole(encoded: Encoded, column: Column) -> None:
    if holds_whole_numbers(encoded, column):
        encoded.rounded.add(column.label)
