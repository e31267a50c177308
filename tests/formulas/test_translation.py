import ast

import formulaic
import numpy as np
import pandas as pd
import pytest

from jointmi.formulas.program import Program, run
from jointmi.formulas.translation import Variable, translate

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.uniform(1, 4, 60), "z": RNG.standard_normal(60)})


def translated(text):
    program = Program(len(FRAME))
    source = program.source(FRAME["x"].to_numpy())
    variables = {"x": Variable(FRAME["x"], source), "z": Variable(FRAME["z"])}
    return program, source, translate(ast.parse(text, mode="eval").body, variables, program)


@pytest.mark.parametrize(
    "text",
    [
        *("I(x**2)", "I(x**-1.5)", "I(z / x**2 - 3)", "log(x)", "np.log2(x)", "np.log1p(x)"),
        *("np.sqrt(x)", "exp(-x * z)", "np.abs(x - 2)", "np.minimum(x, 2 + z)", "I(x.clip(2, 3))"),
        *("I(x > 2)", "I(x <= 2 + z)", "I((x > 2) & (z < 0))", "I(x.between(2, 3))"),
        *("np.where(x > 2, z, log(x))", "center(x)", "scale(log(x))", "poly(x, 3)"),
        *("bs(x, df=5)", "bs(x, df=3, degree=1)", "cr(x, df=4)"),
    ],
)
def test_steps_give_formulaics_values_at_new_points(text):
    program, source, block = translated(text)
    assert block.compiled
    new = FRAME.assign(x=np.linspace(FRAME["x"].min(), FRAME["x"].max(), len(FRAME)))
    x = np.array(program.values)
    x[source] = new["x"]
    steps = program.steps(source, block.slots)
    run(steps, np.array(program.constants, float), x, np.arange(len(new)), 0)
    theirs = formulaic.model_matrix(f"0 + {text}", FRAME).model_spec.get_model_matrix(new)
    np.testing.assert_allclose(x[block.slots].T, theirs.to_numpy(float), atol=1e-8)


def test_other_functions_are_left_to_python():
    program, source, block = translated("np.sin(x)")
    assert not block.compiled
    x, rows = np.array(program.values), np.array([3, 5])
    x[source, rows] = 0.5, 1.5
    program.functions[0](x, rows)
    np.testing.assert_allclose(x[block.slots[0]], np.sin(x[source]))
