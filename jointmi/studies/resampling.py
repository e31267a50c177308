"""What the bootstrap resamples: rows, subjects, or whole sets or clusters."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jointmi.data.designs import group_codes
from jointmi.data.sets import set_values


@dataclass(frozen=True)
class Resampler:
    """Draws a table's units with replacement.

    Attributes
    ----------
    units
        The column that says which rows are drawn together, if any does.
    subject
        The column of subjects. Each copy of a unit has subjects of its own.
    arm
        A column whose levels keep their numbers of units, if no unit is in two of them.
    """

    frame: pd.DataFrame
    units: Hashable
    subject: Hashable = None
    arm: Hashable = None

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return a resample, whose units and subjects are numbered afresh."""
        frame = self.frame
        units = np.arange(len(frame)) if self.units is None else group_codes(frame[self.units])
        order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
        strata = self._strata(units)
        members = (np.flatnonzero(strata == stratum) for stratum in np.unique(strata))
        chosen = np.concatenate([own[rng.integers(own.size, size=own.size)] for own in members])
        copies = np.repeat(np.arange(chosen.size), sizes[chosen])
        ahead = (np.cumsum(sizes)[chosen] - np.cumsum(sizes[chosen]))[copies]
        data = frame.iloc[order[ahead + np.arange(copies.size)]].reset_index(drop=True)
        if self.subject is not None:  # one who is in two sets stays one, in their first copies
            repeats = pd.Series(chosen).groupby(chosen).cumcount().to_numpy()[copies]
            data[self.subject] = pd.factorize(
                repeats * len(data) + group_codes(data[self.subject])
            )[0]
        if self.units is not None:
            data[self.units] = copies
        return data

    def _strata(self, units: np.ndarray) -> np.ndarray:
        if self.arm is not None:
            codes = pd.factorize(self.frame[self.arm])[0]
            if (arms := set_values(np.where(codes < 0, np.nan, codes), units)) is not None:
                return arms
        return np.zeros(units.max() + 1)
