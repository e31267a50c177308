import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.joint.pymc.versions import pm
from jointmi.sampling import diagnostics
from jointmi.sampling.protocol import Sweeps
from tests.contract.suite import check_described, check_invariants, check_round_trip

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")

DATA = pd.DataFrame(
    {
        "visits": pd.array([3, None, 5, 2, 8, 4, None, 6], "Int64"),
        "sex": pd.Categorical(["m", "m", None, "f", "m", "m", "m", "m"], ["m", "f"]),
        "height": [np.nan, 101.0, 99, 102, 100, 103, 101, 101],
    }
)
SHORT = {"m": 2, "warmup": 2, "thin": 2, "seed": 1}


def conjugate(data):
    """Numbers the levels of `sex` against their order, so that the way back is tested."""
    with pm.Model(coords={"clinic": ["north"]}) as model:
        rate = pm.Gamma("rate", 2, 1, dims="clinic")
        pm.Poisson("visits", rate[0], observed=data["visits"].astype(float))
        pm.Bernoulli("sex", 0.8, observed=data["sex"].map({"f": 0, "m": 1}).astype(float))
        pm.Normal("height", 101, 2, observed=data["height"])
    return model


def one_column(add, name="height"):
    def build(data):
        with pm.Model() as model:
            add(data[name].astype(float))
        return model

    return jm.PyMCModel(build)


def test_imputations_follow_the_exact_predictive_distributions(tmp_path):
    imp = jm.impute(DATA, jm.PyMCModel(conjugate), m=200, chains=1, warmup=50, thin=1, seed=1)
    check_invariants(imp, DATA)
    check_round_trip(imp, tmp_path / "imp.nc")
    check_described(imp, tmp_path)
    exact = [
        (imp.trace["rate"].sel(clinic="north"), stats.gamma(30, scale=1 / 7)),
        (imp.draws["visits"][..., 0], stats.nbinom(30, 7 / 8)),
        (imp.draws["sex"][..., 0], stats.bernoulli(0.2)),
        (imp.draws["height"][..., 0], stats.norm(101, 2)),
    ]
    for draws, distribution in exact:
        centred = draws.to_numpy() - distribution.mean()
        for values in (centred, centred**2 - distribution.var()):
            assert (
                abs(values.mean()) < 4 * values.std() / diagnostics.ess(values[None], "mean") ** 0.5
            )


def test_a_chain_depends_on_its_seed_alone_and_tunes_only_in_warm_up():
    sampler = jm.PyMCModel(conjugate)._sampler(encode(DATA))

    def run(sampler, chain, imputations):
        count = len(imputations)
        empty = np.empty((count, 4)), np.empty((count, sampler.n_parameters))
        sampler.advance(*chain, sweeps := Sweeps(np.array(imputations), *empty))
        return np.hstack(sweeps[1:])

    def start(seed):
        rng = np.random.default_rng(seed)
        return sampler.start(rng), rng

    def adaptations(chain):
        return sum(m.step_adapt._count for m in chain[0].step.methods if hasattr(m, "step_adapt"))

    schedule = [-1] * 6 + [0] * 6
    whole = run(sampler, start(1), schedule)
    chain, other, pieces, counts = start(1), start(2), [], []
    for i, imputation in enumerate(schedule):
        run(sampler, other, [0])
        shipped = pickle.loads(pickle.dumps(sampler)) if i % 2 else sampler
        chain = pickle.loads(pickle.dumps(copy.deepcopy(chain)))
        pieces.append(run(shipped, chain, [imputation]))
        counts.append(adaptations(chain))
    np.testing.assert_array_equal(np.vstack(pieces), whole)
    assert np.diff(counts).tolist() == [1] * 5 + [0] * 6


def test_divergences_are_reported():
    model = one_column(lambda y: pm.Normal("height", 101, 1e-4, observed=y))
    with pytest.warns(jm.JointMIWarning, match="4 of 4 NUTS transitions diverged"):
        imp = jm.impute(DATA[["height"]], model, **SHORT | {"warmup": 0})
    assert imp.trace.attrs["divergences"] == 4


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (
            lambda y: pm.Normal("tall", observed=y),
            "'height' has missing values, but .* no variable",
        ),
        (lambda y: pm.Normal("height", pm.Flat("mu"), observed=y.fillna(0)), "nothing to impute"),
        (lambda y: pm.Normal("height", observed=y - 100), "own numbers, unscaled"),
        (lambda y: pm.Normal("height", observed=y[:5]), r"needs \(8,\)"),
        (lambda y: pm.Uniform("height", 0, 1, observed=y), "'height_observed' is not finite"),
    ],
)
def test_models_that_do_not_fit_the_data_are_refused(add, message):
    with pytest.raises(jm.SpecificationError, match=message):
        jm.impute(DATA[["height"]], one_column(add), **SHORT)


def test_draws_that_the_column_cannot_hold_are_refused():
    model = one_column(lambda y: pm.Normal("height", observed=y))
    with pytest.raises(jm.SpecificationError, match="binary with levels observed at"):
        jm.impute(pd.DataFrame({"height": [0, 1, np.nan]}), model, **SHORT)
    heights = np.repeat([np.nan, *range(12)], 2)
    data = pd.DataFrame({"height": heights, "set": np.arange(26) // 2})
    with pytest.raises(jm.SpecificationError, match="draws it row by row"):
        jm.impute(data, model, design=jm.Clustered("set"), **SHORT)


def test_bad_arguments_are_refused():
    with pytest.raises(jm.SpecificationError, match="build must be a function"):
        jm.PyMCModel(pm.Model())
    with pytest.raises(jm.SpecificationError, match="must return a pymc"):
        jm.impute(DATA, jm.PyMCModel(lambda data: None))
    with pytest.raises(jm.SpecificationError, match="sets its own scale"):
        jm.impute(DATA, jm.PyMCModel(conjugate), transform={"height": "log"})
