"""Fixing the cuts of `quantiles()` and `trend()` over all the data sets, and reporting them."""

import ast
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jointmi.formulas.cutting import NAMES, learn_groups
from jointmi.formulas.expressions import Written
from jointmi.formulas.reading import Formula, namespace, syntax_tree
from jointmi.notes import Note


def cutting_factors(formula: Formula) -> list[Any]:
    """Return formulaic's factors that hold either function."""
    terms = [*formula.predictors, *(formula.slopes or ())]
    return list({f.expr: f for term in terms for f in term.factors if _calls(f)}.values())


def _calls(factor: Any) -> list[ast.Call]:
    calls = (node for node in ast.walk(syntax_tree(factor)) if isinstance(node, ast.Call))
    return [call for call in calls if ast.unparse(call.func) in NAMES and call.args]


def learn_cuts(formula: Formula, rows: pd.DataFrame) -> dict[str, Any]:
    """Return the state in which formulaic keeps the cuts of these rows."""
    import formulaic
    from formulaic.parser.types import Term

    terms = formulaic.Formula([Term([factor]) for factor in cutting_factors(formula)])
    matrix = terms.get_model_matrix(rows, context=namespace(), output="numpy", na_action="ignore")
    return dict(matrix.model_spec.transform_state)


def cut_notes(
    formula: Formula, stacked: pd.DataFrame, defining: np.ndarray, cases: np.ndarray | None, m: int
) -> Iterator[Note]:
    """Give each call's cuts, and its groups' mean counts, given every data set's rows."""
    calls = {ast.unparse(c): c for factor in cutting_factors(formula) for c in _calls(factor)}
    for text, call in calls.items():
        inside, given = Written(call.args[0]), [*call.args[1:], *(k.value for k in call.keywords)]
        count, values = int(Written(given[0])(stacked[:1]).iloc[0]) if given else 4, inside(stacked)
        found = learn_groups(values[defining], count)
        groups, size = found.of(values), found.medians.size
        parts = [groups] if cases is None else [groups[cases], groups[~cases]]
        counts = [np.bincount(part, minlength=size) / m for part in parts]
        said = ", ".join(
            f"{name} {'/'.join(f'{part[k]:.1f}' for part in counts)}"
            for k, name in enumerate(found.names)
        )
        whose = "all rows" if defining.all() else "the controls"
        text += f" is cut at {_numbers(found.cuts)}, the quantiles of {whose} over all imputations."
        text += f" Ties leave {size} groups." * (size < count)
        text += f" The scores are {_numbers(found.medians)}." * (ast.unparse(call.func) == "trend")
        text += f" Mean {'rows' if cases is None else 'cases/controls'}: {said}."
        yield Note(text, code="quantiles", columns=inside.labels(stacked.columns))


def _numbers(values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{value:.5g}" for value in values)
