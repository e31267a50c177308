"""From the user's frame to the standardised arrays that every sampler reads."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, Filled, Role, encode_column, safe_names
from jointmi.data.dependence import exact_dependencies
from jointmi.data.designs import (
    Clustered,
    Design,
    Matched,
    as_labels,
    case_status,
    group_codes,
    group_label,
)
from jointmi.data.dtypes import gaps, representable, to_numbers
from jointmi.data.kinds import infer_kind, row_number_note
from jointmi.data.sets import agrees_beyond_chance, set_values
from jointmi.errors import DataError, SpecificationError, clauses, listing, require_choice
from jointmi.notes import Note, as_note, record


@dataclass(eq=False)
class Encoded:
    """A frame made ready for sampling.

    Attributes
    ----------
    columns, values
        The columns that take part, in the frame's order, and one row of `values` for each:
        standardised numbers or level codes, NaN where a sampler must impute.
    matching
        "variables", "set" (which includes clusters) or "both"; None for independent rows.
    groups, cases
        Each row's set number, from 0, and whether it is a case; None where the design has none.
    carried
        Labels of the columns that take no part and keep their gaps.
    known
        By label, columns whose gaps are settled, wholly or partly, without sampling.
    declared, rounded
        Labels of the columns whose kind the user gave, and of floats to draw as whole numbers.
    """

    frame: pd.DataFrame
    design: Design
    matching: str | None = None
    groups: np.ndarray | None = None
    cases: np.ndarray | None = None
    columns: list[Column] = field(default_factory=list)
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    carried: list[Hashable] = field(default_factory=list)
    known: dict[Hashable, tuple[Column, np.ndarray]] = field(default_factory=dict)
    declared: set[Hashable] = field(default_factory=set)
    rounded: set[Hashable] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)

    @property
    def by_membership(self) -> bool:
        """Whether members of a set are modelled as alike, beyond any matching variables."""
        return self.matching in ("set", "both")

    @property
    def incomplete(self) -> list[Column]:
        """The columns that a sampler must impute."""
        return [column for column in self.columns if column.rows.size]

    def cell_slices(self) -> dict[Column, slice]:
        """Locate each incomplete column in a sampler's vector of imputed cells."""
        ends = np.cumsum([column.rows.size for column in self.incomplete]).tolist()
        return {
            column: slice(end - column.rows.size, end)
            for column, end in zip(self.incomplete, ends, strict=True)
        }

    def values_of(self, column: Column) -> np.ndarray:
        """Return a column's encoded values."""
        return self.values[self.columns.index(column)]

    def note(
        self, text: str, *, code: str, columns: Iterable[Hashable] = (), warning: bool = False
    ) -> None:
        """Record a choice made for the user; one that could change conclusions also warns."""
        record(self.notes, Note(text, code=code, columns=columns, warning=warning))

    def decode(self, cells: np.ndarray) -> Iterator[tuple[Hashable, Filled, np.ndarray]]:
        """Turn vectors of imputed cells (the last axis) into draws for every gap, by column."""
        sampled = {column.label: (column, at) for column, at in self.cell_slices().items()}
        for label in self.frame.columns:
            if label in sampled:
                column, at = sampled[label]
                yield label, *self.decode_column(column, cells[..., at])
            elif label in self.known:
                yield label, *self.decode_column(self.known[label][0], cells[..., :0])

    def decode_column(self, column: Column, cells: np.ndarray) -> tuple[Filled, np.ndarray]:
        """Turn one column's own imputed cells (the last axis) into draws for all of its gaps."""
        series = self.frame[column.label]
        rows = np.flatnonzero(gaps(series))
        dtype = float if column.levels is None else np.int32
        draws = np.empty((*cells.shape[:-1], rows.size), dtype)
        if column.label in self.known:
            draws[...] = self.known[column.label][1][rows]
        if cells.size:
            drawn = cells if column.levels is not None else self._numbers(column, cells)
            draws[..., np.searchsorted(rows, column.rows)] = drawn
        return Filled(column.name, rows, column.levels), draws

    def _numbers(self, column: Column, cells: np.ndarray) -> np.ndarray:
        """Return to the data's units; a donated value comes back exactly."""
        series, encoded = self.frame[column.label], self.values_of(column)
        numbers = representable(column.to_units(cells), series)
        if column.label in self.rounded:
            numbers = np.rint(numbers)
        own = to_numbers(series)
        if np.isin([*cells.flat[:16], cells.min(), cells.max()], encoded[~np.isnan(own)]).any():
            observed = np.flatnonzero(~np.isnan(own))
            observed = observed[np.argsort(encoded[observed])]
            nearest = observed[
                np.searchsorted(encoded[observed], cells).clip(max=observed.size - 1)
            ]
            numbers = np.where(encoded[nearest] == cells, own[nearest], numbers)
        return numbers


class Implied(NamedTuple):
    """Options of `impute` that a model implies. The user's own come first."""

    design: Design = None
    kinds: Mapping[Hashable, str] = {}
    transform: Mapping[Hashable, str] = {}


