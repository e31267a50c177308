"""Results side by side: a column for each model, and the rows that they share."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError
from jointmi.pooling.hypotheses import term_positions
from jointmi.pooling.pooled import Pooled, basis_of
from jointmi.pooling.subgroups import EffectsBy, origin_of
from jointmi.tables.blocks import Block, Line, Reading, in_order
from jointmi.tables.footnotes import imputations_of
from jointmi.tables.labels import Labels
from jointmi.tables.regressions import read_pooled
from jointmi.tables.subgroups import read_subgroups


@dataclass
class Column:
    """One or more results, one under another. `ratio` names what they are shown as, if ratios."""

    name: str
    readings: list[Reading]
    ratio: str | None
    level: float

    @property
    def blocks(self) -> dict[Hashable, Block]:
        return {key: block for one in self.readings for key, block in one.blocks.items()}

    @property
    def head(self) -> str:
        known = basis_of(self.readings[0].pooled).estimates.ratio
        name = self.ratio or (f"log {known}" if known else "estimate")
        return f"{name.capitalize()} ({100 * self.level:g}% CI)"

    @property
    def counted(self) -> str:
        """The head of its counts, if they are all of one kind."""
        kinds = {one.counted for one in self.readings if one.counted}
        return kinds.pop() if len(kinds) == 1 else ""

    def shown(self, line: Line) -> np.ndarray:
        """Return a line's estimate and limits, on the scale of the table."""
        figures = np.array([line.estimate, line.low, line.high])
        with np.errstate(over="ignore"):
            return np.exp(figures) if self.ratio else figures


class Across(NamedTuple):
    """One row, with each column's line if it has one."""

    label: str
    indented: bool
    lines: list[Line | None]

    @property
    def present(self) -> list[Line]:
        return [line for line in self.lines if line is not None]

    @property
    def counts(self) -> set[str]:
        return {line.counts for line in self.present if line.counts}


def labels_for(pooled: Pooled, given: Any) -> Labels:
    """Join the user's labels to those of the data that were analysed."""
    imputations, regression = imputations_of(pooled), basis_of(pooled).regression
    if imputations is None and regression is not None:
        return Labels(given, regression.encoding.completed.complete(0))
    return Labels(given, None if imputations is None else imputations.data)


def read_columns(results: Any, labels: Any, exponentiate: bool | None, terms: Any) -> list[Column]:
    """Read what `table` takes, but for first tables."""
    if exponentiate not in (None, True, False):
        raise SpecificationError(f"exponentiate must be True or False, not {exponentiate!r}.")
    named = results if isinstance(results, Mapping) else {"": results}
    stacks = {k: list(v) if isinstance(v, list | tuple) else [v] for k, v in named.items()}
    if not stacks or not all(stacks.values()):
        raise SpecificationError("There is no result to show: a dict or a list of them is empty.")
    every = [_checked(result) for stack in stacks.values() for result in stack]
    shown = _shown([result for result in every if isinstance(result, Pooled)], terms)
    columns = []
    for name, stack in stacks.items():
        by_outcome: dict[str, list[Reading]] = {}
        for result in stack:
            for reading in _read(result, labels, shown):
                by_outcome.setdefault(reading.outcome, []).append(reading)
        if not by_outcome:
            raise SpecificationError(f"{name or 'A model'} has none of the terms {terms!r}.")
        for outcome, readings in by_outcome.items():
            title = ": ".join(filter(None, [str(name), outcome]))
            columns.append(_column(title, readings, exponentiate))
    return columns


def rows_of(columns: list[Column]) -> tuple[str, list[Across]]:
    """Line the columns up. Return too the exposure, if every row gives the effect of the same."""
    each = [column.blocks for column in columns]
    exposures = {b.exposure for own in each for b in own.values() if b.first.kind != "test"}
    shared, rows = exposures.pop() if len(exposures) == 1 else "", []
    for key in in_order(list(blocks) for blocks in each):
        blocks = [own.get(key) for own in each]
        found = [block for block in blocks if block is not None]
        rows.append(_across([block and block.first for block in blocks], indented=False))
        if found[0].exposure and not shared:
            rows[-1] = rows[-1]._replace(label=f"{found[0].exposure}, by {rows[-1].label}")
        under = [
            _across([block and block.lines.get(own) for block in blocks], indented=True)
            for own in in_order(list(block.lines) for block in found)
        ]
        rows += sorted(under, key=lambda row: row.present[0].kind == "test")
    return shared, rows


