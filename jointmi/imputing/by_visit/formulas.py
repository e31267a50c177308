"""Formulas and expressions of the long table, written for the wide one.

At one visit, time and its functions are constants, so `arm * C(visit)` is `arm`. Each visit's
outcome is regressed on the terms of that visit and the earlier ones, and on the earlier outcomes.
For a normal outcome that is the mixed model for repeated measures, with an unstructured covariance.
"""

import ast
import copy
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from jointmi.data.designs import ADDED
from jointmi.data.dtypes import is_missing
from jointmi.formulas.reading import (
    Formula,
    labels_named,
    read_expression,
    read_formula,
    source_of,
    syntax_tree,
)
from jointmi.formulas.spelling import quoted
from jointmi.imputing.by_visit.wide_form import Visits

_COUNTS = ("poisson", "negbin")


def read_long_formula(text: str, visits: Visits, groups: Hashable = None) -> Formula:
    """Parse a formula whose dot stands for no label of a subject or a group."""
    return read_formula(text, visits.long.columns, [visits.schedule.subject, ADDED, groups])


def rewritten(text: str, labels: Iterable[Hashable], other: Callable[[Any], Hashable]) -> str:
    """Write an expression with the `other` label in the place of each of these that it reads."""
    names, tree = {str(label): label for label in labels}, read_expression(text)
    return source_of(_replaced(tree, {k: _name(other(names[k])) for k in _read(tree, names)}))


def is_curved(formula: Formula, visits: Visits) -> bool:
    """Say whether a formula has more than main effects, and random intercepts, at one visit."""
    timed = [str(label) for label in visits.with_role("visit")]
    slopes = formula.slope_terms if _is_of_clusters(formula, visits) else ()
    return any(term.without(*timed).curved for term in formula.terms) or any(
        term.without(*timed).columns for term in slopes
    )


def outcomes_by_visit(formula: Formula, visits: Visits) -> dict[int, Hashable]:
    """Return the wide table's columns for an outcome that is measured at each visit."""
    labels = labels_named(formula.outcome_columns, visits.long.columns)
    for label in labels:
        role, _, inputs, _ = visits.readings[label]
        if role in ("measured", "difference", "sum"):
            return visits.own(inputs[0] if inputs else label)
    return {}


def of_subjects(formula: Formula, visits: Visits) -> str:
    """Write the formula of a subject's outcome, which has the terms of every visit."""
    terms = [term for k in visits.each for term in _terms(formula.predictors, visits, k, k == 0)]
    return _joined(_source(syntax_tree(formula.outcome)), terms, formula, visits, visits.each[-1])


def at_visit(formula: Formula, visits: Visits, visit: int, label: Hashable) -> str:
    """Write the formula of a column's own regression at one visit, given its earlier visits."""
    (own,) = labels_named(formula.outcome_columns, visits.long.columns)
    earlier = [quoted(source) for k, source in visits.own(own).items() if k < visit]
    terms = [*_terms(formula.predictors, visits, visit, True), *earlier]
    return _joined(quoted(label), terms, formula, visits, visit)


def in_sequence(formula: Formula, family: str, visits: Visits, joint: bool) -> dict[Hashable, str]:
    """Write a formula for the outcome at each visit. The last is the analysis.

    Unless the model is `joint`, no later regression but that one weighs a visit's draws, so the
    others have the later visits as terms.
    """
    outcomes, found = outcomes_by_visit(formula, visits), {}
    reading = visits.readings[labels_named(formula.outcome_columns, visits.long.columns)[0]]
    written = {
        k: quoted(source) if reading.inputs else _outcome(formula, visits, k)
        for k, source in outcomes.items()
    }
    as_terms = {k: f"log1p({text})" if family in _COUNTS else text for k, text in written.items()}
    last, covariates = max(outcomes), labels_named(formula.predictor_columns, visits.long.columns)
    # A later covariate may follow from this outcome, and a baseline value is part of its history.
    always = visits.widened([*covariates, *reading.inputs[1:]])
    always += visits.widened(reading.inputs or [reading.values.name])
    plain = [quoted(label) for label in dict.fromkeys(always) if label not in outcomes.values()]
    for visit, source in outcomes.items():
        given = [k for k in outcomes if k < visit or not (joint or k in (visit, last))]
        each = [k for k in visits.each if k <= visit or not joint]
        terms = [t for k in each for t in _terms(formula.predictors, visits, k, k == visit)]
        terms += [*plain, *(as_terms[k] for k in given)]
        left = written[visit] if visit == last else quoted(source)
        found[source] = _joined(left, terms, formula, visits, visit)
    return found


