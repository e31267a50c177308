"""The function that turns m fits into one result."""

import numbers
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from jointmi.analysis import Fits
from jointmi.analysis.fits import estimates_of, regression_of
from jointmi.errors import DataError, SpecificationError, require_choice
from jointmi.notes import warn
from jointmi.pooling.inputs import read_estimates
from jointmi.pooling.pooled import Pooled
from jointmi.pooling.scales import SCALES


def pool(
    fits: Any,
    *,
    variances: Any = None,
    std_errors: Any = None,
    covariances: Any = None,
    df_complete: float | None = None,
    level: float = 0.95,
    transform: str | None = None,
) -> Pooled:
    """Combine the analyses of m completed data sets by Rubin's rules.

    Parameters
    ----------
    fits
        A `Fits` or its ``draws``; a list of statsmodels or lifelines fits; a tidy table with the
        columns ``term``, ``estimate`` and ``std_error``; or estimates, one scalar, vector or
        matrix for each imputation. Terms are matched by label.
    variances, std_errors, covariances : optional
        One of them goes with plain estimates, one entry for each imputation. Estimates with none
        are summarised by their median, quartiles and range.
    df_complete : float, optional
        The degrees of freedom had no value been missing. Default: the fits' own, which in a
        mixed model differ by term; else infinite.
    level : float
        Of the confidence intervals.
    transform : {"log", "logit", "fisher_z", "cloglog", "loglog"}, optional
        Pool on this scale. Estimates and variances are given, and come back, on their own.

    Returns
    -------
    Pooled

    Examples
    --------
    >>> pooled = pool([13, 14, 15, 16, 17], variances=[3, 4, 5, 6, 7])
    >>> pooled.table.loc["estimate", ["estimate", "total", "df"]].round(3).tolist()
    [15.0, 8.0, 28.444]
    """
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise SpecificationError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    if transform is not None:
        require_choice(transform, SCALES, "transform")
    spreads = {"variances": variances, "std_errors": std_errors, "covariances": covariances}
    estimates = read_estimates(fits, spreads)
    if len(estimates.values) < 2:
        raise DataError(
            "Pooling needs at least 2 imputations, and got m = 1: one data set says nothing of "
            "the variance between imputations."
        )
    estimates.require_valid()
    if df_complete is not None:
        if not isinstance(df_complete, numbers.Real) or not float(df_complete) > 0:
            raise SpecificationError(f"df_complete must be positive, not {df_complete!r}.")
        estimates = replace(
            estimates, df_complete=float(df_complete), df_origin="as given", term_df=None
        )
    elif not estimates.df_complete > 0:
        raise DataError(
            f"The fits have {estimates.df_complete:g} degrees of freedom ({estimates.df_origin}). "
            "Use fewer terms, or pass df_complete."
        )
    made_by_fit = isinstance(fits, Fits | xr.Dataset)  # which gave the other warnings
    for note in estimates.cautions if made_by_fit else estimates.notes:
        if note.warning:
            warn(note)
    return Pooled(
        estimates, level, transform, regression_of(fits) if isinstance(fits, Fits) else None
    )


def single_fit_table(fits: Fits, level: float = 0.95) -> pd.DataFrame:
    """Return the ordinary table of one fit, with the columns of `Pooled.table`.

    Intervals use t on the complete-data degrees of freedom; the missing-data columns are zero.
    """
    if fits.m != 1:
        raise SpecificationError(f"A single fit was expected, not {fits.m}.")
    return Pooled(estimates_of(fits), level).table
