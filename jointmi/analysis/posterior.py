"""The posterior of an analysis's coefficients, as a mixture over the imputations.

Given one completed data set they are taken as t about its estimates, on the complete-data degrees
of freedom. That is exact for a linear model with flat priors, and otherwise holds in large samples.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri, stdtr, stdtrit

from jointmi.analysis.estimates import Estimates
from jointmi.errors import (
    ConvergenceWarning,
    DataError,
    SpecificationError,
    require_count,
    require_memory,
)
from jointmi.notes import Note, warn
from jointmi.sampling.driver import resolve_seed
from jointmi.sampling.protocol import meaning

_LEAST_IMPUTATIONS = 100
_NORMAL = 1e9  # degrees of freedom
_DESCRIPTION = "The analysis's coefficients, drawn about the estimates of each imputation in turn."


def draw_posterior(
    estimates: Estimates, shape: tuple[int, int], draws: int, seed: Any
) -> xr.Dataset:
    """Do as `Fits.posterior` does. A chain's draws follow its imputations, in equal runs."""
    require_count(draws, "draws")
    (chains, length), terms = shape, len(estimates.terms)
    spread, df = _spread_and_df(estimates)
    if spread.ndim == 2 and terms > 1:
        raise SpecificationError(
            "Joint draws need the covariances between terms, and the analysis gave only variances. "
            "Have it return a fitted model, or (estimates, covariance)."
        )
    require_memory(32 * chains * draws * terms, f"{draws:,} draws a chain", "Ask for fewer.")
    rng = np.random.default_rng(resolve_seed(seed))
    warn_of_doubts(estimates)
    source = length * np.arange(chains)[:, None] + np.arange(draws) * length // draws
    errors = rng.standard_normal((chains, draws, terms))
    for i in np.unique(source):
        errors[source == i] = errors[source == i] @ _root(spread[i].reshape(terms, terms)).T
    # Terms that differ in their degrees of freedom take the same quantile of their own scales.
    distinct, own = np.unique(df, return_inverse=True)
    errors *= np.sqrt(distinct / chdtri(distinct, 1 - rng.random((chains, draws, 1))).clip(1e-300))[
        ..., own
    ]
    values = estimates.values[source] + errors
    said = meaning(_DESCRIPTION, "the analysis's other terms")
    coordinates = {
        "chain": np.arange(chains),
        "draw": np.arange(draws),
        "term": list(map(str, estimates.terms)),
    }
    return xr.Dataset(
        {"coefficient": (("chain", "draw", "term"), values, said)},
        coordinates | {"imputation": (("chain", "draw"), source)},
        {"analysis": estimates.title},
    )


def warn_of_doubts(estimates: Estimates) -> None:
    """Warn of a mixture that has too few parts, or whose parts cannot be trusted."""
    m = len(estimates.values)
    for note in (note for note in estimates.cautions if note.warning):
        warn(note)
    if m < _LEAST_IMPUTATIONS and np.ptp(estimates.values, axis=0).any():
        text = (
            f"The posterior is a mixture over only {m} imputations, so its tails are rough and its "
            f"intervals tend to be too short. Impute with m={_LEAST_IMPUTATIONS} or more, or take "
            "intervals from jm.pool."
        )
        warn(Note(text, code="few_imputations", warning=True))
    if estimates.provenance and (run := estimates.provenance.judgement()).converged is False:
        warn(Note(run.verdict, code="not_converged", warning=True), ConvergenceWarning)


class Marginal:
    """One coefficient's posterior, computed and not drawn."""

    def __init__(self, estimates: Estimates, j: int) -> None:
        self._df = _spread_and_df(estimates)[1][j]
        assert estimates.variances is not None
        self._centres, self._scales = estimates.values[:, j], np.sqrt(estimates.variances[:, j])
        if not self._scales.all():
            raise DataError(f"{estimates.terms[j]!r} has no variance, so it has no density.")

    def density(self, at: np.ndarray) -> np.ndarray:
        """Return the density at some points."""
        from scipy.stats import t

        return np.mean(t.pdf(at[:, None], self._df, self._centres, self._scales), axis=1)

    def quantile(self, share: float) -> float:
        """Return the point that has this share of the posterior under it."""
        from scipy.optimize import brentq

        each, margin = self._centres + self._scales * stdtrit(self._df, share), self._scales.max()

        def excess(point: float) -> float:
            return np.mean(stdtr(self._df, (point - self._centres) / self._scales)) - share

        return brentq(excess, each.min() - margin, each.max() + margin, xtol=1e-9 * margin)


def _spread_and_df(estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
    if estimates.spread is None:
        raise SpecificationError(
            "A posterior needs variances, and the analysis gave estimates alone. Have it return a "
            "fitted model, or (estimates, covariance)."
        )
    df = estimates.df_of(np.eye(len(estimates.terms), dtype=bool))
    if not (df > 0).all():
        raise DataError(
            f"The fits have {df.min():g} degrees of freedom ({estimates.df_origin}). Use fewer "
            "terms."
        )
    return estimates.spread, np.minimum(df, _NORMAL)


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return a square root of a covariance, which may be singular and in any units."""
    scales = np.sqrt(covariance.diagonal())
    safe = np.where(scales > 0, scales, 1)
    sizes, directions = np.linalg.eigh(covariance / np.outer(safe, safe))
    return scales[:, None] * (directions * np.sqrt(sizes.clip(0))) @ directions.T
