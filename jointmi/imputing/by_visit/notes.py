"""Telling the user how a long table was laid out."""

from collections.abc import Iterator

import numpy as np

from jointmi.data.designs import ADDED
from jointmi.data.dtypes import is_missing
from jointmi.errors import clauses, listing
from jointmi.imputing.by_visit.wide_form import Visits
from jointmi.notes import Note


def of_layout(visits: Visits) -> Iterator[Note]:
    """Say which rows were added, and what each column was taken for."""
    schedule, measured = visits.schedule, visits.with_role("measured")
    added, titles = schedule.rows.size - schedule.n_given, map(schedule.title, visits.each)
    text = (
        f"{len(schedule.rows):,} subjects have the visits {', '.join(titles)} of {schedule.time!r}."
    )
    if added:
        text += f" {added:,} rows were added for absent visits, and {ADDED!r} marks them."
    if measured:
        text += (
            f" Each visit of {listing(measured, 12)} is a variable of its own, so its mean and its "
            "associations with the other visits are free."
        )
    yield Note(text, code="visits", columns=[schedule.time, schedule.subject, *measured])
    if labels := visits.with_role("subject"):
        text = (
            f"No subject has two values of {listing(labels, 12)}, so each has one for all visits."
        )
        yield Note(text, code="one_for_each_subject", columns=labels)
    if labels := [k for k in visits.with_role("visit", "line", "table") if k != schedule.time]:
        said = clauses([f"{label!r} from {_plan(visits, label)}" for label in labels], 8, "columns")
        yield Note(f"These follow, and are not drawn: {said}.", code="planned", columns=labels)
    for label in visits.with_role("difference", "sum"):
        role, _, (one, other), _ = visits.readings[label]
        yield Note(
            f"{label!r} is {one!r} {'less' if role == 'difference' else 'plus'} {other!r} wherever "
            "it is observed, so it is recomputed from the imputed values and not drawn.",
            code="change_from_baseline",
            columns=[label, one, other],
        )
    yield from _not_recorded(visits)


def _plan(visits: Visits, label: object) -> str:
    _, _, inputs, anchor = visits.readings[label]
    if anchor is not None:
        return "the visit and the subject"
    return " and ".join(["the visit", *map(repr, inputs)])


def _not_recorded(visits: Visits) -> Iterator[Note]:
    found = {}
    for label in visits.with_role("measured", "visit"):
        blank = is_missing(visits.readings[label].values)[visits.schedule.rows].all(axis=0)
        if never := [k for k in np.flatnonzero(blank).tolist() if visits.sources[label][k] is None]:
            found[label] = ", ".join(map(visits.schedule.title, never))
    if found:
        said = clauses([f"{label!r} at {times}" for label, times in found.items()], 8, "columns")
        text = f"No subject has a value of {said}, so those stay missing."
        yield Note(text, code="not_recorded", columns=found)
