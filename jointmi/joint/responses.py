"""What a joint model is asked: which columns respond, and what they are conditioned on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.encoding import Encoded
from jointmi.data.sets import set_means
from jointmi.errors import SpecificationError

MAX_TERMS = 1_000
MAX_CHAIN_BYTES = 4e9

# How categories enter: as latent normals, as dummies taken for normal, or as a log-linear table.
Coding = Literal["latent", "dummy", "table"]


class Term(NamedTuple):
    """A predictor, or a coordinate of the response: its value is (raw - centre) / scale."""

    title: str
    centre: float = 0.0
    scale: float = 1.0
    set_level: bool = False
    column: Column | None = None


class Response(NamedTuple):
    """An incomplete column.

    The model numbers its levels so that 0 is the reference; `levels` gives the column's own code
    for each. `terms` are its coordinates: itself, its dummies or its latents.
    """

    column: Column
    levels: np.ndarray
    terms: list[Term]
    first_cell: int  # where its gaps start in the vector of imputed cells


@dataclass(frozen=True, eq=False)
class Problem:
    """A joint model's data, with one row of `values` and `predictors` per variable.

    Attributes
    ----------
    responses, values
        Continuous columns come before categorical ones, except in a table, where they come after.
        `values` holds standardised numbers or the model's level numbers, NaN in the gaps.
    terms, predictors
        X, with the intercept first and every other term centred.
    groups
        Each row's set, where the model has random intercepts.
    drawn_terms
        Positions in X of the set-level columns with gaps, which change from sweep to sweep and
        are 0 here in those gaps.
    """

    coding: Coding
    responses: list[Response]
    values: np.ndarray
    terms: list[Term]
    predictors: np.ndarray
    groups: np.ndarray | None = None
    drawn_terms: range = range(0)

    @property
    def coordinates(self) -> list[Term]:
        """The responses' terms, end to end."""
        return [term for response in self.responses for term in response.terms]


def count_terms(columns: Sequence[Column]) -> int:
    """Count the columns of a design matrix, without an intercept."""
    return sum(max(column.n_levels - 1, 1) for column in columns)


def count_set_means(encoded: Encoded) -> int:
    """Count the set means that may join X."""
    varying = [column for column in encoded.columns if not (column.rows.size or column.set_level)]
    return count_terms(varying) if encoded.matching == "set" else 0


def row_responses(encoded: Encoded) -> list[Column]:
    """Return the columns that are imputed row by row."""
    return [column for column in encoded.incomplete if not column.set_level]


def pose(encoded: Encoded, coding: Coding) -> tuple[Problem | None, Problem | None]:
    """Pose the model for the rows, and the one for set-level columns with gaps, where needed.

    The second has one row per set. It takes categories as latents unless `coding` is "dummy".
    """
    _refuse_too_large(encoded)
    complete = [column for column in encoded.columns if not column.rows.size]
    intercept = Term("Intercept", set_level=True), np.ones(len(encoded.frame))
    fixed = [intercept, *(pair for column in complete for pair in _predictors(encoded, column))]
    means = [] if encoded.groups is None else _set_means(fixed, encoded.groups)
    random = encoded.groups if encoded.matching == "set" else None
    known = fixed if random is None else fixed + means
    drawn: list[tuple[Term, np.ndarray]] = []
    sets = None
    if encoded.groups is not None and (shared := [c for c in encoded.incomplete if c.set_level]):
        first = np.unique(encoded.groups, return_index=True)[1]
        between = [pair for pair in fixed if pair[0].set_level] + means
        sets = _problem(encoded, "dummy" if coding == "dummy" else "latent", shared, between, first)
        drawn = [pair for r in sets.responses for pair in _predictors(encoded, r.column)]
    if not row_responses(encoded):
        return None, sets
    rows = _problem(encoded, coding, row_responses(encoded), known + drawn, slice(None))
    return replace(rows, groups=random, drawn_terms=range(len(known), len(rows.terms))), sets


