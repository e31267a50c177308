"""The joint models on real and simulated studies. examples/studies/joint_models.py prints the same
checks' figures, and those of the runs that are too long to test."""

import os

import numpy as np
import pytest

import jointmi as jm
from examples.evidence import paper
from examples.studies import joint_models as checks

pytestmark = pytest.mark.slow

MODELS = [jm.GeneralLocation(), jm.LatentNormal(), jm.Normal()]
quiet = pytest.mark.filterwarnings("ignore:.*linearly dependent")


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_endometrial_matches_mice_and_jomo(model):
    estimate, error = checks.endometrial_distances(model)
    assert estimate < 0.04
    assert error < 0.015


def test_st_louis_matches_mix():
    if "JOINTMI_STLOUIS" not in os.environ:
        pytest.skip("JOINTMI_STLOUIS does not name a copy of the St. Louis data")
    assert checks.st_louis_distance(os.environ["JOINTMI_STLOUIS"]) < 0.012


@pytest.mark.parametrize("matching", ["variables", "set"])
def test_implied_log_odds_ratios_recover_the_truth(matching):
    table = checks.implied_log_odds_ratios(matching, sets=10_000)
    assert (table["sd"] < [0.05, 0.025]).all()
    assert (np.abs(table["mean"] - table["truth"]) < 3.5 * table["sd"]).all()


def test_implied_log_odds_ratios_are_against_the_first_level_whichever_is_commonest():
    data = jm.datasets.matched_study(3000, seed=1)
    data["xcat"] = 1 - data["xcat"]
    data["xconA"] *= 10
    imp = jm.impute(data, jm.GeneralLocation(), design=checks.PAPER, seed=1)
    pooled = jm.pool(jm.fit(imp, "d ~ xcat + xconA + xconB", "clogit")).table.iloc[:2]
    implied = imp.trace["log_odds_ratio"].mean(["chain", "draw"]).to_numpy()
    assert (np.abs(implied - pooled["estimate"]) < 2 * pooled["std_error"]).all()


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_clustered_data_keep_their_intraclass_correlation(model):
    before, after, ignored = checks.intraclass_correlations(model)
    assert abs(after - before) < 0.03 < before - ignored


@quiet
def test_defaults_converge_under_perfect_prediction():
    assert checks.converge("endometrial with dur and cest", jm.GeneralLocation()).converged


@pytest.mark.parametrize(
    ("workload", "model"),
    [
        *(
            ("paper", type(model)(matching=way))
            for model in MODELS
            for way in ("variables", "set", None)
        ),
        *(("epic", type(model)(matching="variables")) for model in MODELS),
        ("epic", None),
        ("rare binary", jm.LatentNormal()),
    ],
    ids=str,
)
def test_defaults_converge(workload, model):
    assert checks.converge(workload, model).converged


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_needless_intercepts_do_not_inflate_a_small_study():
    """The matching variables are all that these 100 pairs share. A wide prior on Ω fails this."""
    models = {"default": None, "variables": jm.GeneralLocation(matching="variables")}
    shape = paper.scenarios()["Web Table 7"]
    study = paper.simulate(shape, models=models, replicates=250, n_jobs=1)
    found = study.relative_to("variables").loc[("default", "xcat")]
    assert abs(found["shift"]) < 3 * found["shift_mc_error"]
