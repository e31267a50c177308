"""Joint-distribution tests of each compiled regression, as in `tests/joint`.

Parameters come from the prior and a response from the model, in plain NumPy. Fits that keep the
posterior leave the mean of any function of the two as it was. The samples are small, so that the
posteriors are skewed and often separated.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.numerics.jit.references import refer
from jointmi.numerics.shrinkage import FIXED, ROW_POOL, SET_POOL
from tests.blanks.studies import stretch
from tests.fcs.helpers import Chain

GROUPS = np.repeat(np.arange(6), [1, 2, 3, 5, 8, 5])
LEVELS = {"norm": 0, "logreg": 2, "polyreg": 3, "polr": 4}
FITS = 4


def template(name, clustered):
    rng, levels = np.random.default_rng(0), LEVELS[name]
    data = pd.DataFrame(rng.standard_normal((GROUPS.size, 2))).add_prefix("x")
    y = pd.Categorical(data.index % levels, ordered=True) if levels else rng.random(GROUPS.size)
    data["y"] = pd.Series(y).mask(data.index.isin([0, 4, 12]))
    if clustered:
        return Chain(data.assign(g=GROUPS), jm.FCS(name), jm.Clustered("g"))
    return Chain(data, jm.FCS(name))


def draw_world(rng, name, regression, pools, scale):
    """Put a draw from the prior, and a response drawn given it, into a regression."""
    target, levels = regression.target, LEVELS[name]
    size, count = target.n_predictors, 1 if name == "polr" else target.width
    x = regression.x[regression.terms[:size]]
    precision = np.full((count, size), 1 / scale**2)
    for pool in set(pools) - {FIXED}:
        members, unit = pools == pool, 1.7 if levels else 1
        square = rng.exponential(unit**2 / (2 * members.sum()), (count, 1))
        precision[:, members] = rng.chisquare(3, (count, members.sum())) / (3 * square)
    coefficients = rng.standard_normal(precision.shape) / np.sqrt(precision)
    scales, sd = 3 * rng.chisquare(1, count), abs(rng.standard_t(3))
    root = rng.standard_normal((count + 2, count)) / np.sqrt(scales)
    noise = rng.standard_normal((count, regression.effects.shape[1]))
    u = np.linalg.cholesky(np.linalg.inv(root.T @ root)) @ noise
    eta, cuts = coefficients @ x + (u[:, GROUPS] if u.size else 0), []
    if name == "norm":
        y = eta[0] + sd * rng.standard_normal(GROUPS.size)
    elif name == "polr":
        cuts = np.sort(rng.normal(0, 10, levels - 1))
        y = np.searchsorted(cuts, eta[0] + rng.logistic(size=GROUPS.size))
    else:
        utility = np.insert(eta, target.reference, 0, axis=0)
        y = (utility + rng.gumbel(size=utility.shape)).argmax(axis=0)
    seen = ~np.isnan(regression.y)
    if name == "polr" and np.unique(y[seen]).size < levels:  # every level must be observed
        return draw_world(rng, name, regression, pools, scale)
    regression.y[seen] = y[seen]
    own = y == np.delete(np.arange(levels), target.reference)[:, None] if levels else y
    regression.x[regression.terms[size:]] = own
    regression.prior[: precision.size], regression.pools[:size] = precision.ravel(), pools
    regression.drawn[: precision.size + len(cuts)] = np.r_[coefficients.ravel(), cuts]
    regression.effects[:count], target.variance = u, sd**2
    if u.size:
        regression.precision[:count, :count], regression.precision[-1, :count] = (
            root.T @ root,
            scales,
        )
    return None


def features(name, regression):
    target = regression.target
    size, count = target.n_predictors, 1 if name == "polr" else target.width
    coefficients, u = regression.drawn[: size * count], regression.effects[:count]
    x, own = np.split(regression.x[regression.terms], [size])
    eta = coefficients.reshape(count, size) @ x + (u[:, GROUPS] if u.size else 0)
    precision, seen = regression.prior[: size * count], ~np.isnan(regression.y)
    found = [regression.drawn / 3, np.log(precision), coefficients**2 * precision]
    found += [eta[:, seen] @ own[:, seen].T / 20]
    if u.size:
        inverse, scales = regression.precision[:count, :count], regression.precision[-1, :count]
        white, sds = np.linalg.cholesky(inverse).T @ u, np.sqrt(np.diag(inverse))
        found += [
            np.log(sds),
            inverse / np.outer(sds, sds),
            np.log(scales),
            white,
            white @ white.T / 6,
        ]
    if name == "norm":
        found += [np.log(target.variance), np.mean((own - eta)[:, seen] ** 2) / target.variance]
    bounded = np.arctan(np.concatenate([np.ravel(part) for part in found]))
    return np.r_[bounded, bounded**2]


def smallest_p_value(name, clustered, pooled, replicates, spoil=1.0, scale=1.5):
    """Return the Bonferroni-adjusted p-value of the feature that moved most."""
    rng, state, changes = np.random.default_rng(1), template(name, clustered).state, []
    regression = state.regression(0)
    fit = jm.method(name).entry.compiled.fit_for(regression.target)
    pools = np.array([FIXED, ROW_POOL, ROW_POOL, SET_POOL, SET_POOL])
    pools = pooled * pools[: regression.target.n_predictors]
    for _ in range(replicates):
        draw_world(rng, name, regression, pools, scale)
        state.scratch.stale[:] = True
        regression.prior[1] *= spoil
        before = features(name, regression)
        for _ in range(FITS):
            fit(refer(regression), state.parts.scratch, rng)
        changes.append(features(name, regression) - before)
        regression.estimate[:] = 0
    changes = np.array(changes)
    assert np.isfinite(changes).all()
    changes = changes[:, np.mean(np.abs(changes) > 1e-9, axis=0) > 0.9]
    assert changes.shape[1] >= 2 * pools.size  # fits that stood still would pass otherwise
    largest = np.abs(changes.mean(axis=0) / stats.sem(changes)).max()
    return 2 * stats.norm.sf(largest) * changes.shape[1]


@pytest.mark.parametrize("replicates", [800, pytest.param(6_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("pooled", [False, True], ids=["fixed", "pooled"])
@pytest.mark.parametrize("clustered", [False, True], ids=["rows", "clusters"])
@pytest.mark.parametrize("name", LEVELS)
def test_fit_keeps_the_joint_distribution(name, clustered, pooled, replicates):
    assert smallest_p_value(name, clustered, pooled, replicates) > 1e-3


@pytest.mark.parametrize("name", ["logreg", "polyreg"])
def test_it_does_so_where_nearly_every_sample_is_separated(name):
    """The normal approximation is then poor, and the Hamiltonian step does the work."""
    assert smallest_p_value(name, False, False, 3_000, scale=15.0) > 1e-3


@pytest.mark.parametrize("name", LEVELS)
def test_the_test_notices_a_wrong_prior(name):
    assert smallest_p_value(name, True, False, 1_500, spoil=3.0) < 1e-3


@pytest.mark.parametrize("spoiled", [False, True])
@pytest.mark.parametrize("clustered", [False, True], ids=["rows", "clusters"])
def test_censored_sweeps_keep_the_joint_distribution(clustered, spoiled):
    """A sweep that is `spoiled` fits the detected rows alone, as `bounds` does."""
    rng, changes = np.random.default_rng(1), []
    data = pd.DataFrame(rng.standard_normal((GROUPS.size, 3)), columns=["a", "b", "y"])
    data["y"], rows = data["y"].mask(data.index % 2 == 0), np.arange(0, GROUPS.size, 2)
    data, design = (data.assign(g=GROUPS), jm.Clustered("g")) if clustered else (data, None)
    chain = Chain(data, jm.FCS(), design, censored={"y": (None, 0.0)})
    regression = chain.state.regression(0)
    for _ in range(1_000):
        regression.y[:] = 0
        draw_world(rng, "norm", regression, np.full(regression.target.n_predictors, FIXED), 1.5)
        y = regression.x[regression.target.first]
        hidden = rows[y[rows] < 0] if spoiled else rows
        regression.limits[:, rows], chain.state.scratch.stale[:] = stretch(y[rows]), True
        before = np.r_[features("norm", regression), np.arctan(y[rows] ** 2)]
        regression.y[hidden] = np.nan if spoiled else 0
        chain.advance([0] * FITS)
        regression.y[:] = 0
        changes.append(np.r_[features("norm", regression), np.arctan(y[rows] ** 2)] - before)
    changes = np.array(changes)[:, np.mean(np.abs(changes) > 1e-9, axis=0) > 0.9]
    largest = np.abs(changes.mean(axis=0) / stats.sem(changes)).max()
    assert (2 * stats.norm.sf(largest) * changes.shape[1] < 1e-3) == spoiled
