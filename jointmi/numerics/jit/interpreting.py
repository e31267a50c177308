"""Kernels in plain Python, for a debugger, when NUMBA_DISABLE_JIT=1 turns the compiler off.

Kernels count on infinity and NaN where Python raises an error, as for log(0) or 1 / 0. NumPy's
floats behave as compiled ones do, so kernels are given those, and a `math` that returns them.
"""

import functools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

_FROM_NUMPY = "exp expm1 log log1p log2 log10 pow sqrt sin cos tan sinh cosh acos asin atanh"


def interpreted(function: Callable[..., Any]) -> Any:
    """Give a function the arithmetic of compiled code. Its whole module gets the other `math`."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _floating_math()

    @functools.wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return _floating(function(*map(_floating, arguments), **named))

    run.py_func = function  # type: ignore[attr-defined]
    return run


def _floating(value: Any) -> Any:
    return np.float64(value) if type(value) is float else value


@functools.cache
def _floating_math() -> SimpleNamespace:
    from scipy import special

    functions = {name: getattr(np, name) for name in _FROM_NUMPY.split()}
    functions |= {"erf": special.erf, "erfc": special.erfc, "lgamma": special.gammaln}
    doubles = {name: functools.partial(ufunc, dtype=float) for name, ufunc in functions.items()}
    return SimpleNamespace(**vars(math) | doubles)
