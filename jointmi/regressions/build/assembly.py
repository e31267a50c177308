"""From a model and a table to the regressions, and which of them weigh each column's draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.completing import holds_whole_numbers
from jointmi.data.designs import Clustered
from jointmi.data.encoded import Encoded
from jointmi.data.support import note_pools
from jointmi.formulas.program import MULTIPLY
from jointmi.regressions.build.analysis import Analysis, analysis_equation, outcome_margin
from jointmi.regressions.build.basis import Term
from jointmi.regressions.build.choices import Choice
from jointmi.regressions.build.covariates import Covariates
from jointmi.regressions.build.default_family import choose_family
from jointmi.regressions.build.derived import Derived
from jointmi.regressions.build.derived_steps import add_derived
from jointmi.regressions.build.equation import Equation
from jointmi.regressions.build.roles import Roles
from jointmi.regressions.build.set_terms import SetTerms, refuse_too_many
from jointmi.regressions.build.table import Table
from jointmi.regressions.families import in_python
from jointmi.regressions.family import Margin
from jointmi.regressions.registry import FAMILIES, Method


class Visit(NamedTuple):
    """A column that is drawn. The first of its `readers` is its own regression."""

    column: Column
    readers: list[int]
    in_turns: bool
    tilted: bool  # whether conditional logistic regression weighs it
    shift: np.ndarray | None


@dataclass
class Assembly:
    """The regressions, with the analysis's first, and the columns in the order of a sweep."""

    table: Table
    analysis: Analysis
    equations: list[Equation]
    visits: list[Visit]
    means: Sequence[tuple[int, ...]]


def assemble(
    encoded: Encoded,
    analysis: Analysis,
    roles: Roles,
    choices: Mapping[Column, Choice],
    derived: Derived,
) -> Assembly:
    """Build any of the three models. In `FCS` there is no analysis, and every column follows."""
    refuse_too_many(encoded)
    table, formulas = Table(encoded, derived.rough_cells()), analysis.formulas
    conditional, columns = analysis.family == "clogit", encoded.columns
    tilted = roles.covariates * conditional
    rows = dict.fromkeys(roles.covariates + roles.followers, np.zeros(0, np.int64))
    for column in encoded.questions_first(choices):
        choice = choices[column]
        if column in rows:
            method = choice.method or _default_method(table, column, column in tilted)
            rows[column] = _fitted_rows(
                table, column, choice._replace(method=method), roles, conditional
            )
            margin = _margin(table, column, method, rows[column], bool(formulas))
        else:
            margin = outcome_margin(table, column, analysis)
        shift = None if column.n_levels else choice.shift
        table.add(column, margin, None if shift is None else shift[0])
        parametric = margin.family.rows is not None and shift is None
        on_a_scale = column not in rows or (margin.name != "linear" and margin.support is None)
        if parametric and (margin.counts or (on_a_scale and holds_whole_numbers(encoded, column))):
            encoded.rounded.add(column.label)
    add_derived(table, derived)

    equations = [
        analysis_equation(table, f, analysis.family, roles.auxiliaries(f)) for f in formulas
    ]
    # Matched sets enter by random intercepts, unless the conditionals are to be compatible with
    # conditional logistic regression.
    by_intercepts = isinstance(encoded.design, Clustered) or (bool(formulas) and not conditional)
    able = [column for column, margin in table.margins.items() if margin.family.effects]
    sets = SetTerms(table, able if by_intercepts and encoded.by_membership else ())
    maker = Covariates(table, sets, [c for c in choices if choices[c].predictors != ()])
    own = dict.fromkeys(roles.outcomes, 0)
    for column, fitted in rows.items():
        own[column], (_, formula, given, _) = len(equations), choices[column]
        if formula is not None:
            equations.append(maker.by_formula(column, fitted, formula))
            continue
        curves = equations[0].basis.terms[1:] if column.label in roles.responses else []
        curves += _case_terms(table, column, fitted, analysis) if column in tilted else []
        given = roles.predictors(column) if given is None else given
        weighs = roles.joint and column in roles.covariates
        equations.append(maker.by_columns(column, fitted, given, curves, weighs))
    outcome = {c: equations[0].pools for c in columns if c.label in roles.responses}
    note_pools(encoded, outcome | {column: equations[own[column]].pools for column in rows})

    visits, sources = [], table.program.sources
    weighing = range(len(formulas) + len(roles.covariates) * roles.joint)
    for column in encoded.questions_first([*roles.covariates, *roles.outcomes, *roles.followers]):
        source = table.slots[column].source
        others = [f for f in weighing if any(source in sources[s] for s in equations[f].slots)]
        in_turns = sets.in_turns and not column.set_level and column not in sets.clustered
        readers = [own[column], *others]
        visits.append(Visit(column, readers, in_turns, column in tilted, choices[column].shift))
    return Assembly(table, analysis, equations, visits, sets.means)


def _observed_rows(table: Table, column: Column) -> np.ndarray:
    """Return the rows that teach a column's regression anything: the observed and the censored."""
    known = ~np.isnan(table.encoded.values_of(column))
    known[table.encoded.censored_rows(column)] = True  # the fit reads their latest draws
    if (skip := table.encoded.skips.get(column.label)) and skip.share:
        known[skip.unsure] = False  # of those rows, only the ones off the constant would count
    return np.flatnonzero(known & table.present(column))


def _fitted_rows(
    table: Table, column: Column, choice: Choice, roles: Roles, conditional: bool
) -> np.ndarray:
    """Return the rows of a column's own regression.

    If the analysis weighs the column, that regression leaves out the outcome, on which being
    missing may depend, so it is fitted to the imputed values too. But among controls the outcome is
    fixed, and the observed ones suffice. A free distribution needs the cases' values as well, since
    they fill its tail; see `_case_terms`.
    """
    cases = table.encoded.cases
    if column in roles.followers:
        return _observed_rows(table, column)
    if not conditional or cases is None or column.set_level:
        return np.flatnonzero(table.present(column))
    rows = _observed_rows(table, column)
    free = choice.method and choice.method.entry.family == "semiparametric" and not choice.formula
    return rows if free else rows[~cases[rows]]


def _case_terms(table: Table, column: Column, rows: np.ndarray, analysis: Analysis) -> list[Term]:
    """Return the terms by which any cases among the fitted rows differ from the controls.

    They are case status, and its products with the columns that modify this one's effect. All are 0
    where the column is missing, so that the regression gives a control's distribution there.
    """
    encoded, program, marks = table.encoded, table.program, np.zeros(len(table.encoded.frame))
    marks[rows] = 0 if encoded.cases is None else encoded.cases[rows]
    if column.set_level or not marks.any():
        return []
    together = [t.columns for t in analysis.formulas[0].terms if str(column.label) in t.columns]
    others = [c for c in encoded.columns if any(str(c.label) in names for names in together)]
    slots = [slot for other in others if other is not column for slot in table.terms(other)]
    case = program.fixed(marks)
    return [Term(case), *(Term(program.apply(MULTIPLY, case, slot)) for slot in slots)]


def _default_method(table: Table, column: Column, tilted: bool) -> Method:
    return Method(FAMILIES[choose_family(table.values(column), tilted)])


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
