"""With one incomplete column, each sweep has an oracle: statsmodels, or the exact posterior."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import jointmi as jm
from tests.regressions.helpers import assert_mean, draws, run

N, MISSING, M = 3300, 300, 2000


def covariates(rng):
    return pd.DataFrame({"u": 50 + 10 * rng.standard_normal(N), "v": rng.integers(2, size=N)})


def check_slopes(imp, estimates, errors):
    slopes = imp.trace["slope"].to_numpy()[0]
    assert_mean(slopes, estimates)
    np.testing.assert_allclose(slopes.std(axis=0), errors, rtol=4 / np.sqrt(2 * M))


def check_shares(imp, x, chances):
    """Imputed levels follow the fitted probabilities, in each half of a predictor."""
    for half in (x["u"][:MISSING] < 50, x["u"][:MISSING] >= 50):
        levels = draws(imp, "y")[:, half, None] == np.arange(chances.shape[1])
        assert_mean(levels.mean(axis=1), chances[half].mean(axis=0))


def with_missing(x, y):
    return x.assign(y=pd.Series(y).mask(x.index < MISSING))


def test_norm_draws_the_least_squares_posterior():
    rng = np.random.default_rng(1)
    x = covariates(rng)
    y = 0.2 * x["u"] + 3 * x["v"] + 2 * rng.standard_normal(N)
    imp = run(with_missing(x, y), jm.FCS(), m=M)
    fit = sm.OLS(y[MISSING:], sm.add_constant(x)[MISSING:]).fit()
    assert imp.trace["slope_of"].values.tolist() == ["y ~ u", f"y ~ v[{1 - x['v'].mode()[0]}]"]
    sign = np.array([1, 1 - 2 * x["v"].mode()[0]])
    check_slopes(imp, sign * fit.params[1:], fit.bse[1:])
    predicted = fit.get_prediction(sm.add_constant(x)[:MISSING])
    errors = (draws(imp, "y") - predicted.predicted_mean) / predicted.se_obs
    assert_mean(errors.mean(axis=1), 0)
    assert_mean((errors**2).mean(axis=1), 1)


def test_norm_has_heavy_tails_in_a_small_sample():
    """Against the posterior predictive variance, by quadrature over the residual variance."""
    y = np.array([1.0, 2.5, 0.3, 4.0, 2.2, 1.1, 3.0, 2.6])
    drawn = draws(run(pd.DataFrame({"y": [*y, np.nan]}), jm.FCS(), m=20_000), "y")
    n, sd = len(y), np.linspace(0.01, 30, 30_000)
    posterior = stats.t.pdf(sd, 3) * sd ** (1 - n) * np.exp(-n / 2 / sd**2)
    posterior /= np.sqrt(100 + sd**2 / n)
    expected = np.average(sd**2 + 1 / (n / sd**2 + 1 / 100), weights=posterior)
    squares = ((drawn - y.mean()) / y.std()) ** 2
    assert_mean(squares.reshape(200, -1).mean(axis=1), expected)


@pytest.mark.parametrize("levels", [2, 3])
def test_polyreg_and_logreg_draw_the_exact_posterior_of_a_small_sample(levels):
    """By importance sampling, in so few rows that a normal at the mode is plainly wrong."""
    rng, seen, sweeps = np.random.default_rng(2), 35, 4000
    u = stats.zscore(rng.standard_normal(seen + 4))
    y = (np.outer(u, [0, 2, -2])[:, :levels] + rng.gumbel(size=(u.size, levels))).argmax(axis=1)
    y = np.argsort(np.argsort(-np.bincount(y[:seen])))[y]  # the commonest level is the reference
    data = pd.DataFrame({"u": u, "y": pd.Series(pd.Categorical(y)).mask(np.arange(u.size) >= seen)})
    imp = run(data, jm.FCS(), m=sweeps)

    def log_chances(points, at):
        utility = points[:, None, 0::2] + at[:, None] * points[:, None, 1::2]
        return special.log_softmax(np.pad(utility, [(0, 0), (0, 0), (1, 0)]), axis=2)

    def log_posterior(points):
        prior = stats.norm.logpdf(points, 0, [10, 2.5] * (levels - 1)).sum(axis=1)
        return prior + log_chances(points, u[:seen])[:, range(seen), y[:seen]].sum(axis=1)

    start = np.zeros(2 * levels - 2)
    mode = optimize.minimize(lambda point: -log_posterior(point[None])[0], start)
    wide = stats.multivariate_t(mode.x, 2 * mode.hess_inv, df=5, seed=rng)
    points = wide.rvs(100_000)
    weights = special.softmax(log_posterior(points) - wide.logpdf(points))
    slopes, exact = imp.trace["slope"].to_numpy()[0], points[:, 1::2]
    mean = weights @ exact

    def batches(values):
        return values.reshape(100, sweeps // 100, -1).mean(axis=1)

    for power in (1, 2, 3):
        assert_mean(batches((slopes - mean) ** power), weights @ (exact - mean) ** power)
    chances = np.tensordot(weights, np.exp(log_chances(points, u[seen:])), 1)
    assert_mean(batches(draws(imp, "y")[..., None] == np.arange(levels)), chances.ravel())
    with pytest.raises(AssertionError):
        assert_mean(batches(slopes), mode.x[1::2])


def test_polr_draws_around_the_maximum():
    rng = np.random.default_rng(3)
    x = covariates(rng)[["u"]].assign(w=rng.standard_normal(N))
    y = np.digitize(0.1 * (x["u"] - 50) - x["w"] + rng.logistic(size=N), [-2, -1.5, 1, 2.5])
    imp = run(with_missing(x, pd.Categorical(y, ordered=True)), jm.FCS(), m=M)
    fit = OrderedModel(y[MISSING:], x[MISSING:] - [50, 0], distr="logit").fit(
        method="newton", disp=0
    )
    assert "by polr" in " ".join(imp.notes)
    # The posterior mean lies a little beyond the maximum; importance sampling finds it.
    noise = rng.standard_normal((1000, 6))
    noise = np.r_[noise, -noise]
    points = fit.params.to_numpy() + noise @ np.linalg.cholesky(fit.cov_params()).T
    logs = [fit.model.loglike(point) for point in points] + (noise**2).sum(axis=1) / 2
    logs += points[:, 3:].sum(axis=1) - ((points[:, :2] * [10, 1] / 2.5) ** 2).sum(axis=1) / 2
    check_slopes(imp, special.softmax(logs) @ points[:, :2], fit.bse[:2])
    check_shares(imp, x, fit.predict(x[:MISSING] - [50, 0]).to_numpy())


@pytest.mark.parametrize("name", ["logreg", "polr"])
def test_a_rare_level_is_drawn_as_often_as_its_exact_posterior_says(name):
    """By quadrature. A normal posterior at the mode would draw it a third too often."""
    data = pd.DataFrame({"y": np.r_[1, np.zeros(99), np.full(1000, np.nan)]})
    chance = special.expit(logit := np.linspace(-40, 10, 5001))
    posterior = chance * (1 - chance) ** 99 * stats.norm.pdf(logit, 0, 10)
    shares = draws(run(data, jm.FCS(name), m=4000), "y").reshape(100, -1).mean(axis=1)
    assert_mean(shares, np.average(chance, weights=posterior))


def test_separated_levels_still_mix():
    rng = np.random.default_rng(7)
    data = pd.DataFrame(rng.standard_normal((150, 6))).add_prefix("x")
    y = pd.Series(pd.Categorical(data.to_numpy()[:, :5].argmax(axis=1))).mask(data.index < 15)
    imp = run(data.assign(y=y), jm.FCS(), m=4, chains=4, warmup=20, thin=200)
    assert imp.convergence()["ess_bulk"].min() > 150


@pytest.mark.parametrize("name", ["polyreg", "polr"])
def test_perfect_prediction_of_several_levels(name):
    rng = np.random.default_rng(4)
    used = np.arange(400) % 2
    dose = pd.Categorical(used * rng.integers(1, 4, 400), ordered=True)
    data = pd.DataFrame({"used": used, "dose": pd.Series(dose).mask(np.arange(400) < 80)})
    drawn = draws(run(data, jm.FCS(name), m=50), "dose")
    assert (drawn[:, ::2] == 0).mean() > 0.9
    assert (drawn[:, 1::2] == 0).mean() < 0.1


def test_bounds_truncate_the_draws():
    rng = np.random.default_rng(5)
    y = 10 + 2 * rng.standard_normal(20_000)
    data = pd.DataFrame({"y": np.append(y, np.full(500, np.nan))})
    drawn = draws(run(data, jm.FCS(jm.method("norm", bounds=(9, 14))), m=40), "y")
    assert 9 <= drawn.min() < drawn.max() <= 14
    low, high = (np.array([9, 14]) - y.mean()) / y.std()
    assert_mean(drawn.mean(axis=1), stats.truncnorm.mean(low, high, y.mean(), y.std()))


@pytest.mark.parametrize("low", [None, -5, 0, 0.5])
def test_bounds_are_in_the_units_of_the_data(low):
    y = np.exp(np.random.default_rng(6).standard_normal(200))
    data = pd.DataFrame({"y": np.append(y, np.full(100, np.nan))})
    model = jm.FCS(jm.method("norm", bounds=(low, 2)))
    drawn = draws(run(data, model, transform={"y": "log"}), "y")
    assert max(low or 0, 0) < drawn.min() < max(low or 0, 0) + 0.2
    assert 1.8 < drawn.max() <= 2
