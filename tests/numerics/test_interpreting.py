"""With the compiler off, kernels give the infinities and NaNs that compiled ones give."""

import ast
import itertools
import math
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import jointmi
from jointmi.numerics.jit.compiling import exact_order, inlined, inner, kernel

EDGES = [-math.inf, -1e300, -1.0, 0.0, 0.5, 1000.0, 1e300, math.inf, math.nan]


def arithmetic(x, y):
    return (
        (math.log(x), math.log1p(x), math.exp(x), math.expm1(x), math.sqrt(x), math.sin(x)),
        (math.lgamma(abs(x)), 1.0 / math.erfc(x), x / y, abs(x) ** y, x**0.3, y**2),
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("decorate", [kernel, inner, exact_order, inlined])
def test_arithmetic_agrees_with_compiled_code_where_python_would_raise(decorate, monkeypatch):
    pairs, compiled = list(itertools.product(EDGES, EDGES)), kernel(arithmetic)
    expected = [compiled(*pair) for pair in pairs]
    monkeypatch.setitem(globals(), "math", math)  # to be put back afterwards
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    interpreted = decorate(arithmetic)
    np.testing.assert_allclose([interpreted(*pair) for pair in pairs], expected, rtol=1e-12)


@pytest.mark.slow
def test_the_runs_that_reach_every_kernel_need_no_compiler():
    code = (
        "import warnings\n"
        "from jointmi.cli.precompiling import _JOBS\n"
        "warnings.simplefilter('error', RuntimeWarning)\n"
        "for name, job in _JOBS: job()"
    )
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr[-2000:]


def test_no_kernel_asks_isfinite():
    """numba tests whether x - x is a number, which reordered sums can make so whatever x is."""
    sources = (path.read_text("utf-8") for path in Path(jointmi.__file__).parent.rglob("*.py"))
    compiled = {"kernel", "inner", "inlined", "exact_order"}
    asking = [
        node.name
        for source in sources
        for node in ast.parse(source).body
        if compiled.intersection(map(ast.unparse, getattr(node, "decorator_list", ())))
        and "isfinite(" in ast.unparse(node)
    ]
    assert not asking
