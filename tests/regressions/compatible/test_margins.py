"""The covariates' own regressions, and the values that they draw."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from jointmi.sampling.imputations import assumptions_of
from tests.analysis.heard import impute
from tests.regressions.helpers import assert_mean, draws, run
from tests.untidy import holed, line

N = 400
COLUMNS = {
    "normal": lambda rng, z: z + rng.standard_normal(N),
    "skewed": lambda rng, z: np.exp(0.5 * z + rng.standard_normal(N)),
    "tight": lambda rng, z: np.exp(z + 0.05 * rng.standard_normal(N)),
    "counts": lambda rng, z: 1.0 * rng.negative_binomial(2, expit(-0.4 * z - 0.5)),
    "heaped": lambda rng, z: np.maximum(z + rng.standard_normal(N), 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", COLUMNS)
def test_the_family_suits_what_the_column_can_hold(shape):
    family = {"normal": "linear", "tight": "yeojohnson"}.get(shape, "semiparametric")
    rng = np.random.default_rng(0)
    z = rng.standard_normal(N)
    x = COLUMNS[shape](rng, z)
    data = holed(rng, pd.DataFrame({"y": x + rng.standard_normal(N), "x": x, "z": z}), "x")
    imp = run(data, jm.Factored("y ~ x + z", "linear"), m=10, warmup=50)
    drawn = draws(imp, "x")
    assert assumptions_of(imp).columns["x"].method == family
    assert (drawn.min() >= 0) == (x.min() >= 0)
    assert (drawn % 1 == 0).all() == (x % 1 == 0).all()
    assert abs(np.mean(drawn == 0) - np.mean(x[data["x"].isna()] == 0)) < 0.1


def test_a_covariates_own_formula_is_followed():
    rng = np.random.default_rng(1)
    z = rng.standard_normal(N)
    x = z**2 + 0.1 * rng.standard_normal(N)
    data = holed(rng, pd.DataFrame({"y": rng.standard_normal(N), "x": x, "z": z}), "x")
    model = jm.Factored("y ~ x", "linear", models={"x": ("x ~ I(z**2)", "linear")})
    errors = draws(run(data, model, warmup=60), "x") - z[data["x"].isna()] ** 2
    assert 0.08 < errors.std() < 0.13


@pytest.mark.slow
def test_an_outcome_of_few_values_keeps_them_and_its_line():
    rng = np.random.default_rng(2)
    z = rng.uniform(0.1, 0.9, 20_000)
    data = holed(rng, pd.DataFrame({"y": 1.0 * rng.binomial(4, z), "z": z}), "y", 0.2)
    drawn = draws(run(data, jm.Factored("y ~ z", "linear"), m=1), "y")[0]
    assert set(drawn) == {0, 1, 2, 3, 4}
    z = z[data["y"].isna()]
    assert_mean(drawn[z < 0.25] - 4 * z[z < 0.25], 0)


def test_a_term_in_python_is_noted_and_used():
    rng = np.random.default_rng(3)
    x = rng.standard_normal(N)
    data = pd.DataFrame({"y": np.arctan(x) + 0.05 * rng.standard_normal(N), "x": x})
    imp = run(holed(rng, data, "x", 0.1), jm.Factored("y ~ np.arctan(x)", "linear"), m=1, warmup=40)
    assert "term_in_python" in [note.code for note in imp.notes]
    assert np.std(np.arctan(imp.complete(0)["x"]) - data["y"]) < 0.08


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"x": "normal"}, "family for 'x'"),
        ({"x": ("linear", "x ~ z")}, "must be a family, or a pair"),
        ({"x": "logistic"}, "cannot impute 'x', which is continuous"),
        ({"x": "lognormal"}, "needs values above 0"),
        ({"x": "poisson"}, "whole numbers of 0"),
        ({"x": ("log(x) ~ z", "linear")}, "that column alone on its left"),
        ({"x": ("x ~ y", "linear")}, "both sides"),
        ({"x": ("x ~ z", "linear"), "z": ("z ~ x", "linear")}, "in a circle"),
        ({"w": "linear"}, "'w'"),
    ],
)
def test_bad_models_are_refused(models, message):
    rng = np.random.default_rng(4)
    data = holed(rng, holed(rng, line(rng), "x"), "z")
    with pytest.raises(jm.JointMIError, match=message):
        impute(data, jm.Factored("y ~ x + z", "linear", models=models))


def test_conditional_logistic_regression_names_the_models_that_have_it():
    with pytest.raises(jm.SpecificationError, match=r"jm\.SMCFCS.*jm\.GeneralLocation"):
        jm.Factored("d ~ x", "clogit")
