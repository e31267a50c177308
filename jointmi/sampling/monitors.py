"""Summaries of the imputed values that are followed at every sweep."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from jointmi.data.completing import units_of
from jointmi.data.encoded import Encoded
from jointmi.numerics.jit.compiling import kernel
from jointmi.sampling.associations import Pair, monitored, observed_values
from jointmi.sampling.protocol import meaning

_SCALE = "on the scale of any transform"
_DESCRIPTIONS = {
    "imputed_mean": f"The mean of a column's imputed values, {_SCALE}.",
    "imputed_sd": f"The standard deviation of a column's imputed values, {_SCALE}.",
    "imputed_share": "The share of a column's imputed values that are at a level.",
    "imputed_difference": "The mean or share of a column's imputed values among cases, less that "
    f"among controls, {_SCALE}.",
    "imputed_correlation": "The correlation of two columns over their observed and imputed values, "
    f"{_SCALE}, for the pairs that the observed rows inform least.",
}
VARIABLES = tuple(_DESCRIPTIONS)


class _Monitor(NamedTuple):
    variable: str
    title: str
    slot: int
    centre: float = 0.0
    scale: float = 1.0


class _Correlation(NamedTuple):
    """Two columns, in the rows where either is imputed, and sums over the rows where neither is."""

    cells: np.ndarray  # (column, row): the place among the imputed cells, or -1 if observed ...
    known: np.ndarray  # ... and then the value
    levels: np.ndarray  # (column): the level that is indicated, or -1 for the value itself
    sums: np.ndarray  # of 1 over all the rows; and of x, y, x², y² and xy


class Monitors:
    """Summaries of each column's imputed values, and correlations of the least informed pairs.

    A continuous column has three slots (mean, spread, case-control difference), a categorical one
    two per level (share, difference), and a pair one. Those that cannot vary are left out of the
    trace.
    """

    def __init__(self, encoded: Encoded) -> None:
        slices = encoded.cell_slices()
        self.n_cells = sum(column.rows.size for column in slices)
        self.n_rows, self.n_slots = len(encoded.frame), 0
        self._contrast = np.zeros(self.n_cells)
        self._layout = np.zeros((len(slices), 4), dtype=np.int64)
        self._monitors: list[_Monitor] = []
        for j, (column, at) in enumerate(slices.items()):
            slot = self.n_slots
            self._layout[j] = at.start, at.stop, column.n_levels, slot
            self.n_slots += 2 * column.n_levels or 3
            cases = np.zeros(0, bool) if encoded.cases is None else encoded.cases[column.rows]
            several = units_of(encoded, column).any()
            compared = 0 < cases.sum() < cases.size and several and not column.set_level
            if compared:
                self._contrast[at] = np.where(cases, 1 / cases.sum(), -1 / (~cases).sum())
            add = self._monitors.append
            if column.levels is None:
                add(_Monitor("imputed_mean", column.title, slot, column.centre, column.scale))
                if several:
                    add(_Monitor("imputed_sd", column.title, slot + 1, scale=column.scale))
                if compared:
                    add(_Monitor("imputed_difference", column.title, slot + 2, scale=column.scale))
            for level, title in list(enumerate(column.level_titles()))[column.n_levels == 2 :]:
                add(_Monitor("imputed_share", title, slot + 2 * level))
                if compared:
                    add(_Monitor("imputed_difference", title, slot + 2 * level + 1))
        self._correlations: dict[int, _Correlation] = {}
        for pair in monitored(encoded):
            title = f"{pair.first.title}, {pair.second.title}"
            self._monitors.append(_Monitor("imputed_correlation", title, self.n_slots))
            self._correlations[self.n_slots] = _lay_out(encoded, pair)
            self.n_slots += 1

    def measure(self, cells: np.ndarray) -> np.ndarray:
        """Fill the slots for each sweep's vector of imputed cells."""
        slots = np.zeros((len(cells), self.n_slots))
        _measure(cells, self._layout, self._contrast, slots)
        for slot, correlation in self._correlations.items():
            _correlate(cells, *correlation, slots, slot)
        return slots

    def label(self, slots: np.ndarray) -> xr.Dataset:
        """Name recorded (chain, draw, slot) values, in the units that were modelled."""
        variables, coordinates = {}, {}
        for variable in VARIABLES:
            chosen = [monitor for monitor in self._monitors if monitor.variable == variable]
            if chosen:
                _, titles, at, centres, scales = map(np.array, zip(*chosen, strict=True))
                dimension = variable.removeprefix("imputed_") + "_of"
                variables[variable] = (
                    ("chain", "draw", dimension),
                    centres + scales * slots[..., at],
                    meaning(_DESCRIPTIONS[variable]),
                )
                coordinates[dimension] = titles
        return xr.Dataset(variables, coordinates)


