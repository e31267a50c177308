"""Summing out missing categories, which NUTS cannot sample, and drawing them afterwards."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.errors import SpecificationError
from jointmi.joint.pymc.versions import pt, pytensor

_MAX_VALUES = 20_000_000


class Completions(NamedTuple):
    """Every way to fill in the missing categories of some units, which are rows or sets."""

    codes: np.ndarray  # (column, completion): level numbers
    unit: np.ndarray  # (completion)
    slots: np.ndarray  # (unit, slot): its completions, with the last repeated to fill the row
    padding: np.ndarray  # (unit, slot): -inf for those repeats, else 0

    def total(self, log_weights: Any) -> Any:
        """Return each unit's log density, the sum over its completions."""
        if self.slots.shape[1] == 1:
            return log_weights
        return log_sum(log_weights[self.slots.ravel()].reshape(self.slots.shape) + self.padding)

    def draw(self, log_weights: np.ndarray, rng: Generator) -> np.ndarray:
        """Choose one completion of each unit, in proportion to its weight."""
        scores = log_weights[self.slots] + self.padding + rng.gumbel(size=self.slots.shape)
        return self.slots[:, 0] + scores.argmax(axis=1)


def list_completions(codes: np.ndarray, n_levels: np.ndarray) -> Completions:
    """Complete `codes`, which is (column, unit) with -1 where missing.

    A column whose `n_levels` is 1 is left as it is.
    """
    choices = np.where(codes < 0, n_levels[:, None], 1)
    refuse_too_large(choices.prod(axis=0, dtype=float).max() * codes.shape[1])
    counts = choices.prod(axis=0)
    first = np.cumsum(counts) - counts
    unit = np.repeat(np.arange(counts.size), counts)
    completed, rest = codes[:, unit], np.arange(unit.size) - first[unit]
    for column, own in zip(completed, choices[:, unit], strict=True):
        rest, level = np.divmod(rest, own)
        column[own > 1] = level[own > 1]
    slot = np.arange(counts.max())
    slots = first[:, None] + np.minimum(slot, counts[:, None] - 1)
    return Completions(completed, unit, slots, np.where(slot < counts[:, None], 0.0, -np.inf))


def log_sum(logs: Any) -> Any:
    """Return log Σ exp over each row, stably whether or not PyTensor rewrites the graph."""
    top = pytensor.gradient.disconnected_grad(pt.max(logs, axis=1))
    return top + pt.log(pt.sum(pt.exp(logs - top[:, None]), axis=1))


def refuse_too_large(values: float) -> None:
    """Refuse a sum over categories that would exhaust memory."""
    if values > _MAX_VALUES:
        raise SpecificationError(
            f"To sum out the missing categories, PyMC would need arrays of {values:,.0f} values, "
            f'and the limit is {_MAX_VALUES:,}. Use backend="gibbs", or fewer rows or columns.'
        )
