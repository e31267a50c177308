"""The values of a long table, with one row for each subject and a column for each visit."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import unused_name
from jointmi.data.dtypes import NUMERIC, family, is_missing, put, to_numbers
from jointmi.errors import DataError
from jointmi.imputing.by_group.splitting import LEAST_OBSERVED
from jointmi.imputing.by_visit.long_form import LongForm, has_limit
from jointmi.imputing.by_visit.roles import Reading, with_values
from jointmi.sampling.options import RunOptions

_LEAST_AGREEING = 10  # subjects, for a visit's values to be taken for a baseline column's


class Visits(LongForm):
    """Both forms of a table.

    Attributes
    ----------
    wide, sources
        The wide table's columns; and by label of the long one, which of those holds each visit.
        That is None where the visit's values are known without a model, or were never recorded.
    origins
        By label of the wide table, the column of the long one that it comes from.
    """

    def __init__(self, frame: pd.DataFrame, options: RunOptions, *of_the_model: Any) -> None:
        super().__init__(frame, options, *of_the_model)
        self.wide: dict[Hashable, pd.Series] = {}
        self.origins: dict[Hashable, Hashable] = {}
        self._taken = set(map(str, self.long.columns))
        self.sources: dict[Hashable, list[Hashable]] = {}
        for label in sorted(self.readings, key=lambda k: self.readings[k].role != "subject"):
            self.sources[label] = self._lay_out(label)

    def own(self, label: Hashable) -> dict[int, Hashable]:
        """Return the wide table's columns that come from one of the long, by their first visit."""
        sources = self.sources.get(label, [])
        own = (k for k in dict.fromkeys(sources) if k is not None and self.origins[k] == label)
        return {sources.index(source): source for source in own}

    def widened(self, labels: Iterable[Hashable]) -> list[Hashable]:
        """Name the wide table's columns that hold what these do. Other labels stay as they are."""
        found: list[Hashable] = []
        for label in labels:
            if label not in self.readings:
                found.append(label)
                continue
            found += [source for source in self.sources[label] if source is not None]
            found += self.widened(k for k in self.readings[label].inputs if k != label)
        return list(dict.fromkeys(found))

    def add(self, label: Hashable, name: str, values: pd.Series) -> str:
        """Give the wide table a column that comes from one of the long, and return its label."""
        name = unused_name(name, self._taken)
        self.wide[name], self.origins[name] = values.rename(name), label
        return name

    def add_visit(self, label: Hashable, visit: int) -> str:
        """Do as `add` does, with a column's values at one visit."""
        return self.add(label, f"{label}[{self.schedule.title(visit)}]", self.at(label, visit))

    def _lay_out(self, label: Hashable) -> list[Hashable]:
        reading = self.readings[label]
        if label in self.carried:
            return [None for _ in self.each]
        if reading.role == "subject":
            self.wide[label], self.origins[label] = self.at(label, 0), label
            return [label for _ in self.each]
        if reading.role == "measured":
            return [self._source(label, visit) for visit in self.each]
        return [self.add_visit(label, k) if k == reading.anchor else None for k in self.each]

    def _source(self, label: Hashable, visit: int) -> Hashable:
        """Lay out one visit of a measurement, unless it needs no column of its own."""
        values, rows = self.at(label, visit), self.schedule.rows[:, visit]
        blank, reading = is_missing(values), self.readings[label]
        known = ~blank | has_limit(self.long, self.censored.get(label, ()))[rows]
        if is_missing(reading.values).all() and (
            label in self._derived or label not in self.censored
        ):
            return self.add_visit(label, visit)  # the model computes it, or the encoding refuses it
        if not known.any():
            return None
        if label in self._bound:
            return self.add_visit(label, visit)
        if blank.any() and known.sum() < LEAST_OBSERVED:
            raise DataError(
                f"{label!r} is observed in {known.sum()} of {blank.size:,} subjects where "
                f"{self.schedule.time!r} is {self.schedule.title(visit)}, and {LEAST_OBSERVED} are "
                "needed to model it there. If that visit was not scheduled, drop its rows or give "
                "them the nearest scheduled one. Otherwise name the column in `exclude`."
            )
        source = None
        if _is_constant(values):
            alike = values.iloc[np.full(blank.size, np.argmin(blank))]
        elif (source := self._baseline(values)) is not None:
            alike = self.wide[source]
        else:
            return self.add_visit(label, visit)
        settled = blank & ~is_missing(alike)
        self.readings[label] = _with_settled(reading, rows[settled], alike[settled])
        return source

    def _baseline(self, values: pd.Series) -> Hashable:
        """Find a subject's column that holds a visit's values, as one of baseline values does."""
        seen = ~is_missing(values)
        for label in self.with_role("subject") if seen.sum() >= _LEAST_AGREEING else ():
            other = self.wide[label]
            numbers = all(one.dtype.kind in "iuf" for one in (values, other))
            comparable = label not in self._bound and (numbers or other.dtype == values.dtype)
            observed = comparable and not is_missing(other)[seen].any()
            if observed and other[seen].tolist() == values[seen].tolist():
                return label
        return None


def _with_settled(reading: Reading, rows: np.ndarray, values: pd.Series) -> Reading:
    if values.dtype != reading.values.dtype and family(values) in NUMERIC:
        return reading._replace(values=with_values(reading.values, rows, to_numbers(values)))
    return reading._replace(values=put(reading.values, rows, values))


def _is_constant(values: pd.Series) -> bool:
    return family(values) != "mixed" and values[~is_missing(values)].nunique() == 1
