"""What the families with random effects share: their groups, variances and degrees of freedom."""

import itertools
from collections.abc import Sequence

import numpy as np

from jointmi.analysis.families.family import FitData
from jointmi.analysis.rank import between_within
from jointmi.errors import DataError


def numbered_groups(problem: FitData) -> np.ndarray:
    """Number the groups 0, 1, 2, ..., and refuse them if they can show no variance."""
    codes = np.unique(np.asarray(problem.groups), return_inverse=True)[1]
    if not 1 < codes.max() + 1 < codes.size:
        raise DataError(
            f"Random effects need several groups, some with several rows; {codes.size} rows lie "
            f"in {codes.max() + 1}. Check the groups, or fit without random effects."
        )
    return codes


def pack(covariance: np.ndarray) -> tuple[float, ...]:
    """List the effects' variances, and then their covariances."""
    return *covariance.diagonal(), *covariance[np.triu_indices(len(covariance), 1)]


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    """Undo `pack`."""
    above = np.zeros((size, size))
    above[np.triu_indices(size, 1)] = packed[size:]
    return np.diag(packed[:size]) + above + above.T


def packed_names(terms: Sequence[str], groups: str) -> list[str]:
    """Name what `pack` lists."""
    effects = ["1" if term == "Intercept" else term for term in terms]
    pairs = [f"cov({one}, {other})" for one, other in itertools.combinations(effects, 2)]
    return [f"{name} | {groups}" for name in [*effects, *pairs]]


def term_df(problem: FitData) -> np.ndarray:
    return between_within(problem.x, np.asarray(problem.groups), problem.random_terms)
