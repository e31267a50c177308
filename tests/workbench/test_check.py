import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from examples.studies import checks
from jointmi.sampling.diagnostics import arviz, is_legacy_arviz
from jointmi.workbench.scores import crps
from tests.analysis.heard import heard, impute
from tests.blanks.studies import APPLIES, assay, survey
from tests.regressions.helpers import assert_mean

RUN = {"chains": 2, "warmup": 10, "thin": 2, "seed": 1, "n_jobs": 1, "folds": 3}
pytestmark = pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")


def test_the_score_is_unbiased_for_few_draws():
    rng = np.random.default_rng(0)
    found = [crps(rng.standard_normal((3, 50)), np.zeros(50)) for _ in range(400)]
    assert_mean(np.array(found), np.sqrt(2 / np.pi) - 1 / np.sqrt(np.pi))


@pytest.mark.parametrize("replicates", [2, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("make", [checks.skewed, checks.curved])
def test_the_right_model_scores_best_and_covers(make, replicates):
    found = checks.ranking(make, replicates).mean()
    assert found["first"] >= 0.95
    assert abs(found["right"] - 39 / 41) < 4 * np.sqrt(0.0475 / (320 * replicates))


@pytest.mark.parametrize(
    "model",
    [
        None,
        jm.GeneralLocation(),
        jm.LatentNormal(),
        jm.FCS("pmm"),
        jm.SMCFCS("d ~ xconA", "clogit"),
    ],
    ids=lambda model: str(model)[:8],
)
def test_every_observed_cell_is_hidden_once(model):
    data = jm.datasets.matched_study(80, seed=1)[["set", "d", "xcat", "xconA"]]
    result = jm.check(data, model, design=jm.Matched("set", case="d"), **RUN)
    groups = result.to_arviz()
    truth, draws = groups["observed_data"]["xconA"], groups["posterior_predictive"]["xconA"]
    np.testing.assert_array_equal(truth, data["xconA"].dropna())
    assert draws.shape == (2, 20, len(truth))
    assert not (draws.values == truth.values).any()  # no row is its own donor
    assert result.table.loc["xcat", "crps"] == result.table.loc["xcat", "brier"] < 0.6
    assert 0.85 < result.table.loc["xconA", "coverage"] < 1


def test_a_value_that_a_cluster_shares_is_hidden_in_all_its_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(300) // 5, "z": rng.standard_normal(300)})
    data["w"] = rng.standard_normal(60).repeat(5)
    table = jm.check(data, jm.FCS(), design=jm.Clustered("g"), columns="w", **RUN).table
    assert 0.4 < table.loc["w", "crps"] < 0.8


def test_a_hidden_value_is_known_to_have_been_detected():
    data = assay(np.random.default_rng(0), 900).drop(columns="g")
    result = jm.check(data, jm.FCS(), censored={"x": ("over", "under")}, **RUN)
    draws = result.to_arviz()["posterior_predictive"]["x"]
    assert -0.6 <= draws.min() < draws.max() <= 2.2
    assert result.table.loc["x", "coverage"] > 0.92


def test_filter_questions_and_derived_columns_give_nothing_away():
    data = survey(np.random.default_rng(0))[0]
    table = jm.check(data, applies=APPLIES, **RUN).table
    assert (
        table.loc["cigarettes", "cells"]
        == (data["cigarettes"].notna() & (data["smoker"] == 1)).sum()
    )
    data = data[["age", "y"]].assign(total=data["age"] + data["y"])
    table = jm.check(data, jm.FCS(derived={"total": "age + y"}), **RUN).table
    assert list(table.index) == ["age", "y"]
    assert (table["crps"] > 0.4).all()


def test_it_is_drawn_by_arviz_by_plot_and_in_the_report(tmp_path):
    data = jm.datasets.endometrial()[["d", "ob", "duration", "age"]]
    result = jm.check(data, jm.FCS(), **RUN)
    assert heard(jm.check, data, jm.FCS(), **RUN)[1][0].code == "implausible"
    draw = arviz().plot_ppc if is_legacy_arviz() else arviz().plot_ppc_dist
    assert draw(result.to_arviz(), var_names=["duration"]) is not None
    assert len(jm.plot.check({"one": result, "again": result}).axes) == 4
    jm.report(impute(data, jm.FCS()), tmp_path / "a.html", check=result)
    page = (tmp_path / "a.html").read_text()
    assert all(words in page for words in ["Check on hidden values", "duration, mean (SD)"])
