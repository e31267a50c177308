"""Summaries of the imputed values that are followed at every sweep."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from jointmi.data.encoded import Encoded
from jointmi.numerics.jit.compiling import kernel

VARIABLES = ("imputed_mean", "imputed_sd", "imputed_share", "imputed_difference")


class _Monitor(NamedTuple):
    variable: str
    title: str
    slot: int
    centre: float = 0.0
    scale: float = 1.0


class Monitors:
    """Per column, the mean and spread or the level shares, and their case-control difference.

    A continuous column has three slots (mean, spread, difference) and a categorical one two per
    level (share, difference). Those that cannot vary are left out of the trace.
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
            compared = 0 < cases.sum() < cases.size and not column.set_level
            if compared:
                self._contrast[at] = np.where(cases, 1 / cases.sum(), -1 / (~cases).sum())
            units = column.rows if encoded.groups is None else encoded.groups[column.rows]
            add = self._monitors.append
            if column.levels is None:
                add(_Monitor("imputed_mean", column.title, slot, column.centre, column.scale))
                if np.ptp(units if column.set_level else column.rows) > 0:
                    add(_Monitor("imputed_sd", column.title, slot + 1, scale=column.scale))
                if compared:
                    add(_Monitor("imputed_difference", column.title, slot + 2, scale=column.scale))
            for level, title in list(enumerate(column.level_titles()))[column.n_levels == 2 :]:
                add(_Monitor("imputed_share", title, slot + 2 * level))
                if compared:
                    add(_Monitor("imputed_difference", title, slot + 2 * level + 1))

    def measure(self, cells: np.ndarray) -> np.ndarray:
        """Fill the slots for each sweep's vector of imputed cells."""
        slots = np.zeros((len(cells), self.n_slots))
        _measure(cells, self._layout, self._contrast, slots)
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
                )
                coordinates[dimension] = titles
        return xr.Dataset(variables, coordinates)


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
