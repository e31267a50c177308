"""The auxiliary columns: which come after the analysis, and the regressions of complete ones.

The joint model is f(x) f(y | x) Π f(a | y, x, the earlier a), so the outcome's regression stays the
user's own, whether an auxiliary column is a cause of x, a proxy of it, or a consequence of y.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jointmi.data.columns import Column, width_of
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import has_few_values, has_heap
from jointmi.data.support import confounded_with, term_values
from jointmi.regressions.build.table import Table
from jointmi.regressions.families import linear, logistic, multinomial, semiparametric
from jointmi.regressions.family import Margin
from jointmi.regressions.features import scores_of, suits_bins, unexplained_by_scale

_MOST_COMPLETE = 12  # terms of the complete columns that have regressions of their own
_ROWS_PER_TERM = 15
_MOST_TURNS = 4  # of a function of the outcome, from rising to falling or back
_LEAST_SHARE = 0.01  # of an analysed column's missing values, that one must be observed beside
_ENOUGH_ROWS, _ENOUGH_SHARE = 50, 0.1  # of its own observed values: either shows how the two relate


def is_of_use(encoded: Encoded, auxiliary: Column, analysed: Column) -> bool:
    """Say whether one is observed beside an analysed column's missing values and observed ones."""
    seen, lacking = ~encoded.missing_mask(auxiliary), encoded.missing_mask(analysed)
    enough = min(_ENOUGH_ROWS, _ENOUGH_SHARE * seen.sum(), 0.5 * np.sum(~lacking))
    return bool(seen[lacking].mean() >= _LEAST_SHARE and seen[~lacking].sum() >= max(enough, 1))


def repeats_outcome(encoded: Encoded, column: Column, responses: Sequence[Column]) -> bool:
    """Say whether a column is a function of the outcome's, and is observed only where they are.

    Sorted by the outcome, it is then constant among ties, and otherwise seldom turns.
    """
    values = encoded.values_of(column)
    keys = np.array([encoded.values_of(c) for c in responses])[..., ~np.isnan(values)]
    if not keys.size or np.isnan(keys).any():
        return False
    keys = keys[np.argsort([-np.unique(key).size for key in keys], kind="stable")]
    order = np.lexsort(keys)
    steps, tied = np.diff(values[~np.isnan(values)][order]), ~np.diff(keys[:, order]).any(axis=0)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    few = turns <= min(_MOST_TURNS * len(keys), steps.size // 20)
    return not steps[tied].any() and bool(few or tied.mean() > 0.75)


def after_the_analysis(
    encoded: Encoded,
    columns: Sequence[Column],
    analysed: Sequence[Column],
    responses: Sequence[Column],
) -> tuple[list[Column], list[Column]]:
    """Return those that get regressions after it, in order, and those that would with more rows.

    Each has a free slope on the analysis's incomplete columns, which only their observed rows can
    fix. So the rows must show it, and be enough.
    """
    confounded = confounded_with(encoded, analysed) if columns else set()
    # A subject's rows are not so many pieces of evidence on its one value, nor the reverse.
    alike = [c for c in columns if all(c.subject_level == a.subject_level for a in analysed)]
    able = [column for column in alike if not column.set_level and column not in confounded]
    unknown = (column.rows.size - encoded.censored_rows(column).size for column in analysed)
    rows = len(encoded.frame) - max(unknown, default=0)
    complete = _most_related(
        encoded, [c for c in able if not c.rows.size], responses, _MOST_COMPLETE
    )
    covariates = [column for column in analysed if column not in responses]
    able = sorted(complete + [c for c in able if c.rows.size], key=lambda column: column.rows.size)
    kept = _most_related(encoded, able, [*responses, *covariates], rows // _ROWS_PER_TERM)
    return encoded.questions_first(kept), [column for column in able if column not in kept]


def _most_related(
    encoded: Encoded, columns: list[Column], responses: Sequence[Column], terms: int
) -> list[Column]:
    """Keep so many terms, those that are nearest to some responses first."""
    if sum(map(width_of, columns)) <= terms:
        return columns
    y = [term_values(encoded, column) for column in responses] or [np.zeros(len(encoded.frame))]
    outcome, kept = _unit_rows(np.vstack(y)).T, set()
    links = {c: np.sum((_unit_rows(term_values(encoded, c)) @ outcome) ** 2) for c in columns}
    for column in sorted(columns, key=lambda column: -links[column] / width_of(column)):
        if width_of(column) <= terms:
            kept.add(column)
            terms -= width_of(column)
    return [column for column in columns if column in kept]


def _unit_rows(terms: np.ndarray) -> np.ndarray:
    centred = np.nan_to_num(terms - np.ma.masked_invalid(terms).mean(axis=1).filled(0)[:, None])
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)


def complete_margin(table: Table, column: Column, rows: np.ndarray) -> Margin:
    """Model a complete column, which is never drawn.

    So a number with no heap can be normal on either of two scales: its own, or its normal scores.
    """
    values = replace(table.values(column), seen=rows, fitted=rows)
    observed = values.filled[rows]
    lumpy = has_few_values(observed, bounded=False) or has_heap(observed)
    if column.n_levels:
        margin = (logistic if column.n_levels == 2 else multinomial).margin(values)
    elif lumpy and suits_bins(table.encoded, column):
        margin = semiparametric.margin(values)
    else:
        margin, scores = linear.margin(values), scores_of(observed)
        own, ranked = unexplained_by_scale(table.encoded, column)
        slopes = np.diff(scores.heights[0]) / np.diff(scores.knots) * observed.std()
        between = np.searchsorted(scores.knots, observed).clip(1, slopes.size) - 1
        if own > ranked / np.exp(np.log(slopes[between]).mean()):  # the likelier, by the Jacobian
            margin = replace(margin, source=scores.at(values.filled)[0])
    return replace(margin, titles=())
