"""Which values of a table are missing, and what dropping its incomplete rows would cost."""

import html
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.censoring import limit_columns, read_censored
from jointmi.data.designs import ADDED, Design, Matched, case_status, group_codes, group_label
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import as_frame, by_column, check_design
from jointmi.data.kinds import infer_kind, observed_part, row_number_note
from jointmi.data.skip_patterns import missing_table
from jointmi.data.subtypes import with_subtypes
from jointmi.errors import DataError, JointMIError, require_choice
from jointmi.imputing.by_visit.long_form import LongForm
from jointmi.imputing.by_visit.task import VisitsTask
from jointmi.imputing.task import Task
from jointmi.notes import Note, condensed, withheld
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model

_PATTERNS_SHOWN = 10
_COLUMNS_SHOWN = 100
_COLUMNS_NAMED = 20  # in one pattern


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """The missing values in a table. Made by `describe`.

    Attributes
    ----------
    table : DataFrame
        By column: its ``kind``, the number of ``distinct`` values, the number ``missing`` and
        their ``share``. A column that `impute` would refuse is "unusable", and a note says why.
    patterns : DataFrame
        One row for each pattern, commonest first: the tuple of columns that are ``missing``, the
        number of ``rows`` and their ``share``.
    visits : DataFrame or None
        With `time`, by visit: the rows that were ``absent``, and each incomplete column's number of
        missing values. All counts include the absent rows.
    rows, complete_cases : int
    sets, informative_sets, lost_sets : int or None
        The matched sets; those with both a case and a control; and those of the latter that no
        longer have both among the complete cases. Every cluster is informative, and is lost if it
        has no complete case. None without a design.
    model : model specification or None
        The one that `impute` would choose; None if it would refuse the table.
    notes : tuple of Note
        How the columns would be read, and why that model.
    """

    table: pd.DataFrame
    patterns: pd.DataFrame
    rows: int
    complete_cases: int
    sets: int | None
    informative_sets: int | None
    lost_sets: int | None
    model: Model | None
    notes: tuple[Note, ...]
    _design: Design
    visits: pd.DataFrame | None = None

    def _tables(self) -> list[pd.DataFrame]:
        shown = self.patterns[:_PATTERNS_SHOWN]
        names = [_pattern_name(labels) for labels in shown["missing"]]
        rest = self.patterns[_PATTERNS_SHOWN:]
        counts = shown[["rows", "share"]].set_axis(names)
        if len(rest):
            others = {name: [rest[name].sum()] for name in counts}
            counts = pd.concat([counts, pd.DataFrame(others, [f"({len(rest):,} other patterns)"])])
        title = "column"
        if len(self.table) > _COLUMNS_SHOWN:
            title += f" ({_COLUMNS_SHOWN} of {len(self.table):,}; see .table)"
        return [
            table.assign(share=table["share"].map("{:.1%}".format)).rename_axis(
                index=None, columns=corner
            )
            for table, corner in [(self.table[:_COLUMNS_SHOWN], title), (counts, "missing")]
        ] + ([] if self.visits is None else [self.visits])

    def __repr__(self) -> str:
        parts = ["\n".join(headlines(self)), *(table.to_string() for table in self._tables())]
        return "\n\n".join([*parts, "\n".join(self.notes)]).rstrip()

    def _repr_html_(self) -> str:
        head, foot = ("<br>".join(map(html.escape, x)) for x in (headlines(self), self.notes))
        tables = "".join(table.to_html(border=0) for table in self._tables())
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{head}</p>{tables}'
            f"<p><small>{foot}</small></p></div>"
        )


def _pattern_name(labels: tuple[Hashable, ...]) -> str:
    if len(labels) > _COLUMNS_NAMED:
        return f"{', '.join(map(str, labels[:5]))} and {len(labels) - 5:,} more"
    return ", ".join(map(str, labels)) or "nothing"


def headlines(found: Description) -> list[str]:
    """Say how many values are missing, and what dropping their rows would cost."""
    lines = [
        f"{found.rows:,} rows and {len(found.table)} columns, with "
        f"{found.table['missing'].sum():,} missing values. "
        f"Complete cases: {found.complete_cases:,} ({found.complete_cases / found.rows:.1%})."
    ]
    if isinstance(found._design, Matched):
        lines.append(
            f"{found.informative_sets:,} of {found.sets:,} sets have a case and a control. "
            f"A complete-case analysis would lose {found.lost_sets:,} of them."
        )
    elif found._design is not None:
        lines.append(f"{found.lost_sets:,} of {found.sets:,} clusters have no complete case.")
    return lines


