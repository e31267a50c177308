"""The data of a joint model: its responses, and the predictors that they are conditioned on."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from jointmi.data.columns import Column, count_terms
from jointmi.data.encoded import Encoded
from jointmi.data.sets import set_means
from jointmi.data.support import Source, choose_pools, note_pools, sources, terms_not_estimable
from jointmi.errors import SpecificationError
from jointmi.numerics.shrinkage import AT_ZERO, FIXED
from jointmi.sampling.associations import Dispersal, Side

MAX_TERMS = 1_000
MAX_CHAIN_BYTES = 4e9

# How categories enter: as latent normals, as dummies taken for normal, or as a log-linear table.
Coding = Literal["latent", "dummy", "table"]


class ModelTerm(NamedTuple):
    """A predictor, or a coordinate of the response: its value is (raw - centre) / scale."""

    title: str
    centre: float = 0.0
    scale: float = 1.0
    set_level: bool = False
    column: Column | None = None
    source: Source | None = None  # the column or level that it comes from


class Response(NamedTuple):
    """An incomplete column.

    The model numbers its levels so that 0 is the reference; `levels` gives the column's own code
    for each. `terms` are its coordinates: itself, its dummies or its latents.
    """

    column: Column
    levels: np.ndarray
    terms: list[ModelTerm]
    first_cell: int  # where its missing values start in the vector of imputed cells
    limits: np.ndarray | None = None  # (low, high) of each missing value, if it is censored


@dataclass(frozen=True, eq=False)
class Problem:
    """A joint model's data, with one row of `values` and `predictors` per variable.

    Attributes
    ----------
    responses, values
        Continuous columns come before categorical ones, except in a table, where they come after.
        `values` holds standardised numbers or the model's level numbers, NaN where missing.
    terms, predictors
        X, with the intercept first and every other term centred.
    groups
        Each row's set, where the model has random intercepts.
    drawn_terms
        Positions in X of the incomplete set-level columns, which change from sweep to sweep.
        Their missing values are 0 here.
    shrinkage
        By coordinate, whether its coefficient on each term, and then on each coordinate, is
        fixed at zero, has the usual prior or is shrunk, in the codes of `numerics.shrinkage`.
    dispersal
        How chains are started apart in their associations.
    """

    coding: Coding
    responses: list[Response]
    values: np.ndarray
    terms: list[ModelTerm]
    predictors: np.ndarray
    shrinkage: np.ndarray
    dispersal: Dispersal
    groups: np.ndarray | None = None
    drawn_terms: range = range(0)

    @property
    def coordinates(self) -> list[ModelTerm]:
        """The responses' terms, end to end."""
        return [term for response in self.responses for term in response.terms]

    def position(self, side: Side) -> int:
        """Find the term or coordinate that best stands for one side of a pair, or else give -1."""
        variables = self.terms + self.coordinates
        own = [a for a, term in enumerate(variables) if term.column is side.column]
        exact = [a for a in own if variables[a].source == Source(*side)]
        return [*exact, *own, -1][0]

    def products_fixed_at_zero(self, interactions: Sequence[tuple[int, ...]]) -> np.ndarray:
        """Mark the log-linear interaction terms in which some pair of levels is fixed at zero."""
        ends = np.cumsum([0, *(len(response.terms) for response in self.responses)])
        zero = self.shrinkage[:, len(self.terms) :] == AT_ZERO
        return np.array(
            [
                zero[np.ix_(levels, levels)].any()
                for columns in interactions
                for levels in itertools.product(*(range(*ends[j : j + 2]) for j in columns))
            ],
            dtype=bool,
        )


def count_set_means(encoded: Encoded) -> int:
    """Count the set means that may join X."""
    varying = [column for column in encoded.columns if not (column.rows.size or column.set_level)]
    return count_terms(varying) if encoded.by_membership else 0


def row_responses(encoded: Encoded) -> list[Column]:
    """Return the columns that are imputed row by row."""
    return [column for column in encoded.incomplete if not column.set_level]


