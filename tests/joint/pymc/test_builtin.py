import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import jointmi as jm
from examples.studies.pymc_agreement import DESIGN, PRIOR, mixed_study
from jointmi.joint.pymc.completions import list_completions
from jointmi.joint.pymc.latents import nominal_latents, ordinal_latent, utility_factor
from jointmi.joint.pymc.versions import pm, pt
from tests.contract.suite import check_described, check_invariants


def test_completions_are_listed_summed_and_drawn():
    completions = list_completions(np.array([[1, -1, -1], [2, 0, -1]]), np.array([2, 3]))
    listed = [sorted(map(tuple, completions.codes.T[completions.unit == i])) for i in range(3)]
    assert listed == [[(1, 2)], [(0, 0), (1, 0)], list(itertools.product(range(2), range(3)))]
    weights = np.arange(1.0, 10)
    totals = completions.total(pt.as_tensor(np.log(weights) - 2000)).eval()
    np.testing.assert_allclose(np.exp(totals + 2000), [1, 5, 39])
    rng, n = np.random.default_rng(0), 2000
    shares = np.bincount(np.ravel([completions.draw(np.log(weights), rng) for _ in range(n)])) / n
    expected = weights / np.array([1, 5, 39])[completions.unit]
    assert (np.abs(shares - expected) <= 4 * np.sqrt(expected * (1 - expected) / n)).all()


@pytest.mark.parametrize("kind", ["nominal", "ordinal"])
def test_weighted_latents_match_rejection_sampling(kind):
    rng, n, size = np.random.default_rng(1), 3_000, 3 if kind == "nominal" else 1
    mean, cuts = np.array([[0.4], [-0.5], [0.1]])[:size], np.array([0, 0.7, 1.5])
    codes = np.repeat([-1, 0, 1, 2, 3], n)
    arguments = pt.as_tensor(np.tile(mean, codes.size)), rng.standard_normal((size, codes.size))
    if kind == "nominal":
        graph = nominal_latents(*arguments, codes, utility_factor(size))
    else:
        graph = ordinal_latent(*arguments, codes, pt.as_tensor(cuts))
    latents, log_weights = pm.draw(list(graph))

    def level(z):
        if kind == "ordinal":
            return np.digitize(z[0], cuts)
        return np.vstack([np.zeros(z.shape[1]), z]).argmax(axis=0)

    def moments(z):
        return np.vstack([np.ones(z.shape[1]), z, z * z[0]])

    assert (level(latents) == codes)[n:].all()
    free = rng.multivariate_normal(mean[:, 0], (np.eye(size) + 1) / 2, n).T
    for code in range(-1, 4):
        weighted = (moments(latents) * np.exp(log_weights))[:, codes == code]
        kept = moments(free) * ((level(free) == code) | (code < 0))
        error = np.sqrt((weighted.var(axis=1) + kept.var(axis=1)) / n)
        assert (np.abs(weighted.mean(axis=1) - kept.mean(axis=1)) <= 4 * error + 1e-12).all()


def test_latents_hold_far_into_either_tail():
    mean, codes = pt.as_tensor([[-30.0, 30.0]]), np.array([1, 0])
    latents, log_weights = pm.draw(list(nominal_latents(mean, np.zeros((1, 2)), codes, np.eye(1))))
    np.testing.assert_allclose(log_weights, stats.norm.logcdf(-30))
    np.testing.assert_allclose(latents[0], (stats.truncnorm.median(30, 99) - 30) * np.r_[1, -1])


def test_omega_has_half_t_spreads_and_uniform_correlations():
    model = jm.Normal(matching="set", prior=PRIOR).to_pymc(mixed_study(), DESIGN)
    omega = pm.draw(model["omega"], 600, random_seed=1)
    spread = np.sqrt(np.diagonal(omega, axis1=1, axis2=2))
    for k in (0, -1):
        assert (
            stats.kstest(2 * stats.t.cdf(spread[:, k] / PRIOR.set_sd, 2) - 1, "uniform")[1] > 1e-3
        )
        correlation = omega[:, k, 2] / spread[:, k] / spread[:, 2]
        assert stats.kstest(correlation, "uniform", (-1, 2))[1] > 1e-3


def test_a_latent_has_a_t_prior_on_an_earlier_one():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(60, 2)), columns=["a", "b"], dtype=float)
    model = jm.LatentNormal(prior=jm.Prior(slope=2)).to_pymc(data.mask(np.eye(60, 2, dtype=bool)))
    covariance = pm.draw(model["sigma"], 600, random_seed=1)[:, 0, 1]
    assert stats.kstest(covariance, "t", (4, 0, 2 / 5))[1] > 1e-3


def test_general_location_likelihood_is_the_sum_over_cells():
    a, b = [0, 0, 1, np.nan, 0, np.nan, 1], [0, 1, 1, 0, np.nan, np.nan, 0]
    data = pd.DataFrame({"a": a, "b": b, "y": [1, np.nan, 4, 2, 7, 3, 5], "x": np.arange(7) ** 2})
    model = jm.GeneralLocation().to_pymc(data)
    x, y = ((data[c] - data[c].mean()) / data[c].std(ddof=0) for c in "xy")
    cells, rng = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), np.random.default_rng(2)
    logit, psi, slopes, sd, deviation = rng.normal(size=(2, 2)), 0.8, rng.normal(size=4), 0.7, 0.3
    expected = 0.0
    for i, row in enumerate(data[["a", "b"]].to_numpy()):
        energy = cells @ logit @ [1, x[i]] + psi * cells.prod(axis=1)
        residual = y[i] - slopes[0] - slopes[1] * x[i] - cells @ slopes[2:]
        density = stats.norm.logpdf(np.nan_to_num(residual, nan=deviation), 0, sd)
        agrees = ((cells == row) | np.isnan(row)).all(axis=1)
        expected += logsumexp((energy + density)[agrees]) - logsumexp(energy)
    point = {"logit": logit, "interaction": [psi], "equations": slopes, "residual_sd": [sd]}
    found = model["likelihood"].eval(point | {"missing_deviation": [deviation]})
    assert found - 7 * np.log(2 * np.pi) / 2 == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_missing_set_level_values_are_drawn_once_per_set(tmp_path):
    data = mixed_study(set_level=True)
    model = jm.GeneralLocation(backend="pymc")
    imp = jm.impute(data, model, design=DESIGN, m=1, warmup=1, thin=1, seed=1)
    check_invariants(imp, data)
    assert (imp.long().groupby([".imp", "set"])[["size", "region"]].nunique() == 1).all().all()
    assert {"logit", "log_odds_ratio", "set_level_coefficient"} <= set(imp.trace)
    check_described(imp, tmp_path)


def test_a_table_alone_has_no_normal_part():
    model = jm.GeneralLocation().to_pymc(mixed_study()[["smokes", "job", "age"]])
    assert [variable.name for variable in model.free_RVs] == ["logit", "interaction"]


def test_too_many_completions_are_refused():
    data = pd.DataFrame(np.random.default_rng(3).integers(2, size=(3000, 13)), dtype=float)
    data.iloc[0] = np.nan
    with pytest.raises(jm.SpecificationError, match='backend="gibbs"'):
        jm.GeneralLocation().to_pymc(data)
