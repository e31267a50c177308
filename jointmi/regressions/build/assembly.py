"""From a model and a table to the regressions, and which of them weigh each column's draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.designs import Clustered
from jointmi.data.encoded import Encoded
from jointmi.data.support import note_pools
from jointmi.formulas.program import MULTIPLY
from jointmi.regressions.build.analysis import analysis_equations, outcome_equation
from jointmi.regressions.build.basis import Term
from jointmi.regressions.build.choices import Choice
from jointmi.regressions.build.covariates import Covariates
from jointmi.regressions.build.departures import Departures
from jointmi.regressions.build.derived import Derived
from jointmi.regressions.build.derived_steps import add_derived
from jointmi.regressions.build.equation import Equation
from jointmi.regressions.build.margins import enter_columns
from jointmi.regressions.build.means import Means
from jointmi.regressions.build.outcome import Analysis
from jointmi.regressions.build.roles import Roles
from jointmi.regressions.build.set_terms import SetTerms, refuse_too_many
from jointmi.regressions.build.subject_terms import SubjectTerms
from jointmi.regressions.build.table import Table


class Visit(NamedTuple):
    """A column that is drawn. The first of its `readers` is its own regression."""

    column: Column
    readers: list[int]
    in_turns: bool
    tilted: bool  # whether conditional logistic regression weighs it
    shift: np.ndarray | None
    given_all: bool  # whether its own regression holds every other column


@dataclass
class Assembly:
    """The regressions, with those that the analysis weighs by first, and the order of a sweep.

    The `standing` ones are no one column's own, and are fitted at its start.
    """

    table: Table
    analysis: Analysis
    equations: list[Equation]
    standing: list[int]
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
    rows, informed = enter_columns(table, analysis, roles, choices)
    add_derived(table, derived)
    departures = Departures(table, analysis)
    informed |= analysis.flexible  # whose outcome is drawn given every column
    analyses = [
        analysis_equations(table, analysis, f, roles.joining(f), informed, departures)
        for f in formulas
    ]
    # Matched sets enter by random intercepts, unless the conditionals are to be compatible with
    # conditional logistic regression.
    by_intercepts = isinstance(encoded.design, Clustered) or analysis.family not in ("", "clogit")
    able = [column for column, margin in table.margins.items() if margin.family.effects]
    clustered = able if by_intercepts and encoded.by_membership else ()
    means = Means(table)
    sets = SetTerms(table, means, clustered, analysis.flexible)
    subjects = None if encoded.subjects is None else SubjectTerms(table, means, analysis)
    maker = Covariates(table, sets, subjects, [c for c in choices if choices[c].predictors != ()])

    own = {
        column: outcome_equation(table, analysis, roles.predictors(column), departures)
        for column in (roles.outcomes if analysis.flexible else ())
    }
    for column, fitted in rows.items():
        choice = choices.get(column, Choice())
        own[column] = _own_equation(maker, departures, analysis, roles, column, choice, fitted)
    first = [weighing for weighing, *_ in analyses]
    equations = [*first, *own.values(), *(traced for _, *rest in analyses for traced in rest)]
    outcome = {c: first[0].pools for c in encoded.columns if c.label in roles.responses}
    note_pools(encoded, outcome | {c: own[c].pools for c in rows if c in choices})

    visits, sources = [], table.program.sources
    for column in encoded.questions_first(c for c in roles.in_order if c in choices):
        given_all = column in roles.calibrated or (column in roles.outcomes and analysis.flexible)
        weighing = first + [own[other] for other in roles.weighing if not given_all]
        source = table.slots[column].source
        others = [one for one in weighing if any(source in sources[s] for s in one.slots)]
        readers = list(map(equations.index, [own.get(column) or first[0], *others]))
        in_turns = sets.in_turns and not column.set_level and column not in sets.clustered
        tilted = _is_tilted(analysis, roles, column)
        visits.append(Visit(column, readers, in_turns, tilted, choices[column].shift, given_all))
    drawn = [own[column] for column in own if column in choices]
    standing = [number for number, one in enumerate(equations) if one not in drawn]
    equations += [one.spread for one in first if one.spread]
    return Assembly(table, analysis, equations, standing, visits, means.rows)


def _is_tilted(analysis: Analysis, roles: Roles, column: Column) -> bool:
    """Say whether a column's regression is that of the controls, which the analysis tilts."""
    covariate = column in roles.covariates and column not in roles.calibrated
    return covariate and analysis.family == "clogit"


def _own_equation(
    maker: Covariates,
    departures: Departures,
    analysis: Analysis,
    roles: Roles,
    column: Column,
    choice: Choice,
    rows: np.ndarray,
) -> Equation:
    """Return the regression of a column that is not the outcome."""
    if choice.formula is not None:
        return maker.by_formula(column, rows, choice.formula)
    table, tilted = maker.table, _is_tilted(analysis, roles, column)
    given = roles.predictors(column) if choice.predictors is None else choice.predictors
    equation = maker.by_columns(
        column,
        rows,
        given,
        extra=_case_terms(table, column, rows, analysis) if tilted else [],
        departures=departures.among(
            [other for other in given if other.set_level or not column.set_level],
            table.informative(column).size,
            after_outcome=column in roles.auxiliaries or column in roles.calibrated,
        ),
        # Under conditional logistic regression, a set's other rows are given.
        weighs=column in roles.weighing and analysis.family != "clogit",
        before=column in roles.covariates and column not in roles.calibrated,
        averaged=[c for c in roles.auxiliaries if c not in table.encoded.behind(column)],
    )
    if column in roles.calibrated:
        equation.offsets, *_ = [table.program.fixed(0.0) for _ in range(equation.start.levels)]
    return equation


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
