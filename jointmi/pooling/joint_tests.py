"""Tests that several coefficients are all zero: D1, D2 and D3."""

import textwrap
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.pooling.rubin import barnard_rubin, mean_and_deviations, within_and_between


@dataclass(frozen=True)
class JointTest:
    """An F test of a `hypothesis`, with `riv`, the average relative increase in variance."""

    method: str
    statistic: float
    df_num: int
    df_den: float
    p_value: float
    riv: float
    hypothesis: str = field(default="", compare=False)

    def __repr__(self) -> str:
        stated = textwrap.fill(f"Hypothesis: {self.hypothesis}", 100, subsequent_indent="  ")
        return f"{stated}\n{self.result}" if self.hypothesis else self.result

    @property
    def result(self) -> str:
        return (
            f"{self.method}: F({self.df_num}, {self.df_den:.5g}) = {self.statistic:.4g}, "
            f"p = {self.p_value:.3g}, riv = {self.riv:.3g}"
        )


def wald_d1(values: np.ndarray, covariances: np.ndarray, df_complete: float) -> JointTest:
    """Test the pooled estimates, taking the missing information to be equal across terms."""
    m, k = values.shape
    values, covariances = _standardised(values, covariances)
    mean = mean_and_deviations(values)[0]
    within, added = within_and_between(values, covariances)
    riv = np.trace(np.linalg.solve(within, added)) / k
    statistic = mean @ np.linalg.solve(within, mean) / (k * (1 + riv))
    return _f_test("D1", statistic, k, _d1_df(riv, k, m, df_complete), riv)


def wald_d2(values: np.ndarray, covariances: np.ndarray) -> JointTest:
    """Pool each imputation's Wald statistic."""
    m, k = values.shape
    values, covariances = _standardised(values, covariances)
    wald = (values * np.linalg.solve(covariances, values[:, :, None])[:, :, 0]).sum(axis=1)
    riv = (1 + 1 / m) * np.square(mean_and_deviations(np.sqrt(wald))[1]).sum() / (m - 1)
    statistic = (wald.mean() / k - (m + 1) / (m - 1) * riv) / (1 + riv)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv > 0 else np.inf
    return _f_test("D2", statistic, k, df, riv)


def likelihood_d3(regression: AnalysisModel, chosen: list[int]) -> JointTest:
    """Pool likelihood ratios, each taken at its own estimates and again at the pooled ones."""
    if regression.options.cov_type or regression.options.penalty:
        raise SpecificationError(
            "D3 compares plain likelihoods, which ignore cov_type and penalty; weights under 'cox' "
            "imply a cov_type. Use method='D1'."
        )
    m, k, terms = regression.encoding.completed.m, len(chosen), _whole_terms(regression, chosen)
    full = replace(regression, options=regression.options._replace(restricted=False))
    own, pooled = 2 * (_log_likelihoods(full) - _log_likelihoods(full.without(terms)))
    # The difference estimates a variance; by chance it can come out under zero.
    riv = max((m + 1) / (k * (m - 1)) * (own - pooled), 0.0)
    return _f_test("D3", pooled / (k * (1 + riv)), k, _large_sample_df(riv, k, m), riv)


def _whole_terms(regression: AnalysisModel, chosen: list[int]) -> list[str]:
    """Return the terms to leave out, so that these coefficients and no others are zero."""
    labels, loadings, intercepts = regression.equations
    uses = np.abs(loadings).sum(axis=0) > 0  # (term, coefficient)
    dropped = uses[:, chosen].any(axis=1)
    if regression.family.outcome == "ordinal" and any(labels[j] in intercepts for j in chosen):
        raise SpecificationError("D3 cannot leave out a threshold. Use method='D1'.")
    terms = [term for term, out in zip(regression.terms, dropped, strict=True) if out]
    if uses[dropped].sum() > len(chosen):
        raise SpecificationError(
            f"D3 leaves a term out for every level of the outcome. Name {listing(terms)} without "
            "a level, or use method='D1'."
        )
    return terms


def _log_likelihoods(regression: AnalysisModel) -> np.ndarray:
    """Return the mean log likelihood at each data set's own maximum, and at the mean of those."""
    m = regression.encoding.completed.m
    if regression.terms:
        results = [regression.solve(i) for i in range(m)]
        coefficients = np.array([result.estimate.values for result in results])
        variances = np.array([result.variances for result in results])
    elif regression.family.outcome == "number" or regression.components:
        raise SpecificationError("D3 must leave this model one term, such as the intercept.")
    else:
        coefficients = variances = np.empty((m, 0))
    means = mean_and_deviations(coefficients)[0], mean_and_deviations(variances)[0]
    likelihood, totals = regression.family.log_likelihood, np.zeros(2)
    for i in range(m):
        problem = regression.problem(i)
        totals += likelihood(problem, coefficients[i], variances[i]), likelihood(problem, *means)
    return totals / m


def _standardised(values: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rescale to unit variances, refusing covariances that cannot be inverted."""
    scale = np.sqrt(covariances.mean(axis=0).diagonal())
    if scale.all():
        covariances = covariances / np.outer(scale, scale)
    if np.linalg.eigvalsh(covariances).min() < 1e-12 or not scale.all():
        raise DataError(
            "The covariance of the tested terms is not positive definite. Test fewer terms."
        )
    return values / scale, covariances


def _large_sample_df(riv: float, k: int, m: int) -> float:
    """Return the denominator degrees of freedom of Li, Raghunathan and Rubin."""
    t = k * (m - 1)
    if riv < 1e-100:
        return np.inf
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    return t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2


def _d1_df(riv: float, k: int, m: int, df_complete: float) -> float:
    """Return Reiter's small-sample degrees of freedom, or Barnard and Rubin's where his fail."""
    if riv == 0:
        return df_complete
    if not np.isfinite(df_complete):
        return _large_sample_df(riv, k, m)
    t = k * (m - 1)
    if t > 4:
        a = riv * t / (t - 2)
        observed = df_complete * (df_complete + 1) / (df_complete + 3)
        c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
        if c2 > 0:
            correction = c1 / ((1 + a) ** 2 * c2) + (8 * c1 / c2 + 4) / ((1 + a) * c2)
            correction += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
            return 4 + 1 / (1 / c2 + a**2 * correction / (t - 4))
    observed = barnard_rubin(riv / (1 + riv), np.inf, df_complete)
    return 1 / (1 / _large_sample_df(riv, k, m) + 1 / observed)


def _f_test(method: str, statistic: float, k: int, df: float, riv: float) -> JointTest:
    statistic = max(float(statistic), 0.0)
    p_value = fdtrc(k, df, statistic) if df < 1e10 else chdtrc(k, k * statistic)
    return JointTest(method, statistic, k, float(df), float(p_value), float(riv))
