"""Shifting a categorical column's log odds, by changing as few cells as reach the new ones."""

import weakref
from collections.abc import Callable, Hashable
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

_KNOWN: weakref.WeakKeyDictionary[Contents, dict[Any, Any]] = weakref.WeakKeyDictionary()


def move_levels(shifting: Shifting, drawn: Drawn) -> np.ndarray:
    """Return codes that have the shifted probabilities q, given ones that had p.

    A cell leaves its level with chance 1 - q / p, for another in proportion to q - p.
    """
    label, levels = drawn.label, shifting.table[drawn.label].levels
    assert levels is not None
    used = _once(_levels_used, shifting, drawn)
    kind = _kind(shifting.table, label)
    delta = shifting.read(drawn, drawn.rows[:0], kind=kind, levels=levels.iloc[used])[1]
    if not (shifted := np.ptp(delta, axis=0) > 0).any():
        return drawn.values
    p, leave, choose = _once(_chances_and_uniforms, shifting, drawn)
    with np.errstate(divide="ignore"):
        q = softmax(np.log(p) + delta[:, None], axis=0)
    own = np.searchsorted(used, np.where(drawn.applies, drawn.values, 0))[None]
    was, now = (np.take_along_axis(one, own, axis=0)[0] for one in (p, q))
    gains = np.cumsum(np.maximum(q - p, 0), axis=0)
    chosen = (gains[:-1] <= choose * gains[-1]).sum(axis=0)
    leaves = shifted & (leave * was > now) & (gains[-1] > 0)
    return np.where(leaves, used[chosen], drawn.values)


def _kind(table: Table, label: Hashable) -> str:
    how = table.assumed.columns.get(label)
    if how is not None and how.kind in ("ordinal", "nominal"):
        return how.kind
    return "ordinal" if is_ordered(table.data[label]) else "nominal"


def _once(compute: Callable[[Shifting, Drawn], Any], shifting: Shifting, drawn: Drawn) -> Any:
    """Work out only once, for a grid of shifts, something that does not depend on their sizes."""
    known = _KNOWN.setdefault(shifting.before.contents, {})
    gates = [(label, *rule.gates) for label, rule in shifting.rules.items()]
    if (key := (compute, drawn.label, drawn.rows.tobytes(), *gates)) not in known:
        known[key] = compute(shifting, drawn)
    return known[key]


def _codes(shifting: Shifting, drawn: Drawn) -> np.ndarray:
    """Return a column as it was imputed, as (imputation, row), with -1 where it does not apply."""
    before, every = shifting.before, np.arange(drawn.units.size)
    applies = skips.applies(before, shifting.rules, drawn.label, every)
    return np.where(applies, codes_of(before[drawn.label].at(every)), -1)


def _levels_used(shifting: Shifting, drawn: Drawn) -> np.ndarray:
    codes = _codes(shifting, drawn)
    return np.flatnonzero(np.bincount(codes[codes >= 0]))


def _target(shifting: Shifting, drawn: Drawn) -> Target:
    before, rules, label, units = shifting.before, shifting.rules, drawn.label, drawn.units
    used, first = _once(_levels_used, shifting, drawn), np.unique(units, return_index=True)[1]
    codes = _codes(shifting, drawn)[:, first]
    codes = np.where(codes < 0, -1, np.searchsorted(used, codes))
    ruled_out = np.zeros((first.size, used.size), bool)
    np.logical_or.at(ruled_out, units, ~skips.possible_levels(before, rules, label)[:, used])
    ruled_out[ruled_out.all(axis=1)] = False
    apart = bool(behind(rules, label)) or before.assumed.at_random is False
    return Target(label, units, codes, ~ruled_out, np.unique(units[drawn.rows]), apart)


def _chances_and_uniforms(shifting: Shifting, drawn: Drawn) -> list[np.ndarray]:
    """Estimate the drawn cells' probabilities, from the columns that this one does not decide.

    They are (level, imputation, row), and two sets of uniform numbers follow.
    """
    old, later = shifting.before.contents, [drawn.label, *behind(shifting.rules, drawn.label)]
    barred = [*later, *shifting.computed.made_from(later), *old._assumptions.assigned]
    target, units = _target(shifting, drawn), drawn.units[drawn.rows]
    chances = estimate_chances(Table(old), target, barred)[:, np.searchsorted(target.drawn, units)]
    by_level = np.ascontiguousarray(chances.transpose(2, 0, 1))
    return [by_level, *(shifting.uniforms(drawn.label, units, stream) for stream in (0, 1))]