class Needs(NamedTuple):
    """What a model asks of the encoding.

    `named` columns take part even if they look like row numbers. `compute`, given the frame,
    returns by label the columns whose gaps the model can fill in part before any sampling.
    """

    matching: str | None = None
    named: Callable[[pd.DataFrame], Iterable[Hashable]] = lambda frame: ()
    compute: Callable[[pd.DataFrame], Mapping[Hashable, pd.Series]] = lambda frame: {}
    implied: Callable[[pd.DataFrame], Implied] = lambda frame: Implied()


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
) -> Encoded:
    """Check and encode a frame. The arguments are those of `impute` and of its model."""
    frame = as_frame(data).copy()
    implied, excluded = needs.implied(frame), as_labels(exclude)
    design = implied.design if design is None else design
    check_design(design, frame)
    kinds, transform = _by_column(kinds, "kinds", frame), _by_column(transform, "transform", frame)
    roles, given = _roles(design), {*kinds, *transform}
    kinds = {**{k: v for k, v in implied.kinds.items() if k not in given}, **kinds}
    transform = {**{k: v for k, v in implied.transform.items() if k not in given}, **transform}
    for label in excluded:
        require_choice(label, frame.columns, "column in `exclude`:")
        if label in roles:
            raise SpecificationError(
                f"Column {label!r} is both excluded and part of the design. Take it out of one."
            )
    # `read` leaves its notes with the frame.
    encoded = Encoded(frame, design, notes=list(map(as_note, frame.attrs.get("jointmi_notes", ()))))
    _read_design(encoded, needs.matching)
    encoded.declared = {*kinds, *transform}
    kept, computed = {*roles, *encoded.declared, *needs.named(frame)}, needs.compute(frame)
    rows = []
    for label, name in safe_names(frame.columns).items():
        if design is not None and label == group_label(design):
            continue
        if label in excluded:
            encoded.carried.append(label)
            continue
        if label not in kept and (note := row_number_note(frame[label])):
            record(encoded.notes, note)
            encoded.carried.append(label)
            continue
        asked = kinds.get(label, "continuous" if label in transform else None)
        values = _add_column(
            encoded,
            computed.get(label, frame[label]),
            name,
            roles.get(label, "covariate"),
            asked,
            transform.get(label),
        )
        if values is not None:
            rows.append(values)
    encoded.values = np.array(rows).reshape(len(rows), len(frame))
    if encoded.incomplete:
        _note_dependence(encoded)
    return encoded


def _roles(design: Design) -> dict[Hashable, Role]:
    if not isinstance(design, Matched):
        return {}
    roles: dict[Hashable, Role] = dict.fromkeys(design.on, "matching")
    return roles | {design.case: "case"}


def _by_column(option: Any, name: str, frame: pd.DataFrame) -> Mapping[Hashable, str]:
    if option is None:
        return {}
    if not isinstance(option, Mapping):
        raise SpecificationError(f"{name} must be a dict by column, not {option!r}.")
    for label in option:
        require_choice(label, frame.columns, f"column in `{name}`:")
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
    label = series.name
    if role == "matching" and asked is None and infer_kind(series)[0] == "identifier":
        asked = "nominal"
    kind, note = infer_kind(series, asked)
    if kind == "identifier":
        left = int(gaps(series).sum())
        text = f"{note} Its {left} gaps stay." if left else f"{note}"
        encoded.note(text, code="identifier", columns=[label], warning=left > 0)
        encoded.carried.append(label)
        return None
    if note:
        record(encoded.notes, note)
    column, values = encode_column(series, name, kind, None if kind == "constant" else transform)
    if kind == "constant":
        if column.rows.size:
            encoded.known[label] = column, np.zeros(len(series))
        return None
    if transform is not None:
        encoded.note(
            f"{label!r} is modelled on the {transform} scale.", code="transform", columns=[label]
        )
    column = replace(column, role=role)
    if column.rows.size < gaps(encoded.frame[label]).sum():  # the model has computed the others
        encoded.known[label] = (
            column,
            np.nan_to_num(values if column.n_levels else to_numbers(series)),
        )
    if encoded.groups is not None and role != "case":
        column, values = _share_within_sets(encoded, encoded.groups, series, column, values)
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


def _share_within_sets(
    encoded: Encoded, groups: np.ndarray, series: pd.Series, column: Column, values: np.ndarray
) -> tuple[Column, np.ndarray]:
    """Mark a column that is constant within sets, and fill its gaps from the rest of the set."""
    shared = set_values(values, groups)
    if shared is None:
        return column, values
    if column.rows.size and column.role != "matching" and not agrees_beyond_chance(values, groups):
        encoded.note(
            f"{column.label!r} never varies within a set, but too few sets observe it twice to "
            "show that it cannot; it is imputed row by row.",
            code="maybe_set_level",
            columns=[column.label],
        )
        return column, values
    rows = np.flatnonzero(np.isnan(shared[groups]))
    if column.rows.size:
        units = to_numbers(series) if column.levels is None else values
        donors = np.zeros(shared.size, dtype=int)
        observed = np.flatnonzero(~np.isnan(values))
        donors[groups[observed]] = observed
        encoded.known[column.label] = column, np.nan_to_num(units[donors[groups]])
        encoded.note(
            f"{column.label!r} is constant within sets: {column.rows.size - rows.size} gaps take "
            f"their set's value, and it is drawn once for each of {np.isnan(shared).sum()} sets.",
            code="set_level",
            columns=[column.label],
        )
    return replace(column, rows=rows, set_level=True), shared[groups]


def _note_dependence(encoded: Encoded) -> None:
    if groups := exact_dependencies(encoded.columns, encoded.values):
        said = clauses([listing(labels, 12) for labels in groups], 4, "groups")
        encoded.note(
            f"Columns {said} are exactly "
            "linearly dependent where observed. All are kept; if one is computed from the others, "
            "consider naming it in `exclude`.",
            code="dependent",
            columns=dict.fromkeys(label for labels in groups for label in labels),
            warning=True,
        )
