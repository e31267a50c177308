import numpy as np
import pytest
from scipy import special, stats

from jointmi.numerics import draws, linalg
from jointmi.numerics.jit.compiling import kernel

N = 100_000


@kernel
def many_between(rng, low, high, out):
    for i in range(out.size):
        out[i] = draws.normal_between(rng, low, high)


@kernel
def many_polya_gamma(rng, tilt, out):
    for i in range(out.size):
        out[i] = draws.polya_gamma(rng, tilt)


@kernel
def many_poisson(rng, mean, out):
    for i in range(out.size):
        out[i] = draws.poisson(rng, mean)


@pytest.mark.parametrize("mean", [0.05, 3.0, 9.9, 10.0, 40.0, 1e6])
def test_poisson_has_its_distribution(mean):
    out, rng = np.empty(N), np.random.default_rng(1)
    many_poisson(rng, mean, out)
    uniform = stats.poisson.cdf(out, mean) - rng.random(N) * stats.poisson.pmf(out, mean)
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-np.inf, np.inf),
        (-1, np.inf),
        (0.3, np.inf),
        (0.6, np.inf),
        (40, np.inf),
        (-np.inf, -8),
        (-0.5, 0.7),
        (-3, 1),
        (1, 1.5),
        (1, 4),
        (-30.001, -30),
    ],
)
def test_truncated_normal_has_its_distribution_far_into_the_tails(low, high):
    out = np.empty(N)
    many_between(np.random.default_rng(1), float(low), float(high), out)
    assert stats.kstest(out, stats.truncnorm(low, high).cdf).pvalue > 1e-4


@pytest.mark.parametrize("tilt", [0.0, -1.0, 3.0, 3.3, 12.0, 2000.0])
def test_polya_gamma_has_its_laplace_transform(tilt):
    out = np.empty(4 * N)
    many_polya_gamma(np.random.default_rng(2), tilt, out)

    def log_cosh(x):
        return np.logaddexp(x, -x)

    for t in np.array([0.2, 1.0, 4.0]) / out.mean():
        exact = np.exp(log_cosh(tilt / 2) - log_cosh(np.sqrt(tilt**2 / 4 + t / 2)))
        sample = np.exp(-t * out)
        assert abs(sample.mean() - exact) < 4 * stats.sem(sample)


def test_normal_quantile_and_interval_match_scipy():
    for p in (1e-9, 0.015, 0.4, 0.5, 0.93):
        assert draws.normal_quantile(p) == pytest.approx(special.ndtri(p), abs=1e-9)
    for low, high in ((-1, 2), (8, 9), (-np.inf, -50), (60, 60.01), (3, np.inf)):
        far, near = special.log_ndtr(sorted([-low, -high]) if low > 0 else [low, high])
        exact = near + np.log1p(-np.exp(far - near))
        assert draws.log_normal_interval(float(low), float(high)) == pytest.approx(exact, abs=1e-5)


def test_choice_follows_the_weights_however_large_their_logs():
    rng, weights = np.random.default_rng(3), np.array([0.1, 0.6, 0.3])
    chosen = [draws.choose_by_log_weight(rng, np.log(weights) + 900, 3) for _ in range(5000)]
    assert stats.chisquare(np.bincount(chosen), 5000 * weights).pvalue > 1e-4


def test_linear_algebra_matches_numpy():
    root = np.random.default_rng(4).standard_normal((9, 5))
    matrix = root.T @ root
    factor, vector = matrix.copy(), root[0].copy()
    linalg.cholesky(factor, 5)
    linalg.solve_lower(factor, vector, 5)
    linalg.solve_upper(factor, vector, 5)
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(matrix))
    np.testing.assert_allclose(vector, np.linalg.solve(matrix, root[0]))
