"""The result of fitting one analysis to every imputation."""

from functools import cached_property
from typing import Any

import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.estimates import Estimates
from jointmi.analysis.posterior import draw_posterior
from jointmi.errors import listing
from jointmi.sampling import diagnostics


class Fits:
    """One analysis of every completed data set, as `fit` returns it. Pass it to `pool`.

    Attributes
    ----------
    draws : xarray.Dataset
        ``estimate (chain, draw, term)`` and ``covariance (chain, draw, term, term2)``.
    m : int
        The number of fits.
    notes : list of Note
        What was left out or chosen, and every warning given.

    Examples
    --------
    >>> import jointmi as jm
    >>> frames = [jm.datasets.matched_study(50, rate=0, seed=seed) for seed in range(3)]
    >>> jm.fit(frames, "d ~ xconA + xconB", "clogit", groups="set").draws["estimate"].shape
    (1, 3, 2)
    """

    def __init__(
        self, estimates: Estimates, shape: tuple[int, int], regression: AnalysisModel | None = None
    ) -> None:
        self._estimates, self._shape, self._regression = estimates, shape, regression
        self.m = len(estimates.values)
        self.notes = estimates.notes

    @cached_property
    def draws(self) -> Any:
        return self._estimates.to_dataset(self._shape)

    def convergence(self) -> pd.DataFrame:
        """Tabulate ``r_hat``, ``ess_bulk`` and ``ess_tail`` of each estimate, worst R-hat first.

        These rest on only m draws, so they are noisy. They are NaN under four draws a chain and
        for an estimate that never varies, and R-hat is NaN for one chain.
        """
        values = self._estimates.values.T.reshape(-1, *self._shape)
        columns = {
            "r_hat": diagnostics.r_hat(values),
            "ess_bulk": diagnostics.ess(values),
            "ess_tail": diagnostics.ess(values, "tail"),
        }
        table = pd.DataFrame(columns, pd.Index(self._estimates.terms, name="term"))
        return table.sort_values("r_hat", ascending=False)

    def to_arviz(self) -> Any:
        """Return ArviZ's container, with each imputation's ``estimate`` as ``posterior``.

        Its spread is that between imputations alone: take intervals from `pool`, or from
        `posterior`.
        """
        return diagnostics.container(posterior=self.draws[["estimate"]])

    def posterior(self, draws: int = 1000, *, seed: Any = None) -> Any:
        """Draw from the posterior of the coefficients, and return ArviZ's container.

        It is the mixture, over the imputations, of a t distribution about each fit's estimates,
        with its covariance and the complete-data degrees of freedom. With fewer than 100
        imputations it is rough, and warns.

        Parameters
        ----------
        draws : int
            For each chain of the imputations.
        seed : int or Generator, optional

        Returns
        -------
        InferenceData or DataTree
            Its ``posterior`` has ``coefficient (chain, draw, term)``. The coordinate ``imputation``
            says which fit each draw is about.

        Examples
        --------
        >>> import jointmi as jm
        >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], m=100, seed=1)
        >>> jm.fit(imp, "d ~ ob", "logistic").posterior(500).posterior["coefficient"].shape
        (4, 500, 2)
        """
        drawn = draw_posterior(self._estimates, self._shape, draws, seed)
        return diagnostics.container(posterior=drawn)

    def __len__(self) -> int:
        return self.m

    def __repr__(self) -> str:
        heading = f"{self.m} fits. {self._estimates.title}".rstrip()
        return "\n".join([heading, f"Terms: {listing(self._estimates.terms, 12)}", *self.notes])


def estimates_of(fits: Fits) -> Estimates:
    """Return every data set's estimates, with what must be said beside them."""
    return fits._estimates


def regression_of(fits: Fits) -> AnalysisModel | None:
    """Return the regression that was fitted, if the analysis was a formula."""
    return fits._regression
