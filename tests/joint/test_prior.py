import pickle

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.studies import checkpoint
from tests.contract.suite import MATCHED, noted, study

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.errors.JointMIWarning")
SHORT = {"m": 2, "chains": 1, "warmup": 10, "thin": 5, "seed": 1}


@pytest.mark.parametrize("model", [jm.GeneralLocation, jm.LatentNormal, jm.Normal])
def test_a_scale_that_is_not_given_keeps_its_automatic_value(model):
    def trace(prior):
        return jm.impute(study(60), model(prior=prior), design=MATCHED, **SHORT).trace

    automatic = trace(None)
    for prior in (jm.Prior(), jm.Prior(intercept=10), jm.Prior(set_sd=0.25)):
        assert trace(pickle.loads(pickle.dumps(prior))).equals(automatic)
    assert not trace(jm.Prior(set_sd=1)).equals(automatic)


@pytest.mark.parametrize(
    ("model", "scales", "shrunk"),
    [
        (jm.LatentNormal, {}, {"x", "b"}),
        (jm.LatentNormal, {"residual_sd": 2}, {"x", "b"}),
        (jm.LatentNormal, {"slope": 1}, {"x"}),
        (jm.GeneralLocation, {"linear": 1}, {"b"}),
        (jm.GeneralLocation, {"linear": 1, "slope": 1}, set()),
        (jm.Normal, {"linear": 1}, set()),
    ],
)
def test_slopes_are_shrunk_unless_their_own_scale_is_given(model, scales, shrunk):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(50, 15))).add_prefix("v")
    data["x"], data["b"] = rng.normal(size=50), 1.0 * rng.integers(2, size=50)
    data.loc[:4, "x"] = data.loc[5:9, "b"] = np.nan
    imp = jm.impute(data, model(prior=jm.Prior(**scales)), **SHORT)
    assert set().union(*noted(imp, "shrunk")) == shrunk


def test_a_prior_shows_and_compares_only_what_was_given():
    assert repr(jm.Normal(prior=jm.Prior(slope=1))) == "Normal(prior=Prior(slope=1.0))"
    assert jm.Prior(set_sd=1.0) != jm.Prior()
    assert len({jm.Prior(slope=1), jm.Prior(slope=1.0), jm.Prior()}) == 2


def test_a_checkpoint_describes_a_prior_as_released_ones_do():
    every = "slope=1, intercept=10.0, linear=5.0, residual_sd=1.0, set_sd=1.0"
    assert checkpoint._text(jm.Normal(prior=jm.Prior(slope=1))) == f"Normal(prior=Prior({every}))"