def build_problems(
    encoded: Encoded, coding: Coding, given: Collection[str] = ()
) -> tuple[Problem | None, Problem | None]:
    """Set up the model for the rows, and the one for incomplete set-level columns, where needed.

    The second has one row per set. It takes categories as latents unless `coding` is "dummy".
    Slopes are shrunk where there are many for the data, unless their scale in `Prior` is `given`.
    """
    _refuse_too_large(encoded)
    not_estimable = terms_not_estimable(encoded, encoded.incomplete)
    complete = [column for column in encoded.columns if not column.rows.size]
    fixed, means = _terms_and_means(encoded, complete)
    random = encoded.groups if encoded.by_membership else None
    known = fixed if random is None else fixed + means
    drawn: list[tuple[ModelTerm, np.ndarray]] = []
    sets = None
    if encoded.groups is not None and (shared := [c for c in encoded.incomplete if c.set_level]):
        first = np.unique(encoded.groups, return_index=True)[1]
        between = [pair for pair in fixed if pair[0].set_level] + means
        own: Coding = "dummy" if coding == "dummy" else "latent"
        sets = _problem(encoded, own, shared, between, first, not_estimable)
        drawn = [pair for r in sets.responses for pair in _predictors(encoded, r.column)]
    rows = None
    if by_row := row_responses(encoded):
        rows = _problem(encoded, coding, by_row, known + drawn, slice(None), not_estimable)
        rows = replace(rows, groups=random, drawn_terms=range(len(known), len(rows.terms)))
    shrunk = [_shrink(encoded, problem, given) for problem in (rows, sets) if problem]
    note_pools(encoded, {column: codes for one in shrunk for column, codes in one.items()})
    return rows, sets


def known_terms(encoded: Encoded, columns: list[Column]) -> list[tuple[ModelTerm, np.ndarray]]:
    """Return X for some complete columns: the intercept, their terms, and any set means."""
    fixed, means = _terms_and_means(encoded, columns)
    return fixed + means if encoded.by_membership else fixed


def _terms_and_means(
    encoded: Encoded, columns: list[Column]
) -> tuple[list[tuple[ModelTerm, np.ndarray]], list[tuple[ModelTerm, np.ndarray]]]:
    intercept = ModelTerm("Intercept", set_level=True), np.ones(len(encoded.frame))
    fixed = [intercept, *(pair for column in columns for pair in _predictors(encoded, column))]
    return fixed, [] if encoded.groups is None else _set_means(fixed, encoded.groups)


def level_order(column: Column) -> np.ndarray:
    """List a column's codes with the commonest first."""
    others = np.delete(np.arange(column.n_levels), column.reference)
    return np.concatenate([[column.reference], others])


def predictor_levels(column: Column) -> np.ndarray:
    """List the codes whose dummies stand for a column as a predictor."""
    return level_order(column)[1:] if column.n_levels > 2 else np.array([1])


def _predictors(encoded: Encoded, column: Column) -> list[tuple[ModelTerm, np.ndarray]]:
    values = encoded.values_of(column)
    if column.levels is None:
        term = ModelTerm(
            column.title, column.centre, column.scale, column.set_level, column, Source(column)
        )
        return [(term, np.nan_to_num(values))]
    observed, titles, pairs = ~np.isnan(values), column.level_titles(), []
    for level in predictor_levels(column):
        mean = float(np.mean(values[observed] == level))
        term = ModelTerm(titles[level], mean, 1.0, column.set_level, column, _source(column, level))
        pairs.append((term, np.where(observed, (values == level) - mean, 0.0)))
    return pairs


def _set_means(
    predictors: list[tuple[ModelTerm, np.ndarray]], groups: np.ndarray
) -> list[tuple[ModelTerm, np.ndarray]]:
    """Return the set means of the terms that vary within sets, where those means differ."""
    means = [(term, set_means(x, groups)) for term, x in predictors if not term.set_level]
    return [
        (
            ModelTerm(f"mean({term.title})", term.centre, term.scale, True, source=term.source),
            mean[groups],
        )
        for term, mean in means
        if np.ptp(mean) > 1e-9
    ]


def _problem(
    encoded: Encoded,
    coding: Coding,
    columns: list[Column],
    predictors: list[tuple[ModelTerm, np.ndarray]],
    rows: np.ndarray | slice,
    not_estimable: Mapping[Column, set[Source]],
) -> Problem:
    # A column with terms fixed at zero comes late, so that they have no effect given the others.
    ordered = sorted(
        columns, key=lambda c: ((c.levels is None) == (coding == "table"), len(not_estimable[c]))
    )
    slices = encoded.cell_slices()
    responses = [_response(column, coding, slices[column].start) for column in ordered]
    responses = [
        r._replace(limits=encoded.limits_of(r.column)) if r.column.label in encoded.limits else r
        for r in responses
    ]
    values = np.array([encoded.values_of(column)[rows] for column in ordered])
    for response, row in zip(responses, values, strict=True):
        if response.levels.size:
            observed = ~np.isnan(row)
            row[observed] = np.argsort(response.levels)[row[observed].astype(int)]
    terms = [term for term, _ in predictors]
    x = np.array([x[rows] for _, x in predictors])
    coordinates = [term for response in responses for term in response.terms]
    shrinkage = _fix_at_zero(terms, coordinates, not_estimable, coding)
    return Problem(coding, responses, values, terms, x, shrinkage, Dispersal(encoded))