def level_order(column: Column) -> np.ndarray:
    """List a column's codes with the commonest first."""
    others = np.delete(np.arange(column.n_levels), column.reference)
    return np.concatenate([[column.reference], others])


def predictor_levels(column: Column) -> np.ndarray:
    """List the codes whose dummies stand for a column as a predictor."""
    return level_order(column)[1:] if column.n_levels > 2 else np.array([1])


def _predictors(encoded: Encoded, column: Column) -> list[tuple[Term, np.ndarray]]:
    values = encoded.values_of(column)
    if column.levels is None:
        term = Term(column.title, column.centre, column.scale, column.set_level, column)
        return [(term, np.nan_to_num(values))]
    observed, titles, pairs = ~np.isnan(values), column.level_titles(), []
    for level in predictor_levels(column):
        share = float(np.mean(values[observed] == level))
        term = Term(titles[level], share, 1.0, column.set_level, column)
        pairs.append((term, np.where(observed, (values == level) - share, 0.0)))
    return pairs


def _set_means(
    predictors: list[tuple[Term, np.ndarray]], groups: np.ndarray
) -> list[tuple[Term, np.ndarray]]:
    """Return the set means of the terms that vary within sets, where those means differ."""
    means = [(term, set_means(x, groups)) for term, x in predictors if not term.set_level]
    return [
        (Term(f"mean({term.title})", term.centre, term.scale, set_level=True), mean[groups])
        for term, mean in means
        if np.ptp(mean) > 1e-9
    ]


def _problem(
    encoded: Encoded,
    coding: Coding,
    columns: list[Column],
    predictors: list[tuple[Term, np.ndarray]],
    rows: np.ndarray | slice,
) -> Problem:
    ordered = sorted(columns, key=lambda c: (c.levels is None) == (coding == "table"))
    slices = encoded.cell_slices()
    responses = [_response(column, coding, slices[column].start) for column in ordered]
    values = np.array([encoded.values_of(column)[rows] for column in ordered])
    for response, row in zip(responses, values, strict=True):
        if response.levels.size:
            observed = ~np.isnan(row)
            row[observed] = np.argsort(response.levels)[row[observed].astype(int)]
    terms = [term for term, _ in predictors]
    return Problem(coding, responses, values, terms, np.array([x[rows] for _, x in predictors]))


def _response(column: Column, coding: Coding, first_cell: int) -> Response:
    if column.levels is None:
        term = Term(column.title, column.centre, column.scale, column=column)
        return Response(column, np.zeros(0, int), [term], first_cell)
    column.refuse_many_levels()
    if coding == "latent" and column.kind == "ordinal":
        term = Term(column.name, column=column)
        return Response(column, np.arange(column.n_levels), [term], first_cell)
    symmetric = column.kind == "binary" and coding != "table"
    levels = np.arange(2) if symmetric else level_order(column)
    terms = [Term(column.level_titles()[level], column=column) for level in levels[1:]]
    return Response(column, levels, terms, first_cell)


def _refuse_too_large(encoded: Encoded) -> None:
    terms, rows = 1 + count_terms(encoded.columns) + count_set_means(encoded), len(encoded.frame)
    if terms > MAX_TERMS or 8 * terms * rows > MAX_CHAIN_BYTES:
        widest = max(encoded.columns, key=lambda column: column.n_levels)
        culprit = f" ({widest.label!r} has {widest.n_levels} levels)" * (widest.n_levels > 20)
        raise SpecificationError(
            f"The model would have {terms:,} terms{culprit} and need {8e-9 * terms * rows:.1f} GB "
            f"per chain; the limits are {MAX_TERMS:,} and {MAX_CHAIN_BYTES / 1e9:.0f} GB. Name "
            "some columns in `exclude`, merge levels, or make a grouping column the design."
        )
