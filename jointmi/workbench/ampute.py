"""Removing values on purpose, so that imputations can be checked against the truth."""

import math
import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from jointmi.data.columns import encode_column
from jointmi.data.designs import as_labels
from jointmi.data.dtypes import blank_table, is_missing
from jointmi.data.encoding import as_frame
from jointmi.data.kinds import infer_kind
from jointmi.errors import DataError, SpecificationError, listing, require_choice, require_count


@dataclass(frozen=True, eq=False, repr=False)
class Amputation:
    """A frame with some values removed, beside the frame that it was made from.

    `ampute` returns one. Build it yourself to use a mechanism of your own.

    Parameters
    ----------
    data : DataFrame
        The frame to impute.
    truth : DataFrame
        The same rows and columns before the values were removed. It may be incomplete too.

    Examples
    --------
    >>> import pandas as pd
    >>> truth = pd.DataFrame({"x": [1.0, None, 3.0]})
    >>> Amputation(truth.mask(truth > 2), truth).mask["x"].tolist()
    [False, False, True]
    """

    data: pd.DataFrame
    truth: pd.DataFrame

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_frame(self.data))
        object.__setattr__(self, "truth", as_frame(self.truth))
        if difference := first_difference(self.data, self.truth):
            raise DataError(
                f"data must be truth with some values made missing, but {difference}. "
                "The order is Amputation(data, truth)."
            )

    @property
    def mask(self) -> pd.DataFrame:
        """True at the removed values, and False at those that `truth` lacks too."""
        return blank_table(self.data) & ~blank_table(self.truth).to_numpy()

    def __repr__(self) -> str:
        added = self.mask.sum()
        where = ", ".join(f"{label} ({count:,})" for label, count in added[added > 0].items())
        rows, columns = self.data.shape
        return (
            f"Amputation of {rows:,} rows and {columns} columns\n"
            f"  Values removed   {where or 'none'}\n"
            f"  Already missing  {blank_table(self.truth).to_numpy().sum():,}"
        )


def first_difference(data: pd.DataFrame, truth: pd.DataFrame) -> str | None:
    """Say how `data` differs from `truth` other than by lacking more values, if it does."""
    if not data.columns.equals(truth.columns):
        return f"one has the columns {listing(data.columns)} and the other {listing(truth.columns)}"
    if not data.index.equals(truth.index):
        return "their row labels differ"
    for label, column in data.items():
        rows = np.flatnonzero(~is_missing(column))
        ours, theirs = column.iloc[rows], truth[label].iloc[rows]
        differs = is_missing(theirs)
        if not differs.any():
            differs = ours.to_numpy() != theirs.to_numpy()
        if differs.any():
            return f"column {label!r} differs at row positions {listing(rows[differs])}"
    return None


def ampute(
    data: Any,
    *,
    columns: Any,
    rate: float | Mapping[Hashable, float],
    mechanism: str = "MCAR",
    by: Any = None,
    tail: str = "right",
    seed: int | np.random.Generator | None = None,
) -> Amputation:
    """Make some observed values missing, by a known mechanism.

    Each value is removed independently, with log odds ``a + s`` in the right tail, ``a - s`` in
    the left or ``a + |s|`` in both. The score `s` is 0 under MCAR, the standardised sum of the
    standardised `by` columns under MAR, and the standardised column itself under MNAR.

    Levels count as 0, 1, 2 and so on, in their own order. The intercept `a` is solved for, to
    give `rate` in expectation.

    Parameters
    ----------
    data : DataFrame
        Never changed. Values that are already missing are kept apart from the removed ones.
    columns : column label or list of them
        Where to remove values. NumPy integers and booleans become their nullable dtypes.
    rate : float, or dict of them by column
        The expected share of each column's observed values to remove.
    mechanism : {"MCAR", "MAR", "MNAR"}
    by : column label, list of them, or dict, optional
        Under MAR, the columns that drive missingness; a missing value counts as the mean. A dict
        gives each one's log odds per standard deviation, and the sum is then not rescaled.
    tail : {"right", "left", "both"}
        Whether high, low or extreme scores go missing most.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()
    >>> amputed = jm.ampute(data, columns="hyp", rate=0.2, mechanism="MAR", by="age", seed=1)
    >>> bool(amputed.data["hyp"].isna().equals(amputed.mask["hyp"]))
    True
    """
    truth = as_frame(data).copy()
    rates = _read_rates(truth, as_labels(columns), rate)
    _check_mechanism(truth, rates, mechanism, by, tail)
    if not (seed is None or isinstance(seed, np.random.Generator)):
        require_count(seed, "seed", 0)
    rng, amputed = np.random.default_rng(seed), truth.copy()
    shared = _score_of(truth, by) if mechanism == "MAR" else np.zeros(len(truth))
    for label, share in rates.items():
        score = _standard_scores(truth[label]) if mechanism == "MNAR" else shared
        score = {"right": score, "left": -score, "both": np.abs(score)}[tail]
        observed = np.flatnonzero(~is_missing(truth[label]))
        lost = observed[rng.random(observed.size) < _chances(score[observed], share)]
        amputed.isetitem(truth.columns.get_loc(label), without(truth[label], lost))
    return Amputation(amputed, truth)


