"""Agreement with mice 3.15 on two published data sets."""

import os

import numpy as np
import pytest

import jointmi as jm
from examples.studies.st_louis_mixture import MODELS, SCORES, analyse, impute


def test_endometrial():
    data = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
    imp = jm.impute(data, jm.FCS(), design=jm.Matched("set", case="d", on="age"), m=400, seed=1)
    table = jm.pool(jm.fit(imp, "d ~ gall + hyp + ob + est", "clogit")).table
    np.testing.assert_allclose(table["estimate"], [1.298, -0.090, 0.664, 2.135], atol=0.04)
    np.testing.assert_allclose(table["std_error"], [0.416, 0.351, 0.384, 0.453], atol=0.04)


@pytest.fixture
def path():
    if "JOINTMI_STLOUIS" not in os.environ:
        pytest.skip("set JOINTMI_STLOUIS to the path of the St. Louis data")
    return os.environ["JOINTMI_STLOUIS"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pmm", "midas"])
def test_st_louis(path, name):
    table = analyse(impute(path, MODELS[name]))
    np.testing.assert_allclose(table["estimate"], [4.698, -0.102, -0.107, 0.038], atol=0.015)
    np.testing.assert_allclose(table["std_error"], [0.028, 0.041, 0.043, 0.035], atol=0.015)


@pytest.mark.slow
def test_the_st_louis_mixture_lowers_the_scores(path):
    def means(name):
        draws = impute(path, MODELS[name]).draws
        return np.array([draws[label].mean(f"{label}_row").values.ravel() for label in SCORES])

    fall = means("closeness 1") - means("mixture")
    assert (fall.mean(axis=1) > 3 * fall.std(axis=1) / np.sqrt(fall.shape[1])).all()
