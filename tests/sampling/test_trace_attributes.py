"""Every variable of a trace says what it is, and what it is adjusted for."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.sampling.monitors import VARIABLES
from tests.contract.suite import MATCHED, base, check_described, study

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.errors.JointMIWarning")
SHORT = {"m": 2, "chains": 1, "warmup": 2, "thin": 2, "seed": 1}


def every_sort():
    data, rng = study(40), np.random.default_rng(1)
    number = data["set"].str[4:].astype(int)
    codes = np.where(rng.random(len(data)) < 0.1, -1, rng.integers(3, size=len(data)))
    data["grade"] = pd.Categorical.from_codes(codes, list("lmh"), ordered=True)
    data["size"] = np.sin(number).mask(number % 7 == 0)
    data["seldom"] = np.where(np.arange(len(data)) % 8, np.nan, rng.normal(size=len(data)))
    return data


@pytest.mark.slow
@pytest.mark.parametrize("model", [jm.GeneralLocation(), jm.LatentNormal(), jm.Normal()], ids=str)
def test_the_joint_models(model, tmp_path):
    imp = jm.impute(every_sort(), model, design=MATCHED, **SHORT)
    assert {*VARIABLES, "omega", "set_level_sigma"} <= set(imp.trace)
    check_described(imp, tmp_path)
    assert "set-level" in imp.trace["set_level_sigma"].description


@pytest.mark.parametrize(
    "model",
    [jm.FCS(), jm.SMCFCS("z ~ x + b", "linear"), jm.Factored("z ~ x + b", "linear")],
    ids=str,
)
@pytest.mark.slow
@pytest.mark.parametrize("by", [None, "half"])
def test_the_models_of_regressions(model, by, tmp_path):
    imp = jm.impute(base(120).assign(half=np.arange(120) // 60), model, by=by, **SHORT)
    check_described(imp, tmp_path)


def test_what_is_adjusted_for_follows_the_general_location_model_s_factors():
    trace = jm.impute(study(40), jm.GeneralLocation(), design=MATCHED, **SHORT).trace

    def named(variable):
        return {c for c in ("z", "x", "b", "d") if repr(c) in trace[variable].adjusted_for}

    assert named("logit") == named("coefficient") == named("sigma") == {"z", "b", "d"}
    assert named("log_odds_ratio") == {"z", "x", "b"}
    assert trace["imputed_mean"].adjusted_for == "nothing"
    assert jm.impute(base()[["x"]], jm.Normal(), **SHORT).trace["sigma"].adjusted_for == "nothing"


def test_groups_whose_models_differ_are_each_described(tmp_path):
    data = base(120).assign(half=np.repeat(["one", "two"], 60))
    data.loc[60:, "b"] = data["b"].fillna("no")
    imp = jm.impute(data, jm.Normal(), by="half", **SHORT)
    check_described(imp, tmp_path)
    first, second = imp.trace["sigma"].adjusted_for.split(". ")
    assert ("one" in first, "'b'" in first, "two" in second, "'b'" in second) == (1, 0, 1, 1)
    assert imp.trace["imputed_mean"].adjusted_for == "nothing"
