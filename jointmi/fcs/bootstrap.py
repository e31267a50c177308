"""The approximate Bayesian bootstrap of `midas`, ignorable or not (Siddique and Belin 2008)."""

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from jointmi.data.columns import Column
from jointmi.data.dtypes import NUMERIC, family, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError
from jointmi.fcs.regression import Regression
from jointmi.fcs.selection import select_terms

_QUANTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


class Bootstrap:
    """Renews one column's bootstrap counts, and with them its choice of predictors."""

    def __init__(
        self, encoded: Encoded, column: Column, y: np.ndarray, predictors: list[int], options: dict
    ) -> None:
        self._predictors, self._selection = np.array(predictors), options["selection"]
        self._rows, powers = np.flatnonzero(~np.isnan(y)), np.atleast_1d(options["power"])
        self.turns = powers.size
        self._chances = [np.full(self._rows.size, 1 / self._rows.size)] * powers.size
        if powers.any():
            sizes = _sizes(encoded, column, y[self._rows])
            self._chances = [chances(sizes, power, options["centre"]) for power in powers]
            encoded.note(
                f"The bootstrap of {column.label!r} is nonignorable, with power "
                f"{', '.join(f'{power:g}' for power in powers)}.",
                code="nonignorable",
                columns=[column.label],
            )

    def renew(self, regression: Regression, terms: np.ndarray, turn: int, rng: Generator) -> None:
        """Draw new counts, at the power whose turn it is."""
        counts = rng.multinomial(self._rows.size, self._chances[turn % self.turns])
        regression.counts[self._rows] = counts
        if self._selection in ("forward", "backward"):
            target = regression.target
            own = np.arange(target.first, target.first + target.width)
            x = regression.x[np.ix_([*self._predictors, *own], self._rows)]
            kept = self._predictors[select_terms((x * counts) @ x.T, own.size, self._selection)]
            terms[: kept.size + own.size] = [*kept, *own]
            target.n_predictors = kept.size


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
