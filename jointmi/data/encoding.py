"""From the user's frame to the standardised arrays that every sampler reads."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data import censoring, limit_names, skip_patterns, subtypes
from jointmi.data.columns import (
    MAX_LEVELS,
    Column,
    Filled,
    Role,
    centre_and_scale,
    encode_column,
    safe_names,
)
from jointmi.data.completing import units_of
from jointmi.data.designs import (
    Clustered,
    Design,
    Matched,
    as_labels,
    case_status,
    group_codes,
    group_label,
)
from jointmi.data.dtypes import is_missing, put, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.identifiers import note_undeclared
from jointmi.data.kinds import infer_kind, refuse_too_wide, row_number_note
from jointmi.data.redundancy import note_dependence
from jointmi.data.sharing import copied_within_subjects, note_subjects, read_subjects, share_values
from jointmi.errors import DataError, SpecificationError, listing, require_choice, require_columns
from jointmi.notes import as_note, record


class Implied(NamedTuple):
    """Options of `impute` that a model implies. The user's own come first."""

    design: Design = None
    kinds: Mapping[Hashable, str] = {}
    transform: Mapping[Hashable, str] = {}


class Needs(NamedTuple):
    """What a model asks of the encoding.

    `named` columns take part even if they look like row numbers or hold limits. `compute`, given
    the frame, returns by label the columns that the model can partly fill before any sampling. It
    recomputes the `derived` ones from others. A table that plainly has more columns to model than
    `most_terms` is refused before they are encoded.
    """

    matching: str | None = None
    named: Callable[[pd.DataFrame], Iterable[Hashable]] = lambda frame: ()
    compute: Callable[[pd.DataFrame], Mapping[Hashable, pd.Series]] = lambda frame: {}
    implied: Callable[[pd.DataFrame], Implied] = lambda frame: Implied()
    derived: tuple[Hashable, ...] = ()
    most_terms: int | None = None


def as_frame(data: Any) -> pd.DataFrame:
    """Return the user's table as a DataFrame with rows and distinct column labels."""
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a DataFrame, or have a to_pandas method, not a {type(data).__name__}."
        )
    if data.empty:
        raise DataError(f"data has no {'columns' if len(data) else 'rows'}.")
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise DataError(f"Column labels are repeated: {listing(repeated)}. Rename them.")
    return data


def check_design(design: Any, frame: pd.DataFrame) -> None:
    """Refuse anything but a design whose columns are in the frame."""
    if design is None:
        return
    if not isinstance(design, Matched | Clustered):
        raise SpecificationError(f"design must be Matched, Clustered or None, not {design!r}.")
    for label in (group_label(design), *_roles(design)):
        require_choice(label, frame.columns, "column in the design:")