def _across(lines: list[Any], indented: bool) -> Across:
    """Label a row, with the range of its quantile group if the models agree on that."""
    row = Across("", indented, lines)
    label, intervals = row.present[0].label, {line.interval for line in row.present}
    interval = intervals.pop() if len(intervals) == 1 else ""
    return row._replace(label=f"{label} ({interval})" if interval else label)


def _checked(result: Any) -> Pooled | EffectsBy:
    if not isinstance(result, Pooled | EffectsBy):
        raise SpecificationError(
            "This takes the result of jm.pool or of its .by(), or a dict or list of those, not a "
            f"{type(result).__name__}."
        )
    if "conf_low" not in result.table:
        raise SpecificationError("These estimates were pooled without variances: no intervals.")
    return result


def _shown(fits: list[Pooled], terms: Any) -> dict[int, list[Any]]:
    """Choose each fit's coefficients, by its id. Each of the `terms` must be in some fit."""
    estimates = {id(pooled): basis_of(pooled).estimates for pooled in fits}
    if terms is None:
        return {key: own.without_intercepts(own.terms) for key, own in estimates.items()}
    if not fits:
        raise SpecificationError("terms chooses rows of pooled fits. For subgroups, use by(at=).")
    every = list(dict.fromkeys(term for own in estimates.values() for term in own.terms))
    chosen: dict[int, list[Any]] = {key: [] for key in estimates}
    if not (names := as_labels(terms)):
        raise SpecificationError("terms names no term. Leave it out to show them all.")
    for name in names:
        found = {id(pooled): _named(pooled, name) for pooled in fits}
        if not any(found.values()):
            term_positions(name, every)  # which words the error
        chosen = {key: own + found[key] for key, own in chosen.items()}
    return chosen


def _named(pooled: Pooled, name: Any) -> list[Any]:
    """Return the coefficients of a term or, failing that, of the terms that read a column."""
    estimates, _, _, regression = basis_of(pooled)
    try:
        return [estimates.terms[j] for j in term_positions([name], estimates.terms)]
    except SpecificationError:
        if regression is None:
            return []
    reads = [str(name) in regression.encoding.term_of(term).columns for term in regression.terms]
    used = regression.equations.loadings[:, reads].any(axis=(0, 1))
    return [estimates.terms[j] for j in np.flatnonzero(used)]


def _read(
    result: Pooled | EffectsBy, labels: Any, shown: dict[int, list[Any]]
) -> Iterator[Reading]:
    if isinstance(result, Pooled):
        return read_pooled(result, labels_for(result, labels), shown[id(result)])
    return read_subgroups(result, labels_for(origin_of(result)[0], labels))


def _column(name: str, readings: list[Reading], exponentiate: bool | None) -> Column:
    bases = [basis_of(reading.pooled) for reading in readings]
    if len({(basis.estimates.ratio, basis.level) for basis in bases}) > 1:
        raise SpecificationError(
            "The results in a list share one column, and these differ in their kind of estimate or "
            "their confidence level. Give each a column, as in {'Odds': a, 'Hazard': b}."
        )
    seen: set[Hashable] = set()
    for key, block in (item for reading in readings for item in reading.blocks.items()):
        if key in seen:
            raise SpecificationError(
                f"The results in a list go one under another, and two have {block.first.label!r}. "
                "To set them side by side, pass a dict such as {'Crude': a, 'Adjusted': b}. To "
                "leave that term out, name the others in terms=."
            )
        seen.add(key)
    known = bases[0].estimates.ratio
    ratio = known if exponentiate is None else (known or "exp(estimate)") if exponentiate else None
    return Column(name, readings, ratio, bases[0].level)
