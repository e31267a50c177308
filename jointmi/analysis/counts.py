"""How many cases, controls, events or rows a fit has in each group of its rows."""

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.data.sets import set_means


class Tally:
    """The analysed rows of every data set, one after another.

    Sets that lack a case or a control do not count, since they tell a conditional fit nothing.
    """

    def __init__(self, regression: AnalysisModel) -> None:
        encoding, self._outcome = regression.encoding, regression.family.outcome
        self._m, counted, events = encoding.completed.m, [], []
        for problem in map(encoding.problem, range(self._m)):
            events.append(problem.y[:, 2] if self._outcome == "survival" else problem.y)
            if self._outcome == "case" and problem.groups is not None:
                share = set_means(problem.y, problem.groups)[problem.groups]
                counted.append((share > 0) & (share < 1))
            else:
                counted.append(np.ones(len(problem.y), bool))
        self._counted, self._events = np.concatenate(counted), np.concatenate(events)

    def by(self, codes: np.ndarray, groups: pd.Index) -> pd.DataFrame:
        """Return each group's mean counts, given each row's position in `groups`, or -1."""
        chosen = self._counted & (codes >= 0)
        rows, cases = (
            np.bincount(codes[chosen], each, len(groups)) / self._m
            for each in (None, self._events[chosen])
        )
        if self._outcome == "case":
            return pd.DataFrame({"cases": cases, "controls": rows - cases}, groups)
        counts = pd.DataFrame({"rows": rows, "events": cases}, groups)
        return counts if self._outcome in ("binary", "survival") else counts[["rows"]]

    def whole(self) -> pd.Series:
        """Return the mean counts of all the rows."""
        return self.by(np.zeros(len(self._counted), int), pd.RangeIndex(1)).iloc[0]