def encode(
    data: Any,
    design: Design = None,
    *,
    needs: Needs = Needs(),  # noqa: B008  (it is immutable)
    exclude: Any = (),
    kinds: Mapping[Hashable, str] | None = None,
    transform: Mapping[Hashable, str] | None = None,
    censored: Mapping[Hashable, Any] | None = None,
    applies: Mapping[Hashable, Any] | None = None,
    analysed: Iterable[Hashable] = (),
    subject: Hashable = None,
) -> Encoded:
    """Check and encode a frame. The arguments are those of `impute` and of its model.

    `analysed` are the columns that the analysis names.
    """
    frame = as_frame(data).copy()
    if "jointmi_censored" in frame.attrs:  # a Parquet file gives it back as a plain dict
        frame.attrs["jointmi_censored"] = censoring.LimitsRead(frame.attrs["jointmi_censored"])
    implied, excluded = needs.implied(frame), as_labels(exclude)
    design = implied.design if design is None else design
    check_design(design, frame)
    frame = subtypes.with_subtypes(frame, design)
    kinds, transform = by_column(kinds, "kinds", frame), by_column(transform, "transform", frame)
    roles, given = _roles(design), {*kinds, *transform}
    kinds = {**{k: v for k, v in implied.kinds.items() if k not in given}, **kinds}
    transform = {**{k: v for k, v in implied.transform.items() if k not in given}, **transform}
    require_columns(excluded, frame.columns, "column in `exclude`:")
    for label in excluded:
        if label in roles:
            raise SpecificationError(
                f"Column {label!r} is both excluded and part of the design. Take it out of one."
            )
    # `read` leaves its notes with the frame.
    encoded = Encoded(frame, design, notes=list(map(as_note, frame.attrs.get("jointmi_notes", ()))))
    _read_design(encoded, needs.matching)
    read_subjects(encoded, subject)
    encoded.declared, encoded.derived = {*kinds, *transform}, set(needs.derived)
    encoded.censored = censoring.read_censored(by_column(censored, "censored", frame), frame)
    kinds = subtypes.as_levels(design, kinds, transform, encoded.censored)
    subtypes.note_subtypes(encoded)
    rules = skip_patterns.read_applies(by_column(applies, "applies", frame), frame)
    filters = _filters_of(rules, roles, design)
    kept = {*roles, *encoded.declared, *needs.named(frame), *encoded.censored, *filters}
    encoded.analysed = set(analysed)
    named = {*kept, *encoded.analysed}
    aside = {*excluded, *_set_limits_aside(encoded, named, excluded)}
    if subject is not None and subject not in {*kept, group_label(design)}:
        aside.add(subject)
    if needs.most_terms is not None:
        refuse_too_wide(frame, {*aside, *roles, *rules, group_label(design)}, needs.most_terms)
    computed, names, rows = needs.compute(frame), safe_names(frame.columns), {}
    readings: dict[Hashable, skip_patterns.Answers] = {}
    items: dict[Hashable, pd.Series] = {}
    questions = {question for own in filters.values() for question in own}
    for label in [*(label for label in names if label not in rules), *rules]:
        series, asked = computed.get(label, frame[label]), kinds.get(label)
        if label in rules:
            answers = [readings[question].codes for question in filters[label]]
            series = items[label] = copied_within_subjects(encoded, series, answers)
            skip = encoded.skips[label] = skip_patterns.read_skip(series, rules[label], readings)
            series = series.mask(skip.absent) if skip.absent.any() else series
        if label in aside:
            encoded.carried.append(label)
        elif (
            label not in kept and label != group_label(design) and (note := row_number_note(series))
        ):
            record(encoded.notes, note)
            encoded.carried.append(label)
        elif design is None or label != group_label(design):
            asked = _read_blanks(encoded, series, asked, label in questions)
            asked = asked or ("continuous" if label in transform else None)
            role = roles.get(label, "covariate")
            rows[label] = _add_column(
                encoded, series, names[label], role, asked, transform.get(label)
            )
        if label in questions:
            readings[label] = _read_answers(encoded, label)
    order = {label: j for j, label in enumerate(names)}
    encoded.columns.sort(key=lambda column: order[column.label])
    values = [rows[column.label] for column in encoded.columns]
    encoded.values = np.array(values).reshape(len(values), len(frame))
    _weigh_evidence(encoded, readings, items)
    note_subjects(encoded)
    if encoded.incomplete:
        note_undeclared(encoded, named)
        note_dependence(encoded, named)
    return encoded


def _set_limits_aside(
    encoded: Encoded, named: Collection[Hashable], excluded: Collection[Hashable]
) -> list[Hashable]:
    """Return the columns that only hold limits. One that is `named` is a variable as well."""
    frame, used = encoded.frame, censoring.limit_columns(encoded.censored)
    censoring.type_empty_columns(frame, encoded.censored)
    overridden = [k for ends in limit_names.limits_by_name(frame).values() for k in ends if k]
    for note in limit_names.unused_limits(frame, encoded.censored, {*used, *overridden, *excluded}):
        record(encoded.notes, note)
    return [label for label in [*used, *overridden] if label not in named]


def _filters_of(
    rules: Mapping[Hashable, Any], roles: Mapping[Hashable, Role], design: Design
) -> dict[Hashable, Any]:
    """Return each follow-up item's filter questions."""
    if fixed := [k for k in rules if k in roles or (design and k == group_label(design))]:
        raise SpecificationError(
            f"{listing(fixed)} is part of the design, so it applies in every row. Take it out of "
            "`applies`."
        )
    return {
        k: rule.gates if isinstance(rule, skip_patterns.Rule) else rule for k, rule in rules.items()
    }


