"""Masks for scheduled visits: a subject who made them all loses those that another missed."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jointmi.data.encoding import Needs
from jointmi.imputing.by_visit.wide_form import Visits
from jointmi.imputing.by_visit.widening import Widened
from jointmi.notes import withheld
from jointmi.sampling.options import RunOptions
from jointmi.studies.masks import Masks, masks_of, with_own_limits


@dataclass(frozen=True)
class VisitMasks(Masks):
    """Patterns are by subject and by the wide table's column, and `frame` is long.

    `reads` marks, by (column of `labels`, visit), the wide columns that would give a cell away.
    """

    reads: np.ndarray
    wide_analysed: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        by_subject = Masks.draw(replace(self, analysed=self.wide_analysed), rng)
        hidden = np.einsum("sw,cvw->svc", by_subject, self.reads)
        return hidden.reshape(-1, len(self.labels))


def masks_of_visits(
    frame: pd.DataFrame, options: RunOptions, analysed: Collection[Hashable]
) -> VisitMasks:
    """Do as `masks_of` does, with the subjects who have the `analysed` columns at every visit."""
    widened = Widened(frame, None, options.without_analysis())
    with withheld():
        visits, encoded = widened.visits, widened.options.encode(widened.frame, Needs())
    wide = masks_of(encoded, visits.widened(analysed))
    each = {
        label: [[k in _sources(visits, label, visit) for k in wide.labels] for visit in visits.each]
        for label in visits.with_role("subject", "measured", "difference", "sum")
    }
    labels = [label for label, own in each.items() if np.any(own)]
    long, censored = with_own_limits(widened.whole, visits.schedule.rows[wide.rows].ravel(), labels)
    changes = {
        "frame": long,
        "censored": censored,
        "labels": labels,
        "analysed": np.array([label in analysed for label in labels]),
    }
    reads = np.array([each[label] for label in labels])
    return VisitMasks(**vars(wide) | changes, reads=reads, wide_analysed=wide.analysed)


def _sources(visits: Visits, label: Hashable, visit: int) -> list[Hashable]:
    return [visits.sources[k][visit] for k in (label, *visits.readings[label].inputs)]