def _lay_out(encoded: Encoded, pair: Pair) -> _Correlation:
    sides, slices = (pair.first, pair.second), encoded.cell_slices()
    values = np.array([observed_values(encoded, side.column) for side in sides])
    cells = np.full(values.shape, -1)
    for own, (column, _) in zip(cells, sides, strict=True):
        if column in slices:
            own[column.rows] = np.arange(slices[column].start, slices[column].stop)
    observed = ~np.isnan(values)
    present, fixed = (observed | (cells >= 0)).all(axis=0), observed.all(axis=0)
    x, y = (side.of(own[fixed]) for side, own in zip(sides, values, strict=True))
    rows = np.flatnonzero(present & ~fixed)
    rows = rows[np.lexsort(observed[:, rows])]  # so that the kernel's branches are predictable
    return _Correlation(
        cells.take(rows, axis=1),
        values.take(rows, axis=1),
        np.array([-1 if side.level is None else side.level for side in sides]),
        np.array([present.sum(), x.sum(), y.sum(), x @ x, y @ y, x @ y]),
    )


@kernel
def _correlate(
    cells: np.ndarray,
    places: np.ndarray,
    known: np.ndarray,
    levels: np.ndarray,
    sums: np.ndarray,
    slots: np.ndarray,
    slot: int,
) -> None:
    for sweep in range(cells.shape[0]):
        n, sx, sy, xx, yy, xy = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
        for i in range(places.shape[1]):
            x = known[0, i] if places[0, i] < 0 else cells[sweep, places[0, i]]
            y = known[1, i] if places[1, i] < 0 else cells[sweep, places[1, i]]
            x = x if levels[0] < 0 else 1.0 * (x == levels[0])
            y = y if levels[1] < 0 else 1.0 * (y == levels[1])
            sx, sy, xx, yy, xy = sx + x, sy + y, xx + x * x, yy + y * y, xy + x * y
        spread = (xx - sx * sx / n) * (yy - sy * sy / n)
        slots[sweep, slot] = (xy - sx * sy / n) / math.sqrt(spread) if spread > 0 else 0.0


@kernel
def _measure(
    cells: np.ndarray, layout: np.ndarray, contrast: np.ndarray, slots: np.ndarray
) -> None:
    for sweep in range(cells.shape[0]):
        for j in range(layout.shape[0]):
            values = cells[sweep, layout[j, 0] : layout[j, 1]]
            weights = contrast[layout[j, 0] : layout[j, 1]]
            out = slots[sweep, layout[j, 3] :]
            for level in range(layout[j, 2]):
                count = difference = 0.0
                for i in range(values.size):
                    hit = 1.0 if values[i] == level else 0.0
                    count += hit
                    difference += hit * weights[i]
                out[2 * level] = count / values.size
                out[2 * level + 1] = difference
            if layout[j, 2] == 0:
                total = square = difference = 0.0
                for i in range(values.size):
                    total += values[i]
                    square += (values[i] - values[0]) ** 2
                    difference += values[i] * weights[i]
                out[0] = total / values.size
                out[1] = math.sqrt(max(square / values.size - (out[0] - values[0]) ** 2, 0.0))
                out[2] = difference
