"""The layout of a table of estimates."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jointmi.pooling.pooled import basis_of
from jointmi.tables import footnotes
from jointmi.tables.blocks import Line, Reading
from jointmi.tables.columns import Across, Column, labels_for, rows_of
from jointmi.tables.layout import Group, Layout, Row, laid_out

_MOST_DECIMALS = 6


def of_estimates(columns: list[Column], labels: Any, title: str) -> Layout:
    """Set the models side by side. Counts stand once, if they are the same in all."""
    stub, every = rows_of(columns)
    rows = [row for row in every if row.present[0].kind != "basis"]
    shared = _shared_counts(columns, rows)
    groups = [Group("", [shared])] if shared else []
    cells = [[min(row.counts, default="")] if shared else [] for row in rows]
    for j, column in enumerate(columns):
        any_counts = any(line.counts for row in rows if (line := row.lines[j]))
        counted = [column.counted] * bool(column.counted and any_counts and not shared)
        groups.append(Group(column.name, [*counted, column.head, "P"]))
        for row, own in zip(rows, cells, strict=True):
            line = row.lines[j] or Line("", "heading")
            own += [
                *[line.counts] * len(counted),
                estimate_text(column, line),
                p_text(line.p_value),
            ]
    body = (Row(row.label, own, row.indented) for row, own in zip(rows, cells, strict=True))
    return laid_out(title, stub, groups, body, _notes(columns, rows, labels))


def _shared_counts(columns: list[Column], rows: list[Across]) -> str:
    """Return the head of the counts, if there are some and every model has the same."""
    heads = {column.counted for column in columns}
    agreed = all(len(row.counts) <= 1 for row in rows) and any(row.counts for row in rows)
    return heads.pop() if agreed and len(heads) == 1 else ""


def estimate_text(column: Column, line: Line) -> str:
    """Write an estimate and its interval, to two decimals or as many as show the interval."""
    if line.kind == "reference":
        return f"{int(bool(column.ratio))} (reference)"
    if line.kind in ("heading", "test"):
        return ""
    if math.isnan(line.estimate):
        return "Not estimable"
    estimate, low, high = figures = column.shown(line)
    width = high - low if np.isfinite(high) and high > low else abs(estimate)
    decimals = max(math.ceil(math.log10(3 / width)), 2) if 0 < width < math.inf else 2
    decimals = 0 if width >= 100 and not column.ratio else decimals
    shown = [_figure(value, decimals, bool(column.ratio)) for value in figures]
    return (
        f"{shown[0]} ({shown[1]} to {shown[2]})"
        if not column.ratio
        else "{} ({}, {})".format(*shown)
    )


def p_text(p_value: float) -> str:
    if math.isnan(p_value):
        return ""
    return "<0.001" if p_value < 0.001 else ">0.999" if p_value > 0.999 else f"{p_value:.3f}"


def _figure(value: float, decimals: int, ratio: bool) -> str:
    if ratio and not 0.001 <= value <= 1000:
        return "<0.001" if value < 1 else ">1000"
    if decimals > _MOST_DECIMALS and not ratio:
        return f"{value:.2e}"
    text = f"{value:.{max(decimals, 3 * (ratio and value < 0.05))}f}"
    return text.lstrip("-") if float(text) == 0 else text


def _notes(columns: list[Column], rows: list[Across], given: Any) -> Iterator[str]:
    analyses, imputing, warnings = [], [], []
    definitions: dict[str, None] = {}
    fits = [reading.pooled for _, reading in _owners(columns)]
    for name, reading in _owners(columns):
        pooled, labels = reading.pooled, labels_for(reading.pooled, given)
        provenance = basis_of(pooled).estimates.provenance
        run = provenance.judgement() if provenance else None
        definitions |= dict.fromkeys(reading.definitions)
        described = footnotes.of_analysis(pooled, labels, reading.whole)
        analyses.append((name, [*described, *reading.notes]))
        stated = map(labels.within, run.notes if run else ())
        imputing.append((name, [*footnotes.of_pooling(pooled, labels, fits), *stated]))
        doubted = [*reading.warnings, *(note for note in pooled.notes if note.warning)]
        warnings.append((name, [*(footnotes.doubts(run) if run else ()), *doubted]))
    counted = any(column.counted for column in columns) and any(row.counts for row in rows)
    yield from footnotes.attributed(analyses)
    yield from _cuts(columns, rows)
    yield from footnotes.attributed(imputing)
    means = ["Counts are means over the imputations, rounded."] * counted
    yield " ".join([*means, *definitions, "CI, confidence interval."])
    yield from footnotes.attributed(warnings, "Warning: ")


def _owners(columns: list[Column]) -> Iterator[tuple[str, Reading]]:
    """Yield each result with the name by which a note can point to it."""
    for column in columns:
        for reading in column.readings:
            first = next(iter(reading.blocks.values())).first.label
            names = [column.name, first * (len(column.readings) > 1)]
            yield ", ".join(filter(None, names)), reading


def _cuts(columns: list[Column], rows: list[Across]) -> Iterator[str]:
    """Give each model's quantile groups, where they differ."""
    differing = [row for row in rows if len({line.interval for line in row.present}) > 1]
    for j, column in enumerate(columns):
        lines = filter(None, (row.lines[j] for row in differing))
        if ranges := [f"{line.label}, {line.interval}" for line in lines]:
            yield f"{column.name}: The groups are {'; '.join(ranges)}."
