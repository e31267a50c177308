"""Find the columns that a function reads, where its result does not say."""

import functools
import re
import types
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.estimates import Estimate
from jointmi.analysis.external.adapters import read_result

_DEPTH = 4  # of helper functions and containers


def columns_used(
    function: Callable[..., Any], frame: pd.DataFrame, first: Estimate, labels: Iterable[Hashable]
) -> list[Hashable]:
    """Return those of `labels` whose shuffling changes `first`, the function's result on `frame`.

    The function is called again only for a column that its code or its result names.
    """
    if not (labels := list(labels)):
        return []
    texts = {*_texts(function, _DEPTH), *map(str, first.terms)}
    named = [k for k in labels if any(re.search(_word(k), text) for text in texts)]
    order = np.random.default_rng(0).permutation(len(frame))
    found = []
    for label in named:
        shuffled = frame.copy()
        shuffled[label] = frame[label].array.take(order)
        if not _repeats(function, shuffled, first):
            found.append(label)
    # A function that draws random numbers changes whatever is shuffled.
    return found if found and _repeats(function, frame.copy(), first) else []


def _word(label: Hashable) -> str:
    return rf"(?<!\w){re.escape(str(label))}(?!\w)"


def _repeats(function: Callable[..., Any], frame: pd.DataFrame, first: Estimate) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            again = read_result(function(frame))
    except Exception:
        return False
    if again.terms != first.terms:
        return False
    pairs = [(again.values, first.values), (again.spread, first.spread)]
    return all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-8, atol=0, equal_nan=True)
        for a, b in pairs
        if a is not None and b is not None
    )


def _texts(value: Any, depth: int) -> Iterator[str]:
    """Yield the strings and attribute names that a function holds or refers to."""
    inner: list[Any] = []
    if isinstance(value, str | int):
        yield str(value)
    elif isinstance(value, list | tuple | set | frozenset | dict | pd.Index):
        inner = [*value, *(value.values() if isinstance(value, dict) else ())][:1000]
    elif isinstance(value, functools.partial):
        inner = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, types.MethodType):
        inner = [value.__func__, *getattr(value.__self__, "__dict__", {}).values()]
    elif isinstance(value, types.FunctionType):
        inner = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        inner += [_contents(cell) for cell in value.__closure__ or ()]
        for code in _codes(value.__code__):
            inner += [c for c in code.co_consts if c is not value.__doc__]
            for name in code.co_names:
                known = value.__globals__.get(name)
                imported = getattr(known, "__module__", value.__module__) != value.__module__
                inner += [name] if imported and callable(known) else [name, known]
    elif callable(value) and not isinstance(value, type):
        inner = [type(value).__call__, *getattr(value, "__dict__", {}).values()]
    for item in inner if depth else ():
        yield from _texts(item, depth - 1)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a name that is not bound yet
        return None