def _read_blanks(
    encoded: Encoded, series: pd.Series, asked: str | None, question: bool
) -> str | None:
    """Read a column's limits, and return the kind that they or a skip pattern call for."""
    label = series.name
    skip, missing = encoded.skips.get(label), is_missing(series)
    rows = np.flatnonzero(missing if skip is None else missing & ~skip.absent)
    if label in encoded.censored:
        limits = censoring.read_limits(encoded.frame, label, encoded.censored[label], rows)
        if np.isfinite(limits).any():
            if asked not in (None, "continuous") or (question and rows.size):
                raise SpecificationError(
                    f"{label!r} is censored, so it is continuous, and can be neither a filter "
                    "question nor another of the `kinds`."
                )
            if series.nunique() < 2 and not censoring.show_spread(limits):
                raise DataError(
                    f"{label!r} is censored, and has fewer than two distinct values and fewer than "
                    "three bands, so nothing shows its spread. Analyse whether it was detected, or "
                    "its band, instead."
                )
            encoded.limits[label] = limits
            encoded.declared.add(label)
            record(encoded.notes, censoring.limits_note(series, limits))
            return "continuous"
    if question and rows.size and asked in (None, "continuous") and not missing.all():
        if asked or series.nunique() > MAX_LEVELS:
            raise SpecificationError(
                f"The filter question {label!r} is incomplete, so it must be categorical, with at "
                f"most {MAX_LEVELS} levels. Make a column that says whether the others apply."
            )
        return "nominal" if infer_kind(series)[0] in ("continuous", "identifier") else None
    return asked


def _read_answers(encoded: Encoded, label: Hashable) -> skip_patterns.Answers:
    """Read a filter question, with the missing values that are settled already."""
    series, skip = encoded.frame[label], encoded.skips.get(label)
    if label in encoded.known:
        column, values = encoded.known[label]
        settled = is_missing(series) & ~encoded.missing_mask(column)
        rows = np.flatnonzero(settled if skip is None else settled & ~skip.skipped & ~skip.unsure)
        draws = values[rows] if column.levels is None else values[rows].astype(int)
        series = put(series, rows, Filled(column.name, rows, column.levels).restore(draws, series))
    reading = skip_patterns.read_answers(series, skip)
    if label in encoded.carried and (reading.codes < 0).any():
        raise SpecificationError(
            f"The filter question {label!r} has missing values, so it must be imputed. Take it out "
            "of `exclude`."
        )
    return reading


def _weigh_evidence(
    encoded: Encoded,
    readings: Mapping[Hashable, skip_patterns.Answers],
    items: Mapping[Hashable, pd.Series],
) -> None:
    """Give each filter question what its follow-up `items` say. A shared answer counts once."""
    frame = encoded.frame.copy(deep=False)
    shared = [
        column for column in encoded.columns if column.subject_level and column.label in items
    ]
    for column in shared:
        frame[column.label] = items[column.label]
    counted = {column.label: encoded.heads(column) for column in shared}
    found = skip_patterns.weigh_evidence(frame, encoded.skips, readings, counted)
    for column in encoded.incomplete:
        if (label := column.label) in found and column.levels is not None:
            codes = [readings[label].levels.index(level) for level in column.levels.tolist()]
            units = units_of(encoded, column)
            encoded.evidence[label] = skip_patterns.evidence_for(
                found[label], codes, column.rows, units, label
            )


def _roles(design: Design) -> dict[Hashable, Role]:
    if not isinstance(design, Matched):
        return {}
    roles: dict[Hashable, Role] = dict.fromkeys(design.on, "matching")
    if design.subtype is not None:
        roles[design.subtype] = "subtype"
    return roles | {design.case: "case"}


def by_column(option: Any, name: str, frame: pd.DataFrame) -> Mapping[Hashable, Any]:
    if option is None:
        return {}
    if not isinstance(option, Mapping):
        raise SpecificationError(f"{name} must be a dict by column, not {option!r}.")
    require_columns(option, frame.columns, f"column in `{name}`:")
    return option