def _source(column: Column, level: int) -> Source:
    return Source(column, int(level) if column.n_levels > 2 else None)


def _fix_at_zero(
    terms: list[ModelTerm],
    coordinates: list[ModelTerm],
    not_estimable: Mapping[Column, set[Source]],
    coding: Coding,
) -> np.ndarray:
    """Fix at zero the terms that are not estimable. A link between responses goes both ways."""
    shrinkage = np.full((len(coordinates), len(terms) + len(coordinates)), FIXED)
    for k, own in enumerate(coordinates):
        assert own.column is not None
        dropped = not_estimable[own.column]
        shrinkage[k, [a for a, term in enumerate(terms) if term.source in dropped]] = AT_ZERO
        for j, other in enumerate(coordinates if dropped else ()):
            assert other.column is not None
            # A latent stands for no one level, so it is fixed at zero only with its whole column.
            whole = dropped.issuperset(sources(other.column))
            if whole or (coding != "latent" and other.source in dropped):
                shrinkage[k, len(terms) + j] = shrinkage[j, len(terms) + k] = AT_ZERO
    return shrinkage


def _shrink(encoded: Encoded, problem: Problem, given: Collection[str]) -> dict[Column, np.ndarray]:
    """Shrink each response's coefficients if they are many; return its first equation's codes."""
    terms, start, found = problem.terms, 0, {}
    variables = terms + problem.coordinates
    by_set = np.array([term.set_level and problem.groups is not None for term in variables])
    # Case status is the point of a matched study, and links between latents have their own prior.
    free = np.array(
        [term.source is not None and term.source.column.role != "case" for term in terms]
        + [
            problem.coding != "latent" or not r.levels.size
            for r in problem.responses
            for _ in r.terms
        ]
    )
    for response in problem.responses:
        in_table = problem.coding == "table" and response.levels.size
        block = problem.shrinkage[start : start + len(response.terms)]
        eligible = free & (np.arange(free.size) < len(terms) + (0 if in_table else start))
        scale = "slope" if response.levels.size and problem.coding != "dummy" else "linear"
        eligible &= (block != AT_ZERO).all(axis=0) & (scale not in given)
        found[response.column] = choose_pools(encoded, response.column, eligible, by_set)
        block[:, eligible] = found[response.column][eligible]
        start += len(response.terms)
    return found


def _response(column: Column, coding: Coding, first_cell: int) -> Response:
    if column.levels is None:
        term = ModelTerm(column.title, column.centre, column.scale, False, column, Source(column))
        return Response(column, np.zeros(0, int), [term], first_cell)
    column.refuse_many_levels()
    if coding == "latent" and column.kind == "ordinal":
        term = ModelTerm(column.name, column=column)
        return Response(column, np.arange(column.n_levels), [term], first_cell)
    symmetric = column.kind == "binary" and coding != "table"
    levels = np.arange(2) if symmetric else level_order(column)
    terms = [
        ModelTerm(column.level_titles()[level], column=column, source=_source(column, level))
        for level in levels[1:]
    ]
    return Response(column, levels, terms, first_cell)


def _refuse_too_large(encoded: Encoded) -> None:
    terms, rows = 1 + count_terms(encoded.columns) + count_set_means(encoded), len(encoded.frame)
    if terms > MAX_TERMS or 8 * terms * rows > MAX_CHAIN_BYTES:
        widest = max(encoded.columns, key=lambda column: column.n_levels)
        culprit = f" ({widest.label!r} has {widest.n_levels} levels)" * (widest.n_levels > 20)
        raise SpecificationError(
            f"The model would have {terms:,} terms{culprit} and need {8e-9 * terms * rows:.1f} GB "
            f"per chain; the limits are {MAX_TERMS:,} and {MAX_CHAIN_BYTES / 1e9:.0f} GB. Name "
            "some columns in `exclude`, merge levels, make a grouping column the design, or use "
            'jm.LatentNormal(factors="auto").'
        )
