"""Finishing a run under `shift`: rounding that keeps the shift, and how far it fed back."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from jointmi.data.columns import Column
from jointmi.data.completing import units_of
from jointmi.data.dtypes import resolution
from jointmi.data.encoded import Encoded
from jointmi.errors import clauses
from jointmi.notes import withheld
from jointmi.sampling.driver import RunPlan, run_chains
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.protocol import build_sampler
from jointmi.sampling.shifting.deltas import round_at_random

_UNSHIFTED_DRAWS = 10
_LEAST_GAIN = 1.5  # a move must be clearly over this many times its shift ...
_LEAST_EXCESS = 0.1  # ... and exceed it by this many standard deviations, or log odds
_FALSE_ALARMS = 0.001


class _Move(NamedTuple):
    """How far some imputed values moved, the least that is plausible, and their mean shift."""

    title: str
    found: float
    least: float
    shift: float


def round_shifted(encoded: Encoded, cells: np.ndarray, rng: Generator) -> None:
    """Round shifted values up or down with the chances that keep their mean, in place."""
    for column, at in encoded.cell_slices().items():
        shift = encoded.shifts.get(column.label)
        if shift is None or column.n_levels:
            continue
        if step := resolution(encoded.frame[column.label]):
            moved = np.flatnonzero(shift[0, column.rows])
            units = units_of(encoded, column)
            values = column.to_units(cells[..., at.start + moved])
            uniforms = rng.random((*cells.shape[:-1], units.max() + 1))[..., units[moved]]
            rounded = round_at_random(values, step, uniforms)
            # Decoding rounds to the nearest. A quarter short of it is in any transform's domain.
            cells[..., at.start + moved] = column.from_units(
                rounded + step * np.where(rounded > values, -0.25, 0.25)
            )


def check_feedback(encoded: Encoded, model: Any, cells: np.ndarray, plan: RunPlan) -> None:
    """Warn where imputed values moved well beyond their shift, by one chain run without it.

    `plan` has the lengths that the run used.
    """
    alone = len(encoded.incomplete) == 1 and not encoded.by_membership  # nothing can respond
    if alone or not any(shift.any() for shift in encoded.shifts.values()):
        return
    plain = replace(encoded, notes=[], rounded=set(), shifts={})
    with withheld():
        sampler = build_sampler(replace(model, shift=None), plain)
    unshifted = run_chains(sampler, Monitors(plain), replace(plan, m=_UNSHIFTED_DRAWS, chains=1))
    runs = cells.reshape(-1, cells.shape[-1]), unshifted.cells[0]
    worst: dict[Column, _Move] = {}
    for column, at in encoded.cell_slices().items():
        if column.label in encoded.shifts:
            moves = _moves(column, encoded.shifts[column.label], *(run[:, at] for run in runs))
            if large := list(filter(_is_large, moves)):
                worst[column] = max(large, key=_gain)
    if not worst:
        return
    columns = sorted(worst, key=lambda column: -_gain(worst[column]))
    said = [
        f"{move.title} by {move.found * scale:.2g} for a shift of {move.shift * scale:.2g}"
        for move, scale in ((worst[column], column.scale) for column in columns)
    ]
    encoded.note(
        "A shift feeds back through the other imputed values. Against a run with no shift, it "
        f"moved {clauses(said, 5, 'columns')}. Report those moves as the departure from missing at "
        f"random, or divide every shift by {_gain(worst[columns[0]]):.1f} to make the first about "
        "the size that you gave.",
        code="shift_feedback",
        columns=[column.label for column in columns],
        warning=True,
    )


def _moves(column: Column, shift: np.ndarray, *runs: np.ndarray) -> Iterator[_Move]:
    """Compare two runs' (imputation, cell), apart for the cells shifted up and those shifted down.

    A category's move is in the log odds of each level against the first.
    """
    shift = shift[:, column.rows]
    for level in range(1, column.n_levels) or [0]:
        own = shift[level] - shift[0] if level else shift[0]
        title = f"the log odds of {column.level_titles()[level]}" if level else column.title
        for chosen in filter(np.any, (own > 0, own < 0)):
            found, one, other = _difference(*(run[:, chosen] for run in runs), level=level)
            df, mean = one.size + other.size - 2, own[chosen].mean()
            variance = (one.size * one.var() + other.size * other.var()) / df
            error = np.sqrt(variance / one.size + variance / other.size)
            yield _Move(
                title, found, found + np.sign(mean) * stdtrit(df, _FALSE_ALARMS) * error, mean
            )


def _difference(*runs: np.ndarray, level: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the move from the second run to the first, and each imputation's influence on it.

    For a level it is Mantel and Haenszel's log odds ratio, with a stratum for each cell. That of
    the shares would be attenuated, since the cells' probabilities differ.
    """
    if not level:
        one, other = (run.mean(axis=1) for run in runs)
        return one.mean() - other.mean(), one, other
    (a, b), (c, d) = ((run == level, run == 0) for run in runs)
    up, down = a @ d.mean(axis=0), b @ c.mean(axis=0)
    rises, falls = up.mean() + 0.5, down.mean() + 0.5
    other = d @ a.mean(axis=0) / rises - c @ b.mean(axis=0) / falls
    return np.log(rises / falls), up / rises - down / falls, other


def _gain(move: _Move) -> float:
    return move.found / move.shift


def _is_large(move: _Move) -> bool:
    return move.least / move.shift > _LEAST_GAIN and abs(move.found - move.shift) > _LEAST_EXCESS
