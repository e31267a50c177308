"""The factor model's trace. It follows what is identified, and so never a loading."""

import numpy as np
import xarray as xr

from jointmi.errors import listing
from jointmi.joint.factor.problem import Problem
from jointmi.joint.factor.records import DUMMIES, ORDERED, UNORDERED, Chain
from jointmi.sampling.protocol import meaning

_MOST_PAIRS = 50
_SCALE = (
    "A number is on the scale of any transform. An ordered column is its latent normal, in units "
    "of its standard deviation."
)


class Trace:
    """Records, for each incomplete column that is not nominal, its moments given the regressors."""

    def __init__(self, problem: Problem, loadings: np.ndarray, analysed: list[int]) -> None:
        """Rough `loadings` choose the pairs. `analysed` are the regressors to follow."""
        table, owner = problem.table, problem.owner
        rule, incomplete = table.rule[owner], owner < table.cell_start.size - 1
        self._own = np.flatnonzero(incomplete & (rule != UNORDERED))
        self._latent, self._by_set = rule[self._own] == ORDERED, problem.by_set[self._own]
        self._terms, self._first = [0, *analysed], len(problem.terms)
        self._slopes = [problem.terms[t] for t in analysed]
        self._regressors = listing(term.title for term in problem.terms[1:]) or "nothing"
        self._mean_weight = np.mean(1 / np.diff(table.set_start)) if table.groups.size else 1.0
        self._pairs = _pairs(loadings[:, self._own], ~self._by_set, problem.analysed[self._own])
        self._titles, self._units, self._cuts = [], [], []
        self._cut_titles: list[str] = []
        for place, j in enumerate(self._own):
            column, own_rule, _, pools = problem.responses[r := owner[j]]
            levels = [int(pool[0]) for pool in pools] if column.n_levels else []
            titles = [column.level_titles()[level] for level in levels]
            dummy = own_rule == DUMMIES
            self._titles.append(titles[1 + j - table.start[r]] if dummy else column.title)
            self._units.append((0.0, 1.0) if pools else (column.centre, column.scale))
            if own_rule == ORDERED:
                self._cuts += [(place, r, k) for k in range(1, len(pools))]
                bins = [f"{column.title}[bin {k + 1}]" for k in range(len(pools))]
                self._cut_titles += (titles or bins)[1:]
        self._cut_at = np.array(self._cuts, int).reshape(-1, 3).T
        count = self._own.size
        self._ends = np.cumsum([len(self._terms) * count, count, self._pairs.shape[1]])
        self.size = int(self._ends[-1]) + len(self._cuts)

    def write(self, chain: Chain, record: np.ndarray) -> None:
        """Write a sweep's coefficients, variances, covariances and cuts."""
        own, (slopes, variances, covariances) = self._own, self._ends
        coefficients = chain.coefficients[:, own]
        loadings, (first, second) = coefficients[self._first :], self._pairs
        record[:slopes] = coefficients[self._terms].ravel()
        common = np.einsum("kj,kj->j", loadings, loadings)
        if self._by_set.any():  # those follow the factors' means
            spread = chain.share + (1 - chain.share) * self._mean_weight
            common[self._by_set] = spread @ loadings[:, self._by_set] ** 2
        record[slopes:variances] = common + chain.residual[own] + chain.between[own]
        record[variances:covariances] = np.sum(loadings[:, first] * loadings[:, second], axis=0)
        record[covariances:] = chain.cuts[self._cut_at[1], self._cut_at[2]]

    def label(self, records: np.ndarray) -> xr.Dataset:
        """Name recorded values, and put them in the data's units."""
        coefficients, variance, covariance, cuts = np.split(records, self._ends, axis=-1)
        coefficients = coefficients.reshape(*records.shape[:2], len(self._terms), -1)
        intercept, sd, (first, second) = coefficients[:, :, 0], np.sqrt(variance), self._pairs
        (centre, scale), numbers = np.reshape(self._units, (-1, 2)).T, ~self._latent
        titles, place = np.array(self._titles, str), self._cut_at[0]
        slopes = coefficients[:, :, 1:] * np.where(numbers, scale, 1 / sd)[:, :, None]
        slopes /= np.array([term.scale for term in self._slopes])[:, None]
        parts = {
            "mean": (
                (centre + scale * intercept)[..., numbers],
                {"number": titles[numbers]},
                "The mean of an incomplete column, on the scale of any transform, at the "
                "regressors' means.",
            ),
            "variance": (
                (scale**2 * variance)[..., numbers],
                {"number": titles[numbers]},
                "The variance of an incomplete column, on the scale of any transform, within and "
                "between any sets.",
            ),
            "coefficient": (
                slopes.swapaxes(2, 3),
                {"response": titles, "regressor": [term.title for term in self._slopes]},
                "The coefficient of case status, or of a column of the analysis, in the imputation "
                f"model's regression of an incomplete column. It is not the analysis's. {_SCALE}",
            ),
            "correlation": (
                covariance / (sd[..., first] * sd[..., second]),
                {"pair": [f"{titles[a]}, {titles[b]}" for a, b in self._pairs.T]},
                "The correlation that the factors imply for two incomplete columns or their "
                "latents, for a sample of the closest pairs and for those of the analysis.",
            ),
            "cut": (
                (cuts - intercept[..., place]) / sd[..., place],
                {"below": self._cut_titles},
                "The point at which a level begins on a column's latent normal, in standard "
                "deviations from its mean.",
            ),
        }
        return xr.Dataset(
            {
                name: xr.DataArray(
                    values,
                    labels,
                    ("chain", "draw", *labels),
                    attrs=meaning(text, self._regressors),
                )
                for name, (values, labels, text) in parts.items()
                if values.size
            }
        )


def _pairs(loadings: np.ndarray, by_row: np.ndarray, analysed: np.ndarray) -> np.ndarray:
    """Pair the analysis's coordinates, and a spread of others each with its closest partner."""
    able = np.flatnonzero(by_row)
    named = able[analysed[able]].tolist()
    pairs = {(a, b) for a in named for b in named if a < b}
    for a in able[:: -(-able.size // _MOST_PAIRS)] if able.size > 1 else ():
        closeness = np.where(able == a, -1.0, np.abs(loadings[:, a] @ loadings[:, able]))
        pairs.add((min(a, b := able[closeness.argmax()]), max(a, b)))
    return np.array(sorted(pairs), int).reshape(-1, 2).T
