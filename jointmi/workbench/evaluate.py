"""Scoring imputations against the values that `ampute` removed."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jointmi.data.dtypes import to_numbers
from jointmi.data.skip_patterns import skips_of
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.notes import Note, warn
from jointmi.sampling.imputations import (
    Imputations,
    assumptions_of,
    filled_columns,
)
from jointmi.workbench import scores
from jointmi.workbench.ampute import Amputation, first_difference

_SCORES = ["rmse", "mae", "bias", "correlation", "accuracy", "balanced_accuracy"]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How near imputations came to the truth. Made by `evaluate`.

    Attributes
    ----------
    table : DataFrame
        By column, over all imputations: the number of ``cells``; if continuous, its true ``sd``,
        ``rmse``, ``mae``, ``bias``, ``correlation``, and the ``coverage`` and mean ``width`` of the
        cells' intervals; otherwise ``accuracy``, ``balanced_accuracy`` and ``brier``. The rest are
        NaN.
    by_imputation : DataFrame
        The scores that need only one imputation, by ``(column, imputation)``.
    nominal_coverage : float
        What ``coverage`` should be: the least level of at least 95% that m draws allow, and the
        greatest that they allow if m is under 39.
    """

    table: pd.DataFrame
    by_imputation: pd.DataFrame
    nominal_coverage: float

    def _shown(self) -> tuple[pd.DataFrame, str]:
        table = self.table.dropna(axis=1, how="all")
        aim = f" Coverage should be near {self.nominal_coverage:.3f}."
        return table, "Scores at the removed values." + aim * ("coverage" in table)

    def __repr__(self) -> str:
        table, title = self._shown()
        return f"{title}\n\n{table.to_string(na_rep='', float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        table, title = self._shown()
        cells = table.to_html(border=0, na_rep="", float_format="{:.3g}".format)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{title}</p>{cells}</div>'


def evaluate(imputations: Imputations, amputation: Amputation) -> Evaluation:
    """Compare imputations with the truth, at the removed values only.

    RMSE and accuracy are best for methods that understate uncertainty, so read them beside
    ``coverage`` and ``brier``, which are not. A cell's interval runs from its k-th smallest draw
    to its k-th largest. If the truth is just another draw, that covers it with probability
    (m + 1 - 2k) / (m + 1), whatever the distribution. A follow-up item is scored only where its
    filter questions show that it applies.

    Parameters
    ----------
    imputations : Imputations
        Of ``amputation.data``, or of some of its columns.
    amputation : Amputation

    Returns
    -------
    Evaluation
        With ``table``, ``by_imputation`` and ``nominal_coverage``.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.cohort_study(300, seed=1)[["con1", "con2", "con3"]]
    >>> amputed = jm.ampute(data, columns="con1", rate=0.3, seed=1)
    >>> scores = jm.evaluate(jm.impute(amputed.data, jm.Normal(), m=40, seed=1), amputed)
    >>> bool(scores.table.loc["con1", "coverage"] > 0.85)
    True
    """
    if not (isinstance(imputations, Imputations) and isinstance(amputation, Amputation)):
        raise SpecificationError(
            "evaluate takes the result of impute and then that of ampute, not "
            f"{type(imputations).__name__} and {type(amputation).__name__}."
        )
    m = imputations.m
    overall, separate = [], []
    added = _added_rows(imputations, amputation)
    for label, rows in added.items():
        filled, truth = filled_columns(imputations)[label], amputation.truth[label].iloc[rows]
        draws = imputations.draws[filled.name].to_numpy().reshape(m, -1)
        draws = draws[:, np.searchsorted(filled.rows, rows)]
        if filled.levels is None:
            values, score = to_numbers(truth), _errors
            spread = scores.intervals(draws, values)
            spread["sd"] = np.nanstd(to_numbers(amputation.truth[label]))
        else:
            values, score = scores.level_codes(truth, filled.levels), _agreement
            spread = {"brier": scores.brier(draws, values)}
        overall.append({"cells": rows.size, **score(draws.ravel(), np.tile(values, m)), **spread})
        separate += [score(one, values) for one in draws]
    labels = pd.Index(list(added), name="column", tupleize_cols=False)
    pairs = pd.MultiIndex.from_product([labels, range(m)], names=["column", "imputation"])
    return Evaluation(
        pd.DataFrame(overall, labels, ["cells", "sd", *_SCORES, "coverage", "width", "brier"]),
        pd.DataFrame(separate, pairs, _SCORES),
        scores.nominal_coverage(m),
    )


def _added_rows(imputations: Imputations, amputation: Amputation) -> dict[Hashable, np.ndarray]:
    """Return the positions of the removed values in each column that was imputed."""
    added = {k: np.flatnonzero(mask) for k, mask in amputation.mask.items() if mask.any()}
    imputed = [label for label in added if label in filled_columns(imputations)]
    if not imputed:
        if not added:
            raise DataError("The amputation removed no values, so there is nothing to score.")
        raise DataError(
            f"The removed values, in {listing(added)}, were not imputed. Impute amputation.data, "
            "without excluding those columns."
        )
    data, truth = imputations.data[imputed], amputation.truth[imputed]
    if assumptions_of(imputations).time is not None:  # absent visits follow the given rows
        data = data.iloc[: len(truth)]
    problem = first_difference(data, truth)
    for label in imputed:
        if not np.isin(added[label], filled_columns(imputations)[label].rows).all():
            problem = problem or f"column {label!r} is missing in other rows"
    if problem:
        raise DataError(f"These are not imputations of amputation.data: {problem}.")
    if skipped := [label for label in added if label not in imputed]:
        warn(
            Note(
                f"The removed values in {listing(skipped)} were not imputed, so are not scored.",
                code="not_scored",
                columns=skipped,
            )
        )
    return _surely_asked(imputations, {label: added[label] for label in imputed})


def _surely_asked(
    imputations: Imputations, added: dict[Hashable, np.ndarray]
) -> dict[Hashable, np.ndarray]:
    """Keep the cells of follow-up items that every imputation drew, and none skipped."""
    for label, skip in skips_of(imputations.data, assumptions_of(imputations).applies).items():
        if label in added:
            added[label] = added[label][~(skip.skipped | skip.unsure)[added[label]]]
    if not any(rows.size for rows in added.values()):
        raise DataError("Every removed value was skipped, or is behind a missing filter question.")
    return {label: rows for label, rows in added.items() if rows.size}


def _errors(drawn: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    error = drawn - truth
    varies = np.ptp(drawn) > 0 and np.ptp(truth) > 0
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.abs(error).mean(),
        "bias": error.mean(),
        "correlation": np.corrcoef(drawn, truth)[0, 1] if varies else np.nan,
    }


def _agreement(drawn: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    right, sizes = np.bincount(truth, drawn == truth), np.bincount(truth)
    return {
        "accuracy": right.sum() / sizes.sum(),
        "balanced_accuracy": np.mean(right[sizes > 0] / sizes[sizes > 0]),
    }