def describe(
    data: Any,
    *,
    design: Design = None,
    censored: Mapping[Hashable, Any] | None = None,
    applies: Mapping[Hashable, Any] | None = None,
    subject: Hashable = None,
    time: Hashable = None,
) -> Description:
    """Count missing values by column and by pattern, and say how `impute` would model it.

    Parameters
    ----------
    data : DataFrame, or anything with to_pandas()
        Every column counts towards the complete cases, so pass those of your analysis.
    design : Matched or Clustered, optional
        Also count the sets or clusters that a complete-case analysis would lose.
    censored, applies : dict, optional
        As for `impute`. A skipped item, or a blank that means no limit, is not missing.
    subject, time : column label, optional
        As for `impute`. The values of an absent visit are missing, and are counted by visit.

    Returns
    -------
    Description
        With ``table``, ``patterns``, ``complete_cases``, ``lost_sets``, ``model`` and ``notes``.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["set", "d", "gall", "ob"]]
    >>> found = jm.describe(data, design=jm.Matched("set", case="d"))
    >>> found.complete_cases, found.lost_sets
    (265, 6)
    """
    frame = as_frame(data)
    check_design(design, frame)
    frame = with_subtypes(frame, design)
    options = RunOptions(
        design=design, censored=censored, applies=applies, subject=subject, time=time
    )
    ends = read_censored(by_column(censored, "censored", frame), frame)
    long, given = None if time is None else LongForm(frame, options), frame
    if long is not None:
        frame, ends = long.long.drop(columns=ADDED), long.censored
    elif subject is not None:
        require_choice(subject, frame.columns, "column in `subject`:")
    limits, rules = limit_columns(ends), by_column(applies, "applies", frame)
    encoded, model = None, None
    with withheld(), suppress(JointMIError):  # the column at fault has its note already
        task = (Task if long is None else VisitsTask)(given, None, options, None)
        encoded, model = task.encoded, task.model
        rules = {label: skip.rule for label, skip in encoded.skips.items()}
        limits = [label for label in limits if label in encoded.carried]
    missing = missing_table(frame, rules, limits)
    found = count_missing(frame, design, missing, limits, encoded, model)
    if subject is not None:
        found.table.loc[found.table.index == subject, "kind"] = "identifier"
    return found if long is None else replace(found, visits=_count_by_visit(long, missing))


def _count_by_visit(long: LongForm, missing: pd.DataFrame) -> pd.DataFrame:
    schedule, incomplete = long.schedule, missing.loc[:, missing.any()]
    marks = np.column_stack([long.long[ADDED], incomplete])
    visits = pd.Index(schedule.times, name=schedule.time)
    return pd.DataFrame(marks[schedule.rows].sum(axis=0), visits, ["absent", *incomplete.columns])


def count_missing(
    frame: pd.DataFrame,
    design: Design,
    missing: pd.DataFrame,
    limits: Collection[Hashable] = (),
    encoded: Encoded | None = None,
    model: Model | None = None,
) -> Description:
    """Describe the cells that are marked as missing, and any model of the table."""
    only_limits = set(limits)
    judged = [
        ("limits", None) if k in only_limits else _kind_and_note(c, design)
        for k, c in frame.items()
    ]
    table = pd.DataFrame(
        {
            "kind": [kind for kind, _ in judged],
            "distinct": [_count_distinct(observed_part(column)) for _, column in frame.items()],
            "missing": missing.sum().to_numpy(),
            "share": missing.mean().to_numpy(),
        },
        frame.columns.to_flat_index().rename("column"),
    )
    complete = ~missing.to_numpy().any(axis=1)
    notes = [note for _, note in judged if note]
    if encoded is not None:
        notes = encoded.notes
        modelled = {column.label: column.kind for column in encoded.columns}
        table["kind"] = [
            modelled.get(label, kind) for label, (kind, _) in zip(frame, judged, strict=True)
        ]
    sets = _count_sets(frame, design, complete)
    return Description(
        table,
        count_patterns(missing),
        len(frame),
        int(complete.sum()),
        *sets,
        model,
        tuple(condensed(notes)),
        design,
    )


def count_patterns(missing: pd.DataFrame) -> pd.DataFrame:
    """Count the rows that have each missingness pattern, commonest first."""
    cells = missing.to_numpy()
    packed = np.ascontiguousarray(np.packbits(cells, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    order = np.lexsort((cells[first].sum(axis=1), -counts))
    labels = list(missing.columns)
    return pd.DataFrame(
        {
            "missing": [tuple(compress(labels, cells[i].tolist())) for i in first[order]],
            "rows": counts[order],
            "share": counts[order] / len(cells),
        }
    )


def _kind_and_note(column: pd.Series, design: Design) -> tuple[str, Note | None]:
    if design is not None and column.name == group_label(design):
        return "identifier", None
    try:
        note = row_number_note(column)
        return ("identifier", note) if note else infer_kind(column)
    except DataError as error:
        return "unusable", Note(str(error), code="unusable", columns=[column.name])


def _count_distinct(observed: pd.Series) -> int:
    try:
        return int(observed.nunique())
    except TypeError:  # cells such as lists cannot be hashed
        return int(observed.map(str).nunique())


def _count_sets(
    frame: pd.DataFrame, design: Design, complete: np.ndarray
) -> tuple[int | None, int | None, int | None]:
    """Return the numbers of sets, of informative sets, and of those that are lost."""
    if design is None:
        return None, None, None
    groups = group_codes(frame[group_label(design)])
    cases = case_status(frame[design.case]) if isinstance(design, Matched) else None

    def informative(rows: np.ndarray) -> int:
        if cases is None:
            return np.unique(groups[rows]).size
        return np.intersect1d(groups[rows & cases], groups[rows & ~cases]).size

    before = informative(np.ones(len(frame), bool))
    return int(groups.max()) + 1, before, before - informative(complete)
