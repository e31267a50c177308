"""Finding columns that were computed from others: squares, products, ratios, logarithms and sums.

Only a column that is missing wherever its inputs are is looked at, so most tables need no search.
Candidates come from a few rows, and are confirmed on all of them.
"""

import functools
import keyword
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.dependence import Relation
from jointmi.data.dtypes import family, is_missing, to_numbers
from jointmi.data.encoded import Encoded

_TOLERANCE = 0.005  # of every value's error, as a share of the column's spread
_BEATS_A_LINE = 10  # times, in the largest error
_LEAST_ROWS = 15  # off the commonest value, and in which the column differs from each input
_LEAST_VALUES = 8  # distinct ones, for constants to be fitted
_SCREENED_ROWS, _POOL = 48, 2_000
_LEAST_CORRELATION, _MOST_CONFIRMED = 0.999, 6
_MOST_INPUTS, _MOST_PAIRS = 6_000, 4e6  # that are screened, over all columns


class _Form(NamedTuple):
    text: str
    of: Callable[..., np.ndarray]
    inverse: bool = False  # it is likelier that the input was computed from the result


_OF_ONE = (
    _Form("{0}**2", np.square),
    _Form("{0}**3", lambda a: a**3),
    _Form("log({0})", np.log),
    _Form("log10({0})", np.log10),
    _Form("log2({0})", np.log2),
    _Form("log1p({0})", np.log1p),
    _Form("1 / {0}", np.reciprocal),
    _Form("sqrt({0})", np.sqrt, True),
    _Form("exp({0})", np.exp, True),
)
_OF_TWO = (
    _Form("{0} * {1}", np.multiply),
    _Form("{0} / {1}", np.divide),
    _Form("{0} / {1}**2", lambda a, b: a / b**2),
)


def find_relations(encoded: Encoded, spared: Collection[Hashable] = ()) -> list[Relation]:
    """Return the incomplete columns, but for the `spared`, that are curved functions of others.

    Of two ways to write one relation, the likelier is taken. None depends on itself.
    """
    frame, barred = encoded.frame, {*encoded.derived, *encoded.skips, *encoded.evidence}
    columns = [c for c in encoded.columns if c.label not in barred and _usable(frame[c.label])]
    labels = [column.label for column in columns]
    if sum(column.rows.size > 0 for column in columns) < 2:
        return []
    missing = np.array([is_missing(frame[label]) for label in labels])
    numbers = functools.cache(lambda j: to_numbers(frame[labels[j]]))
    incomplete, fixed = np.asarray(missing.any(axis=1)), {*spared, *encoded.limits}
    free = [
        j
        for j, column in enumerate(columns)
        if column.rows.size and column.role == "covariate" and column.label not in fixed
    ]
    targets, found = _possible_inputs(missing, free), []
    for j, inputs in sorted(targets.items()):
        y = numbers(j)
        rows = _screened_rows(y)
        x = np.array([numbers(k)[rows] for k in inputs])
        with np.errstate(all="ignore"):
            for form, at in _screen(y[rows], x, incomplete[inputs], _MOST_PAIRS / len(targets)):
                own = tuple(labels[k] for k in inputs[at])
                if text := _confirm(y, form, [numbers(k) for k in inputs[at]], own):
                    plain = form in _OF_ONE + _OF_TWO and text == form.text.format(*map(_name, own))
                    rank = len(own), not plain, not (y % 1 > 0).any(), form.inverse, -j, len(text)
                    found.append((rank, Relation(labels[j], text, own)))
    return _without_circles([relation for _, relation in sorted(found, key=lambda pair: pair[0])])


def as_sum(frame: pd.DataFrame, label: Hashable, inputs: Sequence[Hashable]) -> Relation | None:
    """Write a column as a linear function of others, if it is one and all are plain numbers."""
    if not all(_usable(frame[k]) for k in (label, *inputs)):
        return None
    y, *x = (to_numbers(frame[k]) for k in (label, *inputs))
    seen = ~np.isnan(y)
    terms = np.array([np.ones(y.size), *x])[:, seen]
    if not seen.any() or not np.isfinite(terms).all():
        return None
    text = _write(y[seen], terms, ["", *map(_name, inputs)], 1e-5 * np.std(y[seen]))
    return Relation(label, text, tuple(inputs)) if text else None


