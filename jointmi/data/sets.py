"""Columns that are constant within sets or clusters."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

# A column counts as set-level only if chance alone would rarely make it look so.
_CHANCE = 0.01


def set_values(values: np.ndarray, groups: np.ndarray) -> np.ndarray | None:
    """Return each set's value (NaN where none is observed), or None if one varies within a set."""
    observed = ~np.isnan(values)
    shared = np.full(groups.max() + 1, np.nan)
    shared[groups[observed]] = values[observed]
    return shared if np.array_equal(shared[groups[observed]], values[observed]) else None


def link_sets(groups: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Give one number to the sets that share a subject. If none do, return `groups` itself."""
    sets = groups.max() + 1
    size = sets + subjects.max() + 1
    links = coo_array((np.ones(groups.size), (groups, sets + subjects)), (size, size))
    count, linked = connected_components(links, directed=False)
    return groups if count == sets else linked[groups].astype(np.int64)


def agrees_beyond_chance(values: np.ndarray, groups: np.ndarray, chance: float = _CHANCE) -> bool:
    """Say whether independent rows would rarely agree within every set, as these do.

    A rare level, or one observed value per set, agrees within sets without being set-level.
    """
    observed = ~np.isnan(values)
    shares = np.unique(values[observed], return_counts=True)[1] / observed.sum()
    sizes, sets = np.unique(np.bincount(groups[observed]), return_counts=True)
    log_chance = sum(
        count * np.log(max(np.sum(shares**size), 1e-300))
        for size, count in zip(sizes, sets, strict=True)
        if size > 1
    )
    return bool(log_chance < np.log(chance))


def set_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return each set's mean of a complete vector."""
    return np.bincount(groups, values) / np.bincount(groups)


def correlation_within(residuals: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """Return the correlation of two residuals of one set, and its standard error."""
    sizes, variance = np.bincount(groups), np.mean(residuals**2)
    products = np.bincount(groups, residuals) ** 2 - np.bincount(groups, residuals**2)
    if variance < 1e-12 or not (pairs := np.sum(sizes * (sizes - 1))):
        return 0.0, np.inf
    # The larger of the error under independence and the sandwich one, for rare levels' sake.
    spread = max(2 * pairs * variance**2, np.var(products[sizes > 1]) * np.sum(sizes > 1))
    return products.sum() / (pairs * variance), np.sqrt(spread) / (pairs * variance)
