"""MASS, nnet, lme4 and survival, on the families and formula parts that families.R covers."""

import numpy as np
import pytest

import jointmi as jm
from tests.analysis.reference import r_name
from tests.analysis.reference.families import DATA, FRAMES, R, fit_case


@pytest.mark.parametrize("name", R["single"])
def test_estimates_errors_and_variances(name):
    expected, draws = R["single"][name], fit_case(name, [DATA]).draws.isel(chain=0, draw=0)
    labels = [":".join(map(r_name, term.split(", "))) for term in draws["term"].values]
    assert labels == list(expected["estimate"])
    pairs = [
        (draws["estimate"], list(expected["estimate"].values())),
        (draws["covariance"], expected["covariance"]),
        (np.sqrt(np.diag(draws["covariance"])), np.sqrt(np.diag(expected["covariance"]))),
        (draws.get("variance_component", []), expected["components"]),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4)


@pytest.mark.parametrize("family", R["ratios"])
def test_d3_rests_on_the_same_likelihood_ratios(family):
    formula, own, pooled = R["ratios"][family].values()
    result = jm.pool(jm.fit(FRAMES, formula, family)).test(["x", "f"], "D3")
    k = 6 if family == "multinomial" else 3
    riv = 4 / (k * 2) * (own - pooled)
    assert riv > 0.01
    assert (result.df_num, result.riv) == pytest.approx((k, riv), abs=1e-5)
    assert result.statistic == pytest.approx(pooled / (k * (1 + riv)), abs=1e-5)


def test_d3_with_random_slopes_matches_mitml():
    result = jm.pool(jm.fit(FRAMES, "y ~ x * w + (1 + x | g)", "linear")).test(["w", "x:w"], "D3")
    assert {"statistic": result.statistic, "riv": result.riv} == pytest.approx(
        R["slopes_d3"], abs=1e-5
    )


@pytest.mark.parametrize("family", R["probabilities"])
def test_predicted_probabilities(family):
    predicted = jm.pool(fit_case(family, [DATA, DATA])).predict(DATA[:3])["estimate"]
    np.testing.assert_allclose(predicted.unstack("level"), R["probabilities"][family], atol=1e-6)
