"""Fixing the cuts of `quantiles()` and `trend()` over all the data sets, and reporting them."""

import ast
import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.censored import Censored
from jointmi.formulas import cutting
from jointmi.formulas.cutting import NAMES, Groups, find_limit, learn_groups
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


def learn_cuts(
    formula: Formula, stacked: pd.DataFrame, defining: np.ndarray, censored: Sequence[Censored]
) -> dict[str, Any]:
    """Return the state in which formulaic keeps the cuts of the `defining` rows."""
    import formulaic
    from formulaic.parser.types import Term
    from formulaic.utils.stateful_transforms import stateful_transform

    def learning(function: Callable[..., Any]) -> Any:
        def learn(values: Any, groups: Any = 4, below_limit: Any = None, _state: Any = None) -> Any:
            _state["groups"] = _groups(values, defining, censored, groups, below_limit)
            return function(values, _state=_state)

        return stateful_transform(learn)

    context = namespace() | {name: learning(getattr(cutting, name)) for name in NAMES}
    terms = formulaic.Formula([Term([factor]) for factor in cutting_factors(formula)])
    matrix = terms.get_model_matrix(stacked, context=context, output="numpy", na_action="ignore")
    return dict(matrix.model_spec.transform_state)


def _groups(
    values: Any, defining: np.ndarray, censored: Sequence[Censored], count: Any, below_limit: Any
) -> Groups:
    limit = find_limit(below_limit, values, [one.under for one in censored])
    return learn_groups(np.asarray(values)[defining], count, limit)


def cut_notes(
    formula: Formula,
    stacked: pd.DataFrame,
    defining: np.ndarray,
    censored: Sequence[Censored],
    cases: np.ndarray | None,
    m: int,
) -> Iterator[Note]:
    """Give each call's cuts, and its groups' mean counts, given every data set's rows."""
    calls = {ast.unparse(c): c for factor in cutting_factors(formula) for c in _calls(factor)}
    for text, call in calls.items():
        inside, name = Written(call.args[0]), ast.unparse(call.func)
        nodes = dict(zip(("groups", "below_limit"), call.args[1:], strict=False))
        nodes |= {str(k.arg): k.value for k in call.keywords}
        given = {keyword: _constant(node, stacked) for keyword, node in nodes.items()}
        count, values = int(given.get("groups", 4)), inside(stacked).to_numpy()
        found = _groups(values, defining, censored, count, given.get("below_limit"))
        groups, size = found.of(values), found.medians.size
        parts = [groups] if cases is None else [groups[cases], groups[~cases]]
        counts = [np.bincount(part, minlength=size) / m for part in parts]
        said = ", ".join(
            f"{level} {'/'.join(f'{part[k]:.1f}' for part in counts)}"
            for k, level in enumerate(found.names)
        )
        whose = "all rows" if defining.all() else "the controls"
        quantiles = _numbers(found.cuts[found.limited :])
        cut = " sets apart the values under the limit. The rest are" if found.limited else " is"
        words = f"{text}{cut} cut at {quantiles}, the quantiles of {whose} over all imputations."
        words += f" Ties leave {size} groups." * (size - found.limited < count)
        words += f" The scores are {_numbers(found.medians)}." * (name == "trend")
        words += f" Mean {'rows' if cases is None else 'cases/controls'}: {said}."
        yield Note(words, code="quantiles", columns=inside.labels(stacked.columns))
        mended = f"{name}({_quoted(call.args[0])}, {max(count - 1, 2)}, below_limit='reference')"
        for one in (one for one in censored if one.orders(values)):
            sides = [groups > k for k in range(size - 1)]
            yield from one.unmeasured_cuts(text, sides, values.size / size, mended)


def _constant(node: ast.expr, stacked: pd.DataFrame) -> Any:
    return node.value if isinstance(node, ast.Constant) else Written(node)(stacked[:1]).iloc[0]


def _quoted(tree: ast.expr) -> str:
    """Write an expression as a formula would hold it."""
    tree = copy.deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and not node.id.isidentifier():
            node.id = f"`{node.id}`"
    return ast.unparse(tree)


def _numbers(values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{value:.5g}" for value in values)