def _outcome(formula: Formula, visits: Visits, visit: int) -> str:
    tree = syntax_tree(formula.outcome)
    labels = {str(label): label for label in visits.readings}
    at = {name: _value_at(labels[name], visits, visit) for name in _read(tree, labels)}
    return _source(_replaced(tree, {k: value for k, value in at.items() if value is not None}))


def _is_of_clusters(formula: Formula, visits: Visits) -> bool:
    """Say whether random effects are of more than subjects, whom the wide table allows for."""
    return formula.groups not in (None, str(visits.schedule.subject))


def _joined(left: str, terms: list[str], formula: Formula, visits: Visits, visit: int) -> str:
    fixed = set(map(str, visits.with_role("subject")))
    terms = [*terms, *(f"strata({quoted(name)})" for name in formula.strata if name in fixed)]
    if _is_of_clusters(formula, visits):
        slopes = " + ".join(dict.fromkeys(["1", *_terms(formula.slopes, visits, visit, False)]))
        terms.append(f"({slopes} | {quoted(formula.groups)})")
    return f"{left} ~ {' + '.join(dict.fromkeys(terms)) or 1}"


def _terms(side: Iterable, visits: Visits, visit: int, offsets: bool) -> list[str]:
    """Write what is left of some terms at one visit."""
    found = []
    for term in side:
        if offsets or not str(term).startswith("offset("):
            parts = [_factors(syntax_tree(factor), visits, visit) for factor in term.factors]
            if None not in parts:
                found.append(":".join(dict.fromkeys(f for part in parts for f in part or ())))
    return list(filter(None, found))


def _factors(tree: ast.AST, visits: Visits, visit: int) -> list[str] | None:
    """Write a factor as none if it is constant, and return None if it was not recorded."""
    labels = {str(label): label for label in visits.readings}
    at = {name: _value_at(labels[name], visits, visit) for name in _read(tree, labels)}
    values = {name: value for name, value in at.items() if value is not None}
    if len(values) < len(at):
        return None
    varying = {name: value for name, value in values.items() if not isinstance(value, ast.Constant)}
    tabled = [name for name in varying if visits.readings[labels[name]].role == "table"]
    if tabled:  # any function of a table's values is one of its input's levels
        return [f"C({_source(v)})" if k in tabled else _source(v) for k, v in varying.items()]
    return [_source(_replaced(tree, values))] if varying else []


def _value_at(label: Hashable, visits: Visits, visit: int) -> ast.AST | None:
    """Return what stands for a column at one visit, if anything does."""
    if (source := visits.sources[label][visit]) is not None:
        return _name(source)
    role, _, inputs, _ = visits.readings[label]
    if role in ("difference", "sum"):
        left, right = (_value_at(k, visits, visit) for k in inputs)
        sign = ast.Sub() if role == "difference" else ast.Add()
        return left and right and ast.BinOp(left, sign, right)  # type: ignore[arg-type]
    values = visits.at(label, visit)
    if is_missing(values).any() or label in visits.carried:
        return None
    if values.nunique() == 1:
        return ast.Constant(values.tolist()[0])
    return _name(visits.widened([label])[0])


def _name(label: Hashable) -> ast.AST:
    return ast.Name(str(label))


def _source(tree: ast.AST) -> str:
    text = source_of(tree)
    return text if isinstance(tree, ast.Name | ast.Call) else f"I({text})"


def _read(tree: ast.AST, names: Iterable[str]) -> list[str]:
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    found = (n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called)
    return [name for name in dict.fromkeys(found) if name in names]


def _replaced(tree: ast.AST, values: dict[str, ast.AST]) -> ast.AST:
    class Replace(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return copy.deepcopy(values.get(node.id, node))

        def visit_Call(self, node: ast.Call) -> ast.AST:
            function = node.func
            self.generic_visit(node)
            node.func = function if isinstance(function, ast.Name) else node.func
            return node

    return Replace().visit(copy.deepcopy(tree))
