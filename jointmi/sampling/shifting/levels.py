"""Shifting a categorical column's log odds, by changing as few cells as reach the new ones."""

import weakref
from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.special import softmax

from jointmi.data.kinds import is_ordered
from jointmi.data.skip_patterns import behind
from jointmi.sampling.contents import Contents
from jointmi.sampling.shifting import skips
from jointmi.sampling.shifting.cells import Table, codes_of
from jointmi.sampling.shifting.chances import Target, estimate_chances
from jointmi.sampling.shifting.state import Drawn, Shifting

# A grid of shifts estimates each column's probabilities once.
_CHANCES: weakref.WeakKeyDictionary[Contents, dict[Any, np.ndarray]] = weakref.WeakKeyDictionary()


def move_levels(shifting: Shifting, drawn: Drawn) -> np.ndarray:
    """Return codes that have the shifted probabilities q, given ones that had p.

    A cell leaves its level with chance 1 - q / p, for another in proportion to q - p.
    """
    label, units, levels = drawn.label, drawn.units[drawn.rows], shifting.table[drawn.label].levels
    assert levels is not None
    target, used = _target(shifting, drawn)
    kind = _kind(shifting.table, label)
    delta = shifting.read(drawn, drawn.rows[:0], kind=kind, levels=levels.iloc[used])[1].T
    if not (shifted := np.ptp(delta, axis=1) > 0).any():
        return drawn.values
    p = _chances(shifting, target)[:, np.searchsorted(target.drawn, units)].astype(float)
    with np.errstate(divide="ignore"):
        q = softmax(np.log(p) + delta, axis=2)
    own = np.searchsorted(used, np.where(drawn.applies, drawn.values, 0))[..., None]
    was, now = (np.take_along_axis(one, own, axis=2)[..., 0] for one in (p, q))
    leave, choose = (shifting.uniforms(label, units, stream) for stream in (0, 1))
    gains = np.cumsum(np.maximum(q - p, 0), axis=2)
    chosen = (gains[..., :-1] <= choose[..., None] * gains[..., -1:]).sum(axis=2)
    leaves = shifted & (leave * was > now) & (gains[..., -1] > 0)
    return np.where(leaves, used[chosen], drawn.values)


def _kind(table: Table, label: Hashable) -> str:
    how = table.assumed.columns.get(label)
    if how is not None and how.kind in ("ordinal", "nominal"):
        return how.kind
    return "ordinal" if is_ordered(table.data[label]) else "nominal"


def _target(shifting: Shifting, drawn: Drawn) -> tuple[Target, np.ndarray]:
    """Describe a column as it was imputed, and list the levels that it takes where it applies."""
    before, rules, label, units = shifting.before, shifting.rules, drawn.label, drawn.units
    every, first = np.arange(units.size), np.unique(units, return_index=True)[1]
    codes = np.where(
        skips.applies(before, rules, label, every), codes_of(before[label].at(every)), -1
    )
    used = np.flatnonzero(np.bincount(codes[codes >= 0]))
    codes = np.where(codes < 0, -1, np.searchsorted(used, codes))[:, first]
    ruled_out = np.zeros((first.size, used.size), bool)
    np.logical_or.at(ruled_out, units, ~skips.possible_levels(before, rules, label)[:, used])
    ruled_out[ruled_out.all(axis=1)] = False
    apart = bool(behind(rules, label)) or before.assumed.at_random is False
    return Target(label, units, codes, ~ruled_out, np.unique(units[drawn.rows]), apart), used


def _chances(shifting: Shifting, target: Target) -> np.ndarray:
    """Estimate them from the columns that are not themselves decided by this one."""
    old, later = shifting.before.contents, [target.label, *behind(shifting.rules, target.label)]
    barred = [*later, *shifting.computed.made_from(later), *old._assumptions.assigned]
    known, key = _CHANCES.setdefault(old, {}), (*barred, target.drawn.tobytes())
    if key not in known:
        known[key] = estimate_chances(Table(old), target, barred).astype(np.float32)
    return known[key]