def _read_rates(frame: pd.DataFrame, labels: tuple, rate: Any) -> dict[Hashable, float]:
    if not labels:
        raise SpecificationError("columns is empty. Name the columns that should lose values.")
    for label in labels:
        require_choice(label, frame.columns, "column in columns:")
        if is_missing(frame[label]).all():
            raise DataError(f"Column {label!r} has no observed value to remove.")
    rates = rate if isinstance(rate, Mapping) else dict.fromkeys(labels, rate)
    if set(rates) != set(labels):
        raise SpecificationError(
            f"rate must have one entry for each of {listing(labels)}, not for {listing(rates)}."
        )
    for share in rates.values():
        if not (isinstance(share, numbers.Real) and 0 <= float(share) < 1):
            raise SpecificationError(
                f"rate must be at least 0 and under 1, such as 0.2 for 20%, not {share!r}."
            )
    return {label: float(rates[label]) for label in labels}


def _check_mechanism(
    frame: pd.DataFrame, targets: Mapping, mechanism: str, by: Any, tail: str
) -> None:
    require_choice(mechanism, ["MCAR", "MAR", "MNAR"], "mechanism")
    require_choice(tail, ["right", "left", "both"], "tail")
    drivers = as_labels(by)
    if mechanism == "MAR" and not drivers:
        raise SpecificationError("MAR needs by=, the columns that missingness depends on.")
    if mechanism != "MAR" and drivers:
        raise SpecificationError(
            f'by has no meaning under {mechanism}. Pass mechanism="MAR", or leave by out.'
        )
    if mechanism == "MCAR" and tail != "right":
        raise SpecificationError("MCAR has no tail. Choose MAR or MNAR, or leave tail out.")
    for label in drivers:
        require_choice(label, frame.columns, "column in by:")
        if label in targets:
            raise SpecificationError(
                f"Column {label!r} is in both columns and by, so missingness would depend on "
                "values that go missing, which is not MAR. Take it out of one."
            )


def _score_of(frame: pd.DataFrame, by: Any) -> np.ndarray:
    """Combine the columns that drive MAR."""
    scores = np.array([_standard_scores(frame[label]) for label in dict.fromkeys(as_labels(by))])
    if isinstance(by, Mapping):
        if not all(isinstance(w, numbers.Real) and math.isfinite(w) for w in by.values()):
            raise SpecificationError(f"The weights in by must be finite numbers, not {by!r}.")
        return np.array(list(by.values()), float) @ scores
    total = scores.sum(axis=0)
    if total.std() < 1e-8:
        raise DataError(
            f"Columns {listing(as_labels(by))} cancel out, so their sum cannot drive missingness. "
            "Give by as a dict of weights."
        )
    return total / total.std()


def _standard_scores(series: pd.Series) -> np.ndarray:
    """Standardise values, or level codes, with 0 where missing."""
    kind = infer_kind(series)[0]
    if kind in ("constant", "identifier"):
        raise DataError(
            f"Missingness cannot depend on {series.name!r}, whose kind is {kind}. "
            "Choose another column, or MCAR."
        )
    values = encode_column(series, "", kind)[1]
    return np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))


def _chances(score: np.ndarray, rate: float) -> np.ndarray:
    """Return expit(a + score), with the `a` that makes its mean equal `rate`."""
    from scipy.optimize import brentq

    if rate == 0:
        return np.zeros(score.size)
    bracket = logit(rate) - score.max() - 1, logit(rate) - score.min() + 1
    return expit(brentq(lambda a: expit(a + score).mean() - rate, *bracket) + score)


def without(series: pd.Series, rows: np.ndarray) -> pd.Series:
    """Return a copy with missing values at these positions, in a dtype that can hold them."""
    if series.iloc[:2].shift().dtype != series.dtype:
        series = series.convert_dtypes()
    source = np.arange(len(series))
    source[rows] = -1
    return pd.Series(series.array.take(source, allow_fill=True), series.index, series.dtype)
