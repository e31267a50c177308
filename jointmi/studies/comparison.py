"""The result of comparing methods on one data set."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from jointmi.analysis import Fits
from jointmi.errors import require_choice
from jointmi.notes import Note
from jointmi.pooling import Pooled, single_fit_table
from jointmi.pooling.pooled import basis_of
from jointmi.pooling.summary import Summary, format_table
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import (
    diagnosis_of,
)
from jointmi.studies import tipping
from jointmi.studies.procedure import Trouble
from jointmi.studies.tables import ordered_index, summarise_by_term

_SIGNIFICANCE = 0.05
_ROUNDING = 1e-6  # in standard errors; a smaller difference is the fitting routine's


@dataclass
class Entry:
    """How far one method got. Complete cases have `fits` alone.

    It is `own` unless it was given as a function or as finished imputations.
    """

    trouble: Trouble
    own: bool = True
    imputations: Imputations | None = None
    fits: Fits | None = None
    pooled: Pooled | None = None
    seconds: float = 0.0


class Comparison:
    """Several methods' analyses of one data set, as `compare` returns them.

    Attributes
    ----------
    table : DataFrame
        By ``(model, term)``, the columns of `Pooled.table`. The first model is "complete cases".
    runs : DataFrame
        By model: ``converged``, the largest ``r_hat``, the smallest ``ess_bulk``, ``warmup``,
        ``thin``, and the ``seconds`` taken to impute, fit and pool. What is not known of a
        function or of finished imputations is missing.
    differences : DataFrame
        By ``(term, model, other)``, for each pair of imputation models: the ``difference`` of the
        estimates, its ``mc_error``, its size in ``std_errors``, and a ``p_value`` adjusted for
        the number of rows by Bonferroni's rule. ``differs`` says whether that is under 0.05.
    imputations, pooled : dict
        By label, each model's `Imputations` and `Pooled`.
    failures : dict
        By label, the error of each method that failed.
    seed : int

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
    >>> models = {"joint": jm.LatentNormal(), "fcs": jm.FCS()}
    >>> jm.compare(data, "d ~ ob", "logistic", models=models, seed=1).runs["converged"].tolist()
    [True, True]
    """

    def __init__(self, entries: dict[Hashable, Entry], seed: int) -> None:
        self._entries, self.seed = entries, seed
        self.imputations = {k: e.imputations for k, e in entries.items() if e.imputations}
        self.pooled = {k: e.pooled for k, e in entries.items() if e.pooled}
        self.failures = {k: e.trouble.message for k, e in entries.items() if e.trouble.error}
        tables = {
            label: entry.pooled.table if entry.pooled else single_fit_table(entry.fits)
            for label, entry in entries.items()
            if entry.fits
        }
        keys = [(label, term) for label, table in tables.items() for term in table.index]
        self.table = pd.concat(tables.values()).set_axis(ordered_index(keys, ["model", "term"]))
        self.runs = pd.DataFrame(
            [_describe_run(imp, entries[k].seconds) for k, imp in self.imputations.items()],
            pd.Index(list(self.imputations), name="model", tupleize_cols=False),
        )
        self.differences = _differences(self.pooled)

    def summary(self, exponentiate: bool = False) -> Summary:
        """Return the comparison as text, term by term, which a notebook shows as a table.

        Parameters
        ----------
        exponentiate : bool
            Show odds, rate or hazard ratios in place of coefficients.
        """
        ratio = ratio_of(self) if exponentiate else None
        cells = format_table(self.table, 0.95, ratio).drop(columns="df")
        words = {True: "yes", False: "NO", None: "unknown"}
        verdicts = {k: words[imp.converged] for k, imp in self.imputations.items()}
        cells["Converged"] = [verdicts.get(label, "") for label, _ in cells.index]
        seconds = (self._entries[label].seconds for label, _ in cells.index)
        cells["Seconds"] = ["" if np.isnan(one) else f"{one:.1f}" for one in seconds]
        first = next(iter(self.pooled.values()))
        notes = [
            self._sizes(),
            *self._verdict(),
            *(f"{label} failed: {message}" for label, message in self.failures.items()),
            *(
                f"{'; '.join(map(str, k))}: {message}"
                for message, k in warnings_by_method(self).items()
            ),
        ]
        return summarise_by_term(
            basis_of(first).estimates.title or "Comparison of methods", cells, notes
        )

    def tipping_points(self, term: Hashable, null: float = 0.0) -> list[Any]:
        """Find where a term's 95% interval starts or ceases to include `null`.

        The models labelled by numbers, or by pairs of them, form the grid, and the limits of the
        interval are interpolated linearly along its lines.

        Parameters
        ----------
        term : label
        null : float
            On the scale of the coefficients.

        Returns
        -------
        list of float, or of pairs
            In increasing order; empty if the conclusion holds over the whole grid.
        """
        return [one.point for one in tipping.crossings(sensitivity_grid(self, term), null)]

    def tipping_table(self, term: Hashable, null: float = 0.0) -> pd.DataFrame:
        """Tabulate the `tipping_points` with their Monte Carlo errors.

        Returns
        -------
        DataFrame
            Each ``point``; the ``limit`` of the interval that meets `null` there; and the jackknife
            ``mc_error`` of the point's position. On a map, that is ``along`` the first parameter
            (0) or the second (1).
        """
        found = tipping.crossings(sensitivity_grid(self, term), null)
        return tipping.with_errors(found, self.pooled, term)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _sizes(self) -> str:
        sizes = {label: pooled.m for label, pooled in self.pooled.items()}
        drawn = any(not np.isnan(self._entries[label].seconds) for label in sizes)
        if len(set(sizes.values())) > 1:
            counts = ", ".join(f"{m} for '{label}'" for label, m in sizes.items())
            return f"Imputations: {counts}.{f' The seed was {self.seed}.' * drawn}"
        text = f"Each model drew {max(sizes.values())} imputations"
        return f"{text}, with seed {self.seed}." if drawn else f"{text}."

    def _verdict(self) -> list[str]:
        if self.differences.empty:
            return []
        differing = self.differences[self.differences["differs"]]
        if differing.empty:
            return ["No two imputation models differ by more than Monte Carlo error."]
        lines = ["Some imputation models differ by more than Monte Carlo error; see .differences."]
        for term, pairs in differing.groupby(level="term", sort=False):
            _, model, other = key = pairs["difference"].abs().idxmax()
            row = pairs.loc[key]
            lines.append(
                f"{term}: '{model}' less '{other}' is {row['difference']:.3g}, "
                f"or {abs(row['std_errors']):.2f} standard errors."
            )
        return lines


def warnings_by_method(comparison: Comparison) -> dict[Note, list[Hashable]]:
    """Return each warning once, with the methods that gave it."""
    labels: dict[Note, list[Hashable]] = {}
    for label, entry in comparison._entries.items():
        for message in entry.trouble.warnings:
            if message != entry.trouble.message:
                labels.setdefault(message, []).append(label)
    return labels


def methods_of(comparison: Comparison) -> list[Hashable]:
    """Return the label of every method that was tried, complete cases first."""
    return list(comparison._entries)


def own_runs(comparison: Comparison) -> dict[Hashable, Imputations]:
    """Return the imputations that the comparison drew itself, from models."""
    return {k: run for k, run in comparison.imputations.items() if comparison._entries[k].own}


def with_verdict(comparison: Comparison, converged: bool | None) -> list[Hashable]:
    """List the methods that converged, that did not, or for None, that left nothing to judge."""
    return [label for label, run in comparison.imputations.items() if run.converged == converged]


def terms_of(comparison: Comparison) -> list[Hashable]:
    """Return the terms that any method estimated."""
    return list(comparison.table.index.unique("term"))


def without_intercepts(comparison: Comparison) -> list[Any]:
    """Return the terms that are worth drawing."""
    estimates = basis_of(next(iter(comparison.pooled.values()))).estimates
    return estimates.without_intercepts(terms_of(comparison))


def ratio_of(comparison: Comparison) -> str:
    """Return what an exponentiated estimate is called."""
    return basis_of(next(iter(comparison.pooled.values()))).estimates.ratio or "exp(estimate)"


def sensitivity_grid(comparison: Comparison, term: Hashable) -> pd.DataFrame:
    """Return a term's rows for the models that are labelled by numbers or pairs, in order."""
    require_choice(term, terms_of(comparison), "term")
    return tipping.grid_of(comparison.pooled, term)


