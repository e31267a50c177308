"""Estimates under their labels: what a table of estimates and a forest plot are both made of."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd

from jointmi.pooling.pooled import Pooled


class Line(NamedTuple):
    """One row of one model, on the scale of its coefficients. What it lacks is NaN.

    A "basis" is a coefficient of a spline, which means nothing by itself. `interval` words the
    values that a quantile group holds.
    """

    label: str
    kind: Literal["estimate", "basis", "reference", "test", "heading"]
    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    counts: str = ""
    interval: str = ""


def estimated(label: str, row: pd.Series, counts: str = "") -> Line:
    """Make a line of a row of a pooled table."""
    figures = row[["estimate", "conf_low", "conf_high", "p_value"]]
    return Line(label, "estimate", *figures, counts=counts)  # type: ignore[misc]


def counts_text(counts: pd.Series) -> str:
    """Write cases and controls, events and rows, or rows alone."""
    return "/".join(f"{counts[name]:,.0f}" for name in _COUNTED if name in counts)


def counts_head(counts: Iterable[str]) -> str:
    """Head a column of `counts_text`."""
    return "/".join(_COUNTED[name] for name in _COUNTED if name in set(counts)).capitalize()


_COUNTED = {"cases": "cases", "controls": "controls", "events": "events", "rows": "n"}


class Block(NamedTuple):
    """A line, and those indented under it. Equal keys share a row of the table.

    `exposure` says whose effects the lines give, where their labels are a modifier's.
    """

    first: Line
    lines: dict[Hashable, Line]
    exposure: str = ""


@dataclass
class Reading:
    """The blocks of one result, or of one outcome of a multinomial one, and notes on them."""

    pooled: Pooled
    blocks: dict[Hashable, Block]
    whole: pd.Series | None = None  # the counts of all its rows
    notes: list[str] = field(default_factory=list)
    definitions: list[str] = field(default_factory=list)  # notes that hold for any model
    warnings: list[str] = field(default_factory=list)
    counted: str = ""  # the head of its counts
    outcome: str = ""


def in_order(sequences: Iterable[Sequence[Any]]) -> list[Any]:
    """Merge some lists, putting each item that is new before the next one that is not."""
    merged: list[Any] = []
    for sequence in sequences:
        position = len(merged)
        for item in reversed(sequence):
            if item in merged:
                position = merged.index(item)
            else:
                merged.insert(position, item)
    return merged
