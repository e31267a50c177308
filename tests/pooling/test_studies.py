"""Joint tests and predictions in repeated sampling."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm

STUDIES = Path(__file__).parents[2] / "examples" / "studies"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jointmi.errors.JointMIWarning")]


def test_joint_tests_hold_their_level():
    """Independent pairs of null covariates give 2,000 tests of each kind."""
    rng, rows = np.random.default_rng(0), 300
    pairs = [[f"x{j}", f"x{j + 1}"] for j in range(0, 10, 2)]
    formula = "y ~ z + " + " + ".join(np.ravel(pairs))
    run = {"m": 10, "chains": 1, "warmup": 20, "thin": 6, "n_jobs": 1}
    p_values = {"D1": [], "D3": []}
    for _ in range(400):
        z, error = rng.standard_normal((2, rows))
        x = pd.DataFrame(0.4 * z[:, None] + rng.standard_normal((rows, 10))).add_prefix("x")
        data = x.mask(rng.random(x.shape) < expit(-1.2 + 0.5 * z)[:, None])
        imp = jm.impute(data.assign(z=z, y=0.5 * z + error), jm.Normal(), seed=rng, **run)
        pooled = jm.pool(jm.fit(imp, formula, "linear"))
        for method, found in p_values.items():
            found += [pooled.test(pair, method).p_value for pair in pairs]
    results = pd.DataFrame(p_values)
    for level in (0.05, 0.25):
        error = np.sqrt(level * (1 - level) / len(results))
        np.testing.assert_allclose((results < level).mean(), level, atol=3 * error)
    # The mean of -log p is sharper: it exposes any error of scale that moves 5% outside 4 to 6%.
    np.testing.assert_allclose(-np.log(results).mean(), 1, atol=3 / np.sqrt(len(results)))


@pytest.mark.parametrize("family", ["logistic", "probit", "poisson"])
def test_the_prediction_methods_err_alike(family):
    squared_errors = runpy.run_path(STUDIES / "miles_predictions.py")["squared_errors"]
    rng = np.random.default_rng(0)
    first, second = np.mean([squared_errors(family, 30, rng) for _ in range(8)], axis=0)
    assert first != second
    assert first == pytest.approx(second, rel=0.05)
