"""The layout of a first table: who was studied, as observed and after imputation."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from jointmi.analysis.provenance import Provenance
from jointmi.data.designs import Matched, as_labels, case_status
from jointmi.errors import require_choice
from jointmi.sampling import Imputations
from jointmi.tables import footnotes
from jointmi.tables.blocks import in_order
from jointmi.tables.labels import Labels
from jointmi.tables.layout import Group, Layout, Row, laid_out
from jointmi.workbench.summarise import STATISTICS, FirstTable, source_of_summary, three_figures

_MISSING = "Missing, n (%)"


def of_summaries(named: Mapping[Any, FirstTable], given: Any, terms: Any, title: str) -> Layout:
    """Set each group's observed figures beside those after imputation."""
    every = in_order(list(first.table.index.unique("column")) for first in named.values())
    for label in as_labels(terms):
        require_choice(label, every, "column in terms:")
    shown = every if terms is None else list(dict.fromkeys(as_labels(terms)))
    groups, cells, headings, imputing, warnings = [], [], {}, [], []
    for name, first in named.items():
        imputations, sizes = source_of_summary(first)
        labels, run = Labels(given, imputations.data), Provenance(imputations).judgement()
        figures = first.table.assign(**{f"{k}_size": own.to_numpy() for k, own in sizes.items()})
        own = [label for label in shown if label in figures.index.unique("column")]
        for level, heading in _groups(first, imputations, labels):
            groups.append(
                Group(": ".join(filter(None, [str(name), heading])), ["Observed", "Imputed"])
            )
            part = figures if first.rows.name is None else figures.xs(level)
            by_column = dict(list(part.groupby(level="column", sort=False)))
            cells.append({k: dict(_lines(k, by_column[k].droplevel(0), labels)) for k in own})
        for label in own:
            counted = (
                figures.xs(label, level="column").index.unique("statistic").tolist() != STATISTICS
            )
            headings[label] = labels.column(label) + ", n (%)" * counted
        sentences = [
            footnotes.of_imputation(imputations, labels, own),
            f"Imputed figures are of observed and imputed values together, averaged over "
            f"{imputations.m} imputations.",
        ]
        imputing.append((str(name), [*sentences, *map(labels.within, run.notes)]))
        warnings.append((str(name), footnotes.doubts(run)))
    rows = []
    for label in shown:
        rows.append(Row(headings[label], [""] * 2 * len(groups)))
        each = [own.get(label, {}) for own in cells]
        for key in in_order(list(lines) for lines in each):
            row = [text for lines in each for text in lines.get(key, ("", ""))]
            if key[1] != _MISSING or any(text not in ("", "0") for text in row):
                rows.append(Row(key[1], row, indented=True))
    notes = [
        *footnotes.attributed(imputing),
        "Observed percentages leave out missing values. SD, standard deviation.",
        *footnotes.attributed(warnings, "Warning: "),
    ]
    return laid_out(title, "Characteristic", groups, rows, notes)


def _groups(first: FirstTable, imputations: Imputations, labels: Labels) -> list[tuple[Any, str]]:
    """Return each level of `by` with its title, cases first."""
    by, design, levels = first.rows.name, imputations.design, first.rows.index.tolist()
    if by is None:
        titles = ["All"]
    elif isinstance(design, Matched) and by == design.case:
        status = dict(zip(imputations.data[by], case_status(imputations.data[by]), strict=True))
        levels.sort(key=lambda level: not status[level])
        titles = [labels.level(by, k, "Cases" if status[k] else "Controls") for k in levels]
    else:
        titles = [f"{labels.column(by)}: {labels.level(by, level)}" for level in levels]
    sizes = dict(first.rows.items()) if by is not None else {levels[0]: first.rows.iloc[0]}
    return [(k, f"{title} (n = {sizes[k]:,.0f})") for k, title in zip(levels, titles, strict=True)]


def _lines(
    column: Hashable, own: pd.DataFrame, labels: Labels
) -> Iterator[tuple[tuple[str, str], tuple[str, ...]]]:
    """Yield one column's rows in one group: a key that ends in the row's label, and two cells."""
    sides = ("observed", "pooled")
    if own.index.tolist() == STATISTICS:
        both = [own[side].map(three_figures) for side in sides]
        yield ("", "Mean (SD)"), tuple("{mean} ({sd})".format(**x) for x in both)
        yield ("", "Median (quartiles)"), tuple("{median} ({q25}, {q75})".format(**x) for x in both)
        sizes = own.iloc[0]
    else:
        for level, row in own.iterrows():
            texts = (_count(row[f"{side}_size"], row[side]) for side in sides)
            yield (str(level), labels.level(column, level)), tuple(texts)
        sizes = own.sum()
    missing = own["missing"].iloc[0]
    size = max(sizes["pooled_size"], missing + sizes["observed_size"])  # if it was not imputed
    yield ("", _MISSING), (_count(missing, missing / size) if missing else "0", "")


def _count(count: float, share: float) -> str:
    return "–" if pd.isna(share) else f"{count:,.0f} ({footnotes.percent(share)})"
