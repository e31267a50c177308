"""The approximate Bayesian bootstrap of `midas`, ignorable or not (Siddique and Belin 2008)."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from jointmi.data.columns import Column
from jointmi.data.dtypes import NUMERIC, family, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError
from jointmi.regressions.donors.selection import select_terms
from jointmi.regressions.family import Values
from jointmi.regressions.sampler.records import Regression, Scratch

_QUANTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
_LEFT_OUT = 1e30  # a precision, under which a term cannot even break a tie between donors


class Bootstrap:
    """Renews one column's bootstrap counts, and with them its choice of predictors."""

    def __init__(self, values: Values, power: Any, centre: str | None, selection: Any) -> None:
        encoded, column, rows = values.encoded, values.column, values.fitted
        self._selection, powers = selection, np.atleast_1d(power)
        self.turns = powers.size
        self._chances = [np.full(rows.size, 1 / rows.size)] * powers.size
        if powers.any():
            sizes = _sizes(encoded, column, values.filled[rows])
            self._chances = [chances(sizes, power, centre) for power in powers]
            encoded.note(
                f"The bootstrap of {column.label!r} is nonignorable, with power "
                f"{', '.join(f'{power:g}' for power in powers)}.",
                code="nonignorable",
                columns=[column.label],
            )

    def fit(self, regression: Regression, scratch: Scratch, rng: Generator) -> None:
        """Draw new counts, at the power whose turn it is."""
        turn, rows = max(scratch.task["imputation"], 0) % self.turns, regression.rows
        counts = rng.multinomial(rows.size, self._chances[turn])
        regression.data.x[regression.own_slots, rows], regression.state.prior[:] = counts, 0.0
        if self._selection in ("forward", "backward"):
            x = regression.data.x[np.ix_([*regression.slots, *regression.responses], rows)]
            kept = select_terms((x * counts) @ x.T, regression.responses.size, self._selection)
            regression.state.prior[~kept] = _LEFT_OUT


def chances(values: np.ndarray, power: float, centre: str | None) -> np.ndarray:
    """Return probabilities in proportion to values^power, or to |values - centre|^power."""
    centred = centre not in (None, "none")
    if centred:
        middle = values.mean() if centre == "mean" else np.quantile(values, _QUANTILES[str(centre)])
        values = np.abs(values - middle)
        values[values < 1e-12 * values.max()] = 0.0  # at the centre but for rounding
    if power == 0 or np.ptp(values) == 0:
        return np.full(values.size, 1 / values.size)
    if values.min() <= 0 and (power < 0 or not centred):
        least, second = np.unique(values)[:2]
        values = values + abs(least) + (second - least)
    with np.errstate(divide="ignore"):
        return softmax(power * np.log(values))


def _sizes(encoded: Encoded, column: Column, y: np.ndarray) -> np.ndarray:
    """Return the observed values in the data's units; levels that are not numbers, as ranks."""
    if column.kind == "nominal":
        raise SpecificationError(
            f"A power weighs values by their size, and the nominal {column.label!r} has none. "
            "Give methods by column, with no power for this one."
        )
    if column.levels is None:
        units = column.to_units(y)
        # An observed zero must come back as zero, since it decides whether sizes are offset.
        least = np.nanmin(to_numbers(encoded.frame[column.label]))
        return units - units.min() + least
    if family(column.levels) in NUMERIC:
        return to_numbers(column.levels)[y.astype(int)]
    return y + 1
