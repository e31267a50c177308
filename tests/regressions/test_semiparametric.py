"""The semiparametric conditional. Its joint-distribution tests are with the other families'."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.formulas import program as op
from jointmi.regressions.features import features_of
from jointmi.sampling.protocol import build_sampler
from tests.regressions.helpers import Chain, assert_mean, draws, run
from tests.regressions.worlds import parts_of

SHAPES = {
    "normal": (lambda rng, n: rng.standard_normal(n), 0),
    "skewed": (lambda rng, n: rng.lognormal(size=n), 1),
    "heaped": (lambda rng, n: rng.lognormal(size=n) * (rng.random(n) < 0.6), 2),
    "three values": (lambda rng, n: 1.0 * rng.integers(3, size=n), 1),
    "two values": (lambda rng, n: 1.0 * rng.integers(2, size=n), 0),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_features_are_orthonormal_and_as_many_as_the_shape_needs(shape):
    make, count = SHAPES[shape]
    x = stats.zscore(make(np.random.default_rng(1), 2_000))
    features = features_of(x)
    every = np.vstack([np.ones(x.size), x, features.at(x)])
    np.testing.assert_allclose(every @ every.T / x.size, np.eye(2 + count), atol=1e-9)
    program = op.Program(200)
    grid = program.source(np.linspace(x.min() - 2, x.max() + 2, 200))
    for pieces, expected in zip(features.pieces(), features.at(program.values[grid]), strict=True):
        slot = program.pieces(grid, pieces)
        np.testing.assert_allclose(program.values[slot], expected, atol=1e-9)


@pytest.mark.slow
def test_the_posterior_agrees_with_pymc():
    from jointmi.joint.pymc.versions import pm

    rng = np.random.default_rng(1)
    z = rng.standard_normal(44)
    data = pd.DataFrame({"z": z, "x": np.exp(0.8 * z + rng.standard_normal(44))})
    data.loc[:3, "x"] = np.nan
    chain = Chain(data, jm.FCS("semiparametric"))
    regression, seen = chain.bound.regressions[0], np.arange(4, 44)
    _, tilts, bins, _, _ = (part.copy() for part in parts_of(regression))
    w, x = chain.state.data.x[regression.slots[1:]].T, chain.encoded.values[1, seen]
    own = bins[np.argsort(np.argsort(x))].astype(int)
    assert tilts.shape[0] == 2 < tilts.shape[1]
    sds = np.array([2.5, 3 / max(np.abs(tilts[1]).max(), 3)])
    with pm.Model():  # α is flat, and so takes up the intercepts
        scale = pm.Pareto("scale", 1, 1)
        theta = pm.Normal("theta", 0, sds * scale, shape=(w.shape[1], 2))
        alpha = pm.ZeroSumNormal("alpha", 1e3, shape=tilts.shape[1])
        pm.Categorical("bin", logit_p=alpha + w[seen] @ theta @ tilts, observed=own)
        options = {"chains": 1, "random_seed": 1, "progressbar": False, "nuts_sampler": "pymc"}
        posterior = pm.sample(5_000, target_accept=0.9, **options)["posterior"]
    alpha, theta = (posterior[name].to_numpy()[0] for name in ("alpha", "theta"))
    chances = softmax(alpha[:, None] + w[:4] @ theta @ tilts, axis=-1)
    means, squares = (chances @ (np.bincount(own, x**k) / np.bincount(own)) for k in (1, 2))
    theirs = np.c_[theta[:, 0, 0], theta[:, 0, 0] ** 2, means, squares]
    chain.advance([-1] * 200)
    _, cells, slopes = chain.advance([0] * 100_000)
    ours = np.c_[slopes[:, 0], slopes[:, 0] ** 2, cells, cells**2]
    batches = [both.reshape(50, -1, both.shape[1]).mean(axis=1) for both in (ours, theirs)]
    assert_mean(batches[0] - batches[1], 0)
    assert stats.sem(batches[0] - batches[1])[0] < 0.05 * slopes[:, 0].std()


def test_a_tight_curve_is_followed():
    rng = np.random.default_rng(2)
    age = rng.uniform(0, 20, 900)
    expected = 50 + 130 * (1 - np.exp(-age / 8))
    height = expected + 3 * rng.standard_normal(900)
    data = pd.DataFrame({"age": age, "height": np.where(np.arange(900) < 300, np.nan, height)})
    errors = draws(run(data, jm.FCS("semiparametric"), 20, 50, 5), "height") - expected[:300]
    assert 2.5 < errors.std() < 4
    assert np.abs(pd.Series(errors.mean(axis=0)).groupby(age[:300] // 5).mean()).max() < 1


@pytest.mark.parametrize("model", [None, jm.SMCFCS("d ~ x", "clogit")], ids=["default", "SMCFCS"])
def test_cases_are_drawn_as_tilted_controls(model):
    """Controls are exponential with mean 1. Under a log odds ratio of 0.4, cases have 1 / 0.6.

    One study's tilt has its own sampling error, so the means are taken over studies.
    """
    rng, d, errors = np.random.default_rng(3), np.tile([1, 0], 3_000), []
    for seed in range(12):
        x = rng.exponential(np.where(d, 1 / 0.6, 1.0))
        data = pd.DataFrame({"set": np.arange(d.size) // 2, "d": d, "x": x})
        data.loc[: d.size // 4 - 1, "x"] = np.nan
        imp = run(data, model, 8, 30, 3, design=jm.Matched("set", case="d"), seed=seed)
        assert imp._assumptions.columns["x"].method == "semiparametric"
        drawn, seen = draws(imp, "x"), x[d.size // 4 :]
        assert np.isin(drawn, seen).all()
        errors.append([drawn[:, k::2].mean() - seen[k::2].mean() for k in (0, 1)])
    # Cases and controls share a bin's values, which moves their means by 1% of the case's.
    np.testing.assert_array_less(np.abs(np.mean(errors, axis=0)), 0.017 + 4 * stats.sem(errors))


def test_a_modifier_of_the_odds_ratio_leaves_the_controls_alone():
    """Only among the cases does x depend on b, which doubles its mean.

    That mean is convex in the tilt, so its draws are too high on average: by 7% over 60 studies.
    """
    rng, d, errors = np.random.default_rng(4), np.tile([1, 0], 2_000), []
    model, design = jm.SMCFCS("d ~ x * b", "clogit"), jm.Matched("set", case="d")
    for _ in range(12):
        b = rng.integers(2, size=d.size)
        x = rng.exponential(1 / (1 - 0.5 * d * b))
        data = pd.DataFrame({"set": np.arange(d.size) // 2, "d": d, "b": b, "x": x})
        data.loc[:999, "x"] = np.nan
        drawn = draws(run(data, model, 5, 20, 2, design=design), "x").mean(axis=0)
        errors.append(pd.Series(drawn - x[:1_000]).groupby([d[:1_000], b[:1_000]]).mean())
    assert_mean(errors, [0, 0, 0, 0.07 * 2])


def test_a_column_that_clusters_share_is_drawn_once_for_each():
    rng, g = np.random.default_rng(5), np.arange(1_200) // 3
    size = rng.lognormal(size=400)
    data = pd.DataFrame({"g": g, "size": size[g], "y": np.log(size[g]) + rng.normal(0, 0.5, 1_200)})
    data.loc[:299, "size"] = np.nan
    drawn = draws(run(data, None, 10, 30, 3, design=jm.Clustered("g")), "size").reshape(10, 100, 3)
    assert not np.ptp(drawn, axis=2).any()
    assert np.corrcoef(np.log(drawn[..., 0]).mean(axis=0), np.log(size[:100]))[0, 1] > 0.9


@pytest.mark.parametrize("analysis", [{}, {"analysis": "y ~ z", "family": "linear"}])
@pytest.mark.parametrize("transform", ["log1p", "sqrt"])
def test_a_transform_does_not_take_the_default_past_a_floor(transform, analysis):
    """On its transformed scale the column looks normal, and has no heap."""
    rng = np.random.default_rng(6)
    modelled = np.abs(rng.normal(1.5, 0.6, 400))
    dose = np.expm1(modelled) if transform == "log1p" else modelled**2
    data = pd.DataFrame({"y": rng.normal(size=400), "z": rng.normal(size=400), "dose": dose})
    data = data.mask(rng.random(data.shape) < [0, 0.2, 0.3])
    imp = run(data, None, 40, transform={"dose": transform}, **analysis)
    assert np.isin(draws(imp, "dose"), dose).all()


def test_donors_stay_where_very_little_is_missing():
    data = pd.DataFrame(np.random.default_rng(7).lognormal(size=(1_000, 2)), columns=["a", "b"])
    data.loc[:29, "a"] = data.loc[100:199, "b"] = np.nan
    assert jm.describe(data).model.method == {"a": "pmm", "b": "semiparametric"}


def test_memory_grows_with_the_distinct_values_and_not_with_their_square():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=8000), "x": rng.lognormal(size=8000)})
    encoded = encode(data.assign(x=data["x"].mask(data.index < 500)))
    tracemalloc.start()
    build_sampler(jm.FCS("semiparametric"), encoded)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000**2 / 10
