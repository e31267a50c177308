"""The performance measures, by hand and against their spread over repeated studies."""

import numpy as np
import pandas as pd
import pytest

from jointmi.studies.performance import performance, relative_performance


def replicates(estimates, errors):
    estimates, errors = np.asarray(estimates, float), np.asarray(errors, float)
    limits = {"conf_low": estimates - 2 * errors, "conf_high": estimates + 2 * errors}
    return pd.DataFrame({"estimate": estimates, "std_error": errors, **limits})


def test_measures_match_a_calculation_by_hand():
    found = performance(replicates([1, 3, 5], [1, 1, 1]), truth=2.0)
    expected = {
        "mean": 3,
        "bias": 1,
        "bias_mc_error": 2 / np.sqrt(3),
        "relative_bias": 0.5,
        "empirical_se": 2,
        "mean_se": 1,
        "mean_se_mc_error": 0,
        "relative_se_error": -0.5,
        "mse": 11 / 3,
        "mse_mc_error": 8 / 3,
        "coverage": 2 / 3,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_relative_measures_pair_the_replicates_that_both_have():
    own = pd.Series([1.0, 3.0, 5.0, 99.0], [0, 2, 3, 4])
    reference = pd.Series([1.0, -99.0, 2.0, 3.0])
    found = relative_performance(own, reference, truth=2.0)
    assert found["shift"] == pytest.approx(1)
    assert found["shift_mc_error"] == pytest.approx(1 / np.sqrt(3))
    assert found["relative_precision"] == pytest.approx(1 / 4)
    assert found["relative_efficiency"] == pytest.approx(2 / 11)


@pytest.mark.filterwarnings("error")
def test_what_cannot_be_measured_is_nan():
    assert np.isnan(performance(replicates([1, 2], [1, 1]), truth=0.0)["relative_bias"])
    assert np.isnan(list(performance(replicates([1], [1]), truth=1.0).values())).all()
    assert np.isnan(performance(replicates([1, 1], [1, 1]), truth=1.0)["relative_se_error"])


def test_each_monte_carlo_error_is_the_spread_of_its_measure_over_studies():
    rng, studies, size = np.random.default_rng(1), 600, 500
    rows = []
    for _ in range(studies):
        reference = 1 + rng.laplace(size=size)  # heavy tails, where normal theory would fail
        estimates = 0.2 + 0.9 * reference + rng.normal(0, 0.5, size)
        own = replicates(estimates, 0.8 + 0.3 * abs(estimates))
        rows.append(
            performance(own, 1.0) | relative_performance(own["estimate"], pd.Series(reference), 1.0)
        )
    table = pd.DataFrame(rows)
    names = [name for name in table if f"{name}_mc_error" in table]
    assert len(names) == 11
    for name in names:
        ratio = np.sqrt(np.mean(table[f"{name}_mc_error"] ** 2)) / table[name].std()
        assert abs(ratio - 1) < 4 / np.sqrt(2 * studies), name


def test_a_rejection_is_an_interval_wholly_on_either_side_of_zero():
    found = performance(replicates([-3, -1, 1, 1.9, 2.1], [1] * 5), truth=2.0)
    assert found["rejection_rate"] == pytest.approx(0.4)
    assert found["rejection_rate_mc_error"] == pytest.approx(np.sqrt(0.4 * 0.6 / 4))
