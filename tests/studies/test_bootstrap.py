from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from examples.studies import checks
from jointmi.analysis.estimates import Estimates
from jointmi.pooling.resampled import Bootstrap

DATA = jm.datasets.matched_study(150, seed=1)[["set", "d", "xcat", "xconA"]]
RUN = {"design": jm.Matched("set", case="d"), "model": jm.FCS(), "seed": 1, "n_jobs": 1}


def result_of(values):
    return Bootstrap(np.array(values, float)[..., None], Estimates(["a"], np.zeros(1), None), 1, [])


def test_the_variance_and_its_df_by_hand():
    row = result_of([[1, 3], [4, 6], [9, 7]]).table.loc["a"]  # MSB 18, MSW 2
    total = 4 / 3 * 8 + 2 / 6
    df = total**2 / ((4 / 6 * 18) ** 2 / 2 + 4 / 12)
    assert row[["estimate", "total", "df"]].tolist() == pytest.approx([5, total, df])
    with pytest.warns(jm.JointMIWarning, match="too few"):
        assert result_of([[1, 9], [8, 2], [5, 6]]).table.loc["a", "std_error"] > 1


@pytest.mark.slow
def test_where_the_model_is_right_it_agrees_with_rubin():
    ours = jm.bootstrap(DATA, "d ~ xcat + xconA", "clogit", resamples=150, **RUN)
    imp = jm.impute(DATA, m=100, **RUN)
    theirs = jm.pool(jm.fit(imp, "d ~ xcat + xconA", "clogit")).table
    assert list(ours.table) == list(theirs)
    assert (abs(ours.table["estimate"] - theirs["estimate"]) < 0.4 * theirs["std_error"]).all()
    np.testing.assert_allclose(ours.table["std_error"], theirs["std_error"], rtol=0.3)
    assert "Odds ratio" in ours.summary(exponentiate=True)


def test_whole_sets_are_resampled_and_each_copy_is_a_set():
    def shape(frame):
        sets = frame.groupby("set")["d"]
        return {
            "sets": sets.ngroups,
            "cases": sets.sum().max(),
            "size": sets.size().max(),
            "x": frame["xconA"].mean(),
        }

    estimates = jm.bootstrap(DATA, shape, resamples=10, **RUN).estimates
    assert estimates[["sets", "cases", "size"]].drop_duplicates().values.tolist() == [[150, 1, 2]]
    assert (estimates["x"].groupby("resample").nunique() == 2).all()


@pytest.mark.parametrize(
    "jobs",
    [{"executor": ThreadPoolExecutor(2)}, pytest.param({"n_jobs": 2}, marks=pytest.mark.slow)],
)
def test_the_result_is_the_same_on_any_workers(jobs):
    def run(**options):
        formula = "d ~ quantiles(xconA, 3) + xcat"
        return jm.bootstrap(DATA, formula, "clogit", resamples=12, **RUN | options).estimates

    pd.testing.assert_frame_equal(run(**jobs), run())


def test_knots_and_cuts_are_those_of_the_whole_table():
    """A line through the cuts' indicator is then fitted exactly in every resample."""
    x = np.linspace(0, 1, 101) ** 2
    data = pd.DataFrame({"x": x, "y": 1.0 * (x > 0.25) + 1e-9 * np.cos(np.arange(101))})
    for formula in ["y ~ quantiles(x, 2)", "I(2 * x) ~ bs(x, df=4)"]:
        table = jm.bootstrap(data, formula, "linear", resamples=10, seed=1, n_jobs=1).table
        assert table["std_error"].max() < 1e-6


def test_resamples_without_an_estimate_are_counted():
    data = DATA.assign(rare=1 * DATA.index.isin([0, 2, 4, 7, 9]))
    with pytest.warns(
        jm.JointMIWarning, match=r"of 40 resamples gave no estimate.*penalty='firth'"
    ):
        assert jm.bootstrap(data, "d ~ rare", "clogit", resamples=40, **RUN).resamples < 40


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_it_mends_the_variance_of_a_subgroups_mean():
    found = checks.subgroup(25, resamples=60).groupby("method")["std_error"].mean()
    # With endless imputations: the parts of z, of the observed rows, and of the fitted mean.
    exact = np.sqrt(0.09 / 100 + 0.4 / 100 + (0.36 + 2 * 0.24) / 160)
    assert found["bootstrap"] == pytest.approx(exact, rel=0.08)
    assert found["Rubin"] > 1.3 * exact


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_resamples_give_no_more_degrees_of_freedom_than_the_study_has():
    rng, ward = np.random.default_rng(0), np.arange(120) // 15
    data = pd.DataFrame({"ward": ward, "arm": ward % 2, "x": rng.normal(size=120)})
    data["y"] = rng.normal(size=8)[ward] + rng.normal(size=120)
    run = {"resamples": 30, "seed": 1, "n_jobs": 1}
    clustered = {"design": jm.Clustered("ward"), **run}

    def combined(complete):  # nothing is missing, so the resamples' own are 29
        return 1 / (1 / 29 + (complete + 3) / (complete + 1) / complete)

    def mean(frame):
        return frame["y"].mean()

    for result, complete in [
        (jm.bootstrap(data, "y ~ arm + x", "mixed", **clustered), [6, 6, 7]),
        (jm.bootstrap(data, mean, subset="ward > 2", **clustered), [4]),
        (jm.bootstrap(data[["x", "y"]][:12], "y ~ x", "linear", **run), [10, 10]),
    ]:
        np.testing.assert_allclose(result.table["df"], combined(np.array(complete)))