def _describe_run(imputations: Imputations, seconds: float) -> dict[str, Any]:
    return {
        "converged": imputations.converged,
        "r_hat": diagnosis_of(imputations)["r_hat"].max(),
        "ess_bulk": diagnosis_of(imputations)["ess_bulk"].min(),
        "warmup": np.nan if imputations.warmup is None else imputations.warmup,
        "thin": imputations.thin or np.nan,
        "seconds": seconds,
    }


def _differences(pooled: dict[Hashable, Pooled]) -> pd.DataFrame:
    """Test each pair of models by a paired t test over the imputations.

    Pairing allows for the correlation that a shared seed gives to models of the same kind. Unequal
    numbers of imputations have Welch's test.
    """
    draws: dict[Hashable, dict[Hashable, np.ndarray]] = {}
    for label, one in pooled.items():
        for term, values in zip(one.table.index, basis_of(one).estimates.values.T, strict=True):
            draws.setdefault(term, {})[label] = values
    keys = [(term, *pair) for term in draws for pair in itertools.combinations(draws[term], 2)]
    by_sizes: dict[tuple[int, int], list[int]] = {}
    for k, (term, a, b) in enumerate(keys):
        by_sizes.setdefault((draws[term][a].size, draws[term][b].size), []).append(k)
    difference, error, df = gaps = np.empty((3, len(keys)))
    for alike in by_sizes.values():
        pairs = [
            [draws[term][label] for label in pair] for term, *pair in map(keys.__getitem__, alike)
        ]
        gaps[:, alike] = _gaps(*map(np.array, zip(*pairs, strict=True)))
    errors = {label: one.table["std_error"].to_dict() for label, one in pooled.items()}
    scale = np.array([(errors[a][term] + errors[b][term]) / 2 for term, a, b in keys])
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(abs(difference) > _ROUNDING * scale, abs(difference) / error, 0.0)
        std_errors = difference / scale
    p_value = np.minimum(2 * stdtr(df, -statistic) * len(keys), 1.0)
    columns = {"difference": difference, "mc_error": error, "std_errors": std_errors}
    return pd.DataFrame(
        columns | {"p_value": p_value, "differs": p_value < _SIGNIFICANCE},
        ordered_index(keys, ["term", "model", "other"]),
    )


def _gaps(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the differences of two rows' means, their Monte Carlo errors, and the df of those."""
    samples = [one - other] if one.shape == other.shape else [one, other]
    sizes = np.array([[sample.shape[1]] for sample in samples])
    variances = np.array([sample.var(axis=1, ddof=1) for sample in samples]) / sizes
    total = variances.sum(axis=0)
    shares = np.divide(variances, total, out=np.ones_like(variances), where=total != 0)
    df = 1 / np.sum(shares**2 / (sizes - 1), axis=0)
    return one.mean(axis=1) - other.mean(axis=1), np.sqrt(total), df