def _usable(series: pd.Series) -> bool:
    return (family(series) in ("integer", "float") or series.dtype == bool) and "`" not in str(
        series.name
    )


def _possible_inputs(missing: np.ndarray, targets: list[int]) -> dict[int, np.ndarray]:
    """List the columns that are observed wherever a target is, if one of them is incomplete.

    In a wide block that is missing together, only the last targets are tried, since computed
    columns are put there.
    """
    packed, first = np.packbits(missing, axis=1), missing.argmax(axis=1)
    incomplete = np.flatnonzero(missing.any(axis=1))
    complete = np.flatnonzero(~missing.any(axis=1))
    last = missing.shape[1] - 1 - missing[:, ::-1].argmax(axis=1)
    found: dict[int, np.ndarray] = {}
    cost = 0
    for j in reversed(targets):
        maybe = incomplete[missing[j, first[incomplete]]]  # two rows rule out most
        maybe = maybe[missing[j, last[maybe]] & (maybe != j)]
        if (own := maybe[~(packed[maybe] & ~packed[j]).any(axis=1)]).size:
            cost += own.size + complete.size
            if found and cost > _MOST_INPUTS:
                break
            found[j] = np.union1d(own, complete)
    return found


def _screened_rows(y: np.ndarray) -> np.ndarray:
    """Choose some observed rows, spread both over the table and over the distinct values."""
    rows = np.flatnonzero(~np.isnan(y))
    rows = rows[:: -(-rows.size // _POOL)]
    distinct = rows[np.unique(y[rows], return_index=True)[1]]
    return np.union1d(*(some[:: -(-2 * some.size // _SCREENED_ROWS)] for some in (rows, distinct)))


def _screen(
    y: np.ndarray, x: np.ndarray, incomplete: np.ndarray, pairs: float
) -> Iterator[tuple[_Form, list[int]]]:
    """Yield the forms and inputs that are best correlated with a column, if they nearly give it.

    One input is incomplete. Where `pairs` are too few to try all, it is among the most alike.
    """
    own = np.flatnonzero(incomplete)
    single = np.array([_correlation(y, form.of(x[own])) for form in _OF_ONE])
    for f, k in _best(single):
        yield _OF_ONE[f], [own[k]]
    # A square about some centre is a line in the square and the value.
    centred = x[own] - x[own].mean(axis=1, keepdims=True)
    lines = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    squares, rest = (v - lines * np.sum(lines * v, axis=-1, keepdims=True) for v in (centred**2, y))
    for (k,) in _best(_correlation(rest, squares)):
        yield _about_its_centre(y, x[own[k]]), [own[k]]
    likeness = np.fmax(single.max(axis=0), _correlation(np.abs(y), np.abs(x[own])))
    some = own[np.argsort(-likeness)[: max(int(pairs / (5 * len(x))), 3)]]
    ways = [(form, False) for form in _OF_TWO] + [(form, True) for form in _OF_TWO[1:]]
    double = [
        _of_products(y, form.of(1.0, x[some]), x)
        if turned
        else _of_products(y, x[some], form.of(1.0, x))
        for form, turned in ways
    ]
    for w, a, b in _best(np.array(double) * (some[:, None] != np.arange(len(x)))):
        form, turned = ways[w]
        yield form, sorted([some[a], b]) if w == 0 else [b, some[a]] if turned else [some[a], b]


def _correlation(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return its size along the last axis, and 0 where there is none."""
    y, x = (v - v.mean(axis=-1, keepdims=True) for v in (y, x))
    return _size(np.sum(x * y, axis=-1) / np.sqrt(np.sum(x**2, axis=-1) * np.sum(y**2, axis=-1)))


def _of_products(y: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the size of a column's correlation with the product of each of `a` and each of `b`."""
    y = y - y.mean()
    variation = a**2 @ b.T**2 - (a @ b.T) ** 2 / y.size
    return _size((a * y) @ b.T / np.sqrt(variation * (y @ y)))


def _size(correlations: np.ndarray) -> np.ndarray:
    return np.where(np.abs(correlations) < 1.001, np.abs(correlations), 0.0)


def _best(correlations: np.ndarray) -> list[list[int]]:
    places = np.argwhere(correlations > _LEAST_CORRELATION)
    return places[np.argsort(-correlations[tuple(places.T)])[:_MOST_CONFIRMED]].tolist()


def _about_its_centre(y: np.ndarray, x: np.ndarray) -> _Form:
    curve, slope, _ = np.linalg.lstsq(np.vander((x - x.mean()) / x.std(), 3), y)[0]
    centre = float(f"{x.mean() - x.std() * slope / (2 * curve):.10g}")
    sign = "-" if centre > 0 else "+"
    return _Form(f"({{0}} {sign} {abs(centre):.10g})**2", lambda a: (a - centre) ** 2)


def _confirm(
    y: np.ndarray, form: _Form, inputs: list[np.ndarray], labels: Sequence[Hashable]
) -> str | None:
    """Return the expression, with any constants, if it holds in every row and a line does not."""
    seen = ~np.isnan(y)
    y, x = y[seen], np.array(inputs)[:, seen]
    term, (values, counts) = form.of(*x), np.unique(y, return_counts=True)
    telling = min(y.size - counts.max(), np.sum(x != y, axis=1).min())
    if telling < _LEAST_ROWS or not np.isfinite(term).all():
        return None
    spread = min(y.std(), np.ptp(np.quantile(values, [0.25, 0.75])))  # outliers must not widen it
    straight = np.vstack([np.ones(y.size), x])
    by_a_line = np.abs(_least_squares(y, straight) @ straight - y).max()
    tolerance = min(_TOLERANCE * spread, by_a_line / _BEATS_A_LINE)
    text = form.text.format(*map(_name, labels))
    if by_a_line < 1e-7 * spread:
        return None
    if np.abs(term - y).max() <= tolerance:
        return text
    if values.size < _LEAST_VALUES:
        return None
    return _write(y, term[None], [text], tolerance) or _write(
        y, np.array([np.ones(y.size), term]), ["", text], tolerance
    )


def _least_squares(y: np.ndarray, terms: np.ndarray) -> np.ndarray:
    sizes = np.abs(terms).max(axis=1).clip(1e-300)
    return np.linalg.lstsq(terms.T / sizes, y)[0] / sizes


def _write(y: np.ndarray, terms: np.ndarray, texts: Sequence[str], tolerance: float) -> str | None:
    """Write a column as a sum of terms, with no more digits than its own accuracy calls for."""
    weights = _least_squares(y, terms)
    if (least := np.abs(weights @ terms - y).max()) > tolerance:
        return None
    allowed = min(max(2 * least, 1e-9 * y.std()), tolerance)
    weights[np.abs(weights) * np.abs(terms).max(axis=1) < allowed / 4] = 0
    for digits in range(1, 18):
        short = np.array([float(f"{weight:.{digits}g}") for weight in weights])
        if np.abs(short @ terms - y).max() <= allowed:
            break
    parts = []
    for weight, text in zip(short.tolist(), texts, strict=True):
        factors = [repr(abs(weight)).removesuffix(".0")] * (abs(weight) != 1 or not text) + [
            text
        ] * bool(text)
        parts += [f"{'-' if weight < 0 else '+'} {' * '.join(factors)}"] * bool(weight)
    return " ".join(parts).removeprefix("+ ")


def _name(label: Hashable) -> str:
    text = str(label)
    return text if text.isidentifier() and not keyword.iskeyword(text) else f"`{text}`"


def _without_circles(relations: list[Relation]) -> list[Relation]:
    """Keep each column's first relation, unless an input is already made from that column."""
    kept: dict[Hashable, Relation] = {}

    def reads(label: Hashable, other: Hashable) -> bool:
        return label == other or (
            label in kept and any(reads(k, other) for k in kept[label].inputs)
        )

    for relation in relations:
        if relation.label not in kept and not any(
            reads(k, relation.label) for k in relation.inputs
        ):
            kept[relation.label] = relation
    return list(kept.values())
