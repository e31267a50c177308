import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from examples.studies import after_imputing
from jointmi.sampling.diagnostics import arviz

RNG = np.random.default_rng(1)
FRAME = pd.DataFrame({"x": 50 + RNG.normal(size=8), "y": RNG.normal(size=8)})


def fits_of(estimates, spread):
    frames = [pd.DataFrame({"i": [i]}) for i in range(len(estimates))]
    return jm.fit(frames, lambda frame: (estimates[frame["i"][0]], spread))


def drawn(fits, draws=40_000):
    values = fits.posterior(draws, seed=1).posterior["coefficient"].to_numpy()
    return values.reshape(-1, values.shape[2])


def test_with_nothing_missing_it_is_the_exact_posterior_of_a_linear_model():
    line = stats.linregress(FRAME["x"], FRAME["y"])
    draws = drawn(jm.fit([FRAME] * 2, "y ~ x", "linear"))
    assert stats.kstest(draws[:, 1], stats.t(6, line.slope, line.stderr).cdf).pvalue > 0.001
    # The line at the mean of x is right only if the draws have the right covariance.
    centre = stats.t(6, FRAME["y"].mean(), line.stderr * FRAME["x"].std(ddof=0))
    assert stats.kstest(draws @ [1, FRAME["x"].mean()], centre.cdf).pvalue > 0.001


def test_the_draws_and_the_plot_are_of_the_mixture():
    centres = np.where(np.arange(100) < 80, 0.0, 6.0)
    fits = fits_of([{"b": centre} for centre in centres], np.eye(1))

    def cdf(x):
        return 0.8 * stats.norm.cdf(x) + 0.2 * stats.norm.cdf(x - 6)

    assert stats.kstest(drawn(fits)[:, 0], cdf).pvalue > 0.001
    density, _, interval, rubin = jm.plot.posterior(fits).axes[0].lines
    assert np.trapezoid(*density.get_data()[::-1]) == pytest.approx(0.998, abs=1e-4)
    assert cdf(np.array(interval.get_xdata())) == pytest.approx([0.025, 0.5, 0.975])
    row = jm.pool(fits).table.loc["b", ["conf_low", "estimate", "conf_high"]]
    assert rubin.get_xdata() == pytest.approx(row.to_numpy())


def test_arviz_takes_it_and_counts_imputations():
    data = jm.datasets.endometrial()[["d", "ob", "age"]]
    imp = jm.impute(data, jm.FCS(), m=100, warmup=20, thin=4, seed=1, n_jobs=1)
    fits = jm.fit(imp, "d ~ ob", "logistic")
    result, az = fits.posterior(seed=1), arviz()
    assert result.posterior["imputation"].to_numpy().ravel()[::40].tolist() == list(range(100))
    assert np.array_equal(
        result.posterior["coefficient"], fits.posterior(seed=1).posterior["coefficient"]
    )
    summary, table = az.summary(result, round_to=6), jm.pool(fits).table
    assert summary["sd"].astype(float).tolist() == pytest.approx(
        table["std_error"].tolist(), rel=0.05
    )
    assert summary["mcse_mean"].astype(float).tolist() == pytest.approx(
        table["mc_error"].tolist(), rel=0.5
    )


def test_few_imputations_are_warned_of():
    estimates = [{"b": value} for value in RNG.normal(size=100)]
    for use in jm.Fits.posterior, jm.plot.posterior:
        with pytest.warns(jm.JointMIWarning, match="only 20 imputations.*m=100") as caught:
            use(fits_of(estimates[:20], np.eye(1)))
        assert caught[0].message.args[0].code == "few_imputations"
    with warnings.catch_warnings(action="error"):
        fits_of(estimates, np.eye(1)).posterior()


def test_what_has_no_posterior_is_refused():
    estimates = [{"a": 1.0, "b": 2.0}] * 2
    with pytest.raises(jm.SpecificationError, match="only variances"):
        fits_of(estimates, {"a": 1.0, "b": 1.0}).posterior()
    with pytest.raises(jm.SpecificationError, match="estimates alone"):
        jm.fit([FRAME] * 2, lambda frame: frame.mean()).posterior()
    with pytest.raises(jm.SpecificationError, match="draws must be a whole number"):
        fits_of(estimates, np.eye(2)).posterior(0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_it_agrees_with_the_trace_of_a_fully_bayesian_fit():
    table = after_imputing.posterior(400)
    trace, mixture = (table.xs(name, level=2) for name in ("trace", "mixture"))
    # A mode is not a mean, so the logistic fits differ by more than Monte Carlo error, 0.04.
    assert (abs(mixture["mean"] - trace["mean"]) < 0.25 * trace["sd"]).all()
    assert mixture["sd"].tolist() == pytest.approx(trace["sd"].tolist(), rel=0.1)
