"""Pooling imputations of bootstrap resamples (von Hippel and Bartlett 2021)."""

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from jointmi.analysis.estimates import Estimates
from jointmi.errors import listing
from jointmi.notes import Note, record
from jointmi.pooling.rubin import observed_df
from jointmi.pooling.summary import Summary, format_table, summarise

_MOST_MISSING = 0.9  # the share is a ratio of two estimates, which noise alone can take to 1


class Bootstrap:
    """An analysis whose variances come from resampling before imputation. Made by `bootstrap`.

    Attributes
    ----------
    table : DataFrame
        By term, with the columns of `Pooled.table`. ``between`` is the variance between the
        imputations of one resample, and ``within`` is the rest of ``total``.
    estimates : DataFrame
        Every fit's, by ``(resample, imputation)``.
    resamples, m, seed : int
        The resamples that gave a result, and the imputations of each.
    notes : list of Note
    """

    def __init__(
        self,
        values: np.ndarray,
        pilot: Estimates,
        seed: int,
        notes: list[Note],
        units: float = np.inf,
    ) -> None:
        self.resamples, self.m, self.seed = values.shape[0], values.shape[1], seed
        self._title, self._ratio, self.notes = pilot.title, pilot.ratio, notes
        terms = pd.Index(pilot.terms, name="term", tupleize_cols=False)
        index = pd.MultiIndex.from_product(
            map(range, values.shape[:2]), names=["resample", "imputation"]
        )
        self.estimates = pd.DataFrame(values.reshape(len(index), -1), index, terms)
        df_complete = np.minimum(pilot.df_of(np.eye(len(terms), dtype=bool)), max(units - 1, 1))
        self.table, drowned = _table(values, terms, df_complete)
        if drowned:
            text = (
                f"{self.resamples:,} resamples are too few for {listing(drowned)}: they differ "
                "no more than the imputations of one do, so a cautious variance is given. Raise "
                "`resamples`."
            )
            record(self.notes, Note(text, code="few_resamples", warning=True))

    def summary(self, exponentiate: bool = False) -> Summary:
        """Return the table as text, which a notebook shows as a table, with every warning.

        Parameters
        ----------
        exponentiate : bool
            Show odds, rate or hazard ratios in place of coefficients.
        """
        ratio = (self._ratio or "exp(estimate)") if exponentiate else None
        method = (
            f"{self.resamples:,} bootstrap resamples, each imputed {self.m} times (von Hippel and "
            "Bartlett 2021). FMI: fraction of missing information."
        )
        return summarise(
            self._title or "Bootstrap estimates",
            format_table(self.table, 0.95, ratio),
            [method, *(note for note in self.notes if not note.warning)],
            [note for note in self.notes if note.warning],
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _table(
    values: np.ndarray, terms: pd.Index, df_complete: np.ndarray
) -> tuple[pd.DataFrame, list]:
    """Return the table of (resample, imputation, term), and the terms with no variance between."""
    b, m, _ = values.shape
    estimate = values.mean(axis=(0, 1))
    across, inside = (
        m * values.mean(axis=1).var(axis=0, ddof=1),
        values.var(axis=1, ddof=1).mean(axis=0),
    )
    drowned = (across <= inside) & (inside > 0)
    total = (1 + 1 / b) * (across - inside) / m + inside / (b * m)
    total = np.where(drowned, (1 + 1 / b) * inside / m, total)
    noise = ((b + 1) / (b * m) * across) ** 2 / (b - 1) + inside**2 / (b * m**2 * (m - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        df = np.where(drowned | (total == 0), b - 1, total**2 / noise)
        error, share = np.sqrt(total), np.nan_to_num(np.minimum(inside / total, 1))
        statistic, riv = np.where(estimate == 0, 0.0, estimate / error), share / (1 - share)
    # More resamples add nothing to what the rows or clusters tell of a variance.
    observed = observed_df(share.clip(max=_MOST_MISSING), df_complete)
    df = np.maximum(1 / (1 / df + 1 / observed), np.minimum(df, 1))
    reach = error * stdtrit(df, 0.975)
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "df": df,
        "p_value": 2 * stdtr(df, -np.abs(statistic)),
        "conf_low": estimate - reach,
        "conf_high": estimate + reach,
        "within": total * (1 - share),
        "between": inside,
        "total": total,
        "riv": riv,
        "missing_share": share,
        "fmi": share,
        "mc_error": np.sqrt(across / (b * m)),
    }
    return pd.DataFrame(columns, terms), terms[drowned].tolist()