def _read_design(encoded: Encoded, matching: str | None) -> None:
    design = encoded.design
    if design is None:
        if matching is not None:
            raise SpecificationError(
                f"The model has matching={matching!r}, but there is no design. "
                "Pass design=Matched(...), or leave matching out."
            )
        return
    encoded.groups = group_codes(encoded.frame[group_label(design)])
    if isinstance(design, Clustered):
        encoded.matching = "set"
        if matching == "variables":
            encoded.note(
                "Clusters have no matching variables; membership is used.",
                code="no_matching_variables",
                warning=True,
            )
        return
    encoded.cases = case_status(encoded.frame[design.case])
    if matching == "variables" and not design.on:
        raise SpecificationError(
            'matching="variables" needs the matching variables: name them in Matched(on=...), '
            'or use matching="set".'
        )
    encoded.matching = (matching or "both") if design.on else "set"


def _add_column(
    encoded: Encoded,
    series: pd.Series,
    name: str,
    role: Role,
    asked: str | None,
    transform: str | None,
) -> np.ndarray | None:
    """Enter one column, and return its values if it takes part."""
    label, skip = series.name, encoded.skips.get(series.name)
    if skip is not None:
        text = f"{label!r} applies {skip.rule}."
        encoded.note(text, code="applies", columns=[label, *skip.rule.gates])
    to_fill = encoded.rows_to_fill(label).size
    if skip is not None and skip.absent.all():
        if to_fill:
            nothing = Column(label, name, "constant", np.zeros(0, int), levels=series.iloc[:0])
            encoded.known[label] = nothing, np.zeros(len(series))
        return None
    if role == "matching" and asked is None and infer_kind(series)[0] == "identifier":
        asked = "nominal"
    kind, note = ("continuous", None) if _is_empty(encoded, series) else infer_kind(series, asked)
    if kind == "constant" and label in encoded.limits:
        kind, note = "continuous", None
    if kind == "identifier":
        left = int(is_missing(series).sum())
        text = f"{note} Its {left} missing values stay." if left else f"{note}"
        encoded.note(text, code="identifier", columns=[label], warning=left > 0)
        encoded.carried.append(label)
        return None
    if note:
        record(encoded.notes, note)
    column, values = encode_column(series, name, kind, None if kind == "constant" else transform)
    if kind == "constant":
        if to_fill:
            encoded.known[label] = replace(column, rows=column.rows[:0]), np.zeros(len(series))
        return None
    if label in encoded.limits:
        column, values = _scale_by_intervals(encoded, column, values)
    if transform is not None:
        encoded.note(
            f"{label!r} is modelled on the {transform} scale.", code="transform", columns=[label]
        )
    absent = encoded.absent(column)
    column = replace(column, role=role, rows=column.rows[~absent[column.rows]])
    if column.rows.size < to_fill:  # the model has computed the others, or they do not apply
        encoded.known[label] = (
            column,
            np.nan_to_num(values if column.n_levels else to_numbers(series)),
        )
    if role != "case":
        column, values = share_values(encoded, series, column, values)
    if not column.rows.size:  # as a predictor, it leaves skipped rows to its filter questions
        values[absent] = column.reference
        encoded.limits.pop(label, None)
    if role == "matching" and column.rows.size and encoded.matching != "set":
        raise DataError(
            f"Matching variable {label!r} is missing at row positions {listing(column.rows)}, and "
            'their sets do not settle its value. Fill it in, or give the model matching="set".'
        )
    if role == "matching" and encoded.matching == "set":
        if column.set_level and not column.rows.size:
            encoded.note(
                f"{label!r} is constant within sets, so set membership stands for it.",
                code="absorbed_by_sets",
                columns=[label],
            )
            return None
        column = replace(column, role="covariate")
    encoded.columns.append(column)
    return values


def _is_empty(encoded: Encoded, series: pd.Series) -> bool:
    """Say whether a column is known by its limits alone."""
    return series.name in encoded.limits and bool(is_missing(series).all())


def _scale_by_intervals(
    encoded: Encoded, column: Column, values: np.ndarray
) -> tuple[Column, np.ndarray]:
    """Standardise a column that has few observed values by those and by typical ones."""
    if not censoring.is_banded(encoded.observed(column), encoded.limits[column.label]):
        return column, values
    encoded.banded.add(column.label)
    guides = np.where(np.isnan(values), encoded.typical(column), values)
    centre, scale = centre_and_scale(guides[~np.isnan(guides)])
    scaled = replace(
        column, centre=column.centre + column.scale * centre, scale=column.scale * scale
    )
    return scaled, (values - centre) / scale
