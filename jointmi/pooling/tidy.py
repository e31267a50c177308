"""Tables with a row for each term and imputation, as R, SAS, Stata and SPSS write them."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from jointmi.analysis.estimates import Estimate, Estimates, align
from jointmi.analysis.external.adapters import read_numbers
from jointmi.errors import DataError, listing
from jointmi.notes import Note

# Columns are known by their letters and digits alone, in lower case.
_TERMS = ("term", "parameter", "parm", "variable")
_ERRORS = ("stderror", "stderr", "se")
_SPREADS = (*_ERRORS, "variance")
_COUNTERS = ("imputation", "imp", "mim", "mj", "imputationnumber", "impnum")
_STATISTICS = re.compile(
    r"estimate|statistic|[tzp](value)?|prob.*|.*chisq|dof|df.*|n(obs)?|.*(low|lower|high|upper)"
    r"|(lower|upper).*|(min|max)\d\d|" + "|".join(_SPREADS)
)
# Python counts imputations from 0. Under any other program's name, 0 is the original data.
_COUNTED_FROM_ZERO = ("imputation", "imp", "imputation_number", "imp_num")
_NOT_IMPUTATIONS = ("original", "original data", "pooled")
_OUTLYING = 0.001


def is_tidy(table: Any) -> bool:
    """Say whether this is a table of estimates, with their terms or their variances."""
    if not isinstance(table, pd.DataFrame) or _find(table, ["estimate"]) is None:
        return False
    return _find(table, [*_TERMS, *_SPREADS]) is not None


def stack_tidy(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join one table for each imputation, numbering them unless they number themselves."""
    stacked = pd.concat(tables, ignore_index=True)
    counter = _find(stacked, _COUNTERS)
    if counter is not None and stacked[counter].nunique() >= len(tables):
        return stacked
    numbers = np.repeat(np.arange(len(tables)) + 1, [len(table) for table in tables])
    return stacked.drop(columns=[] if counter is None else [counter]).assign(imputation=numbers)


def read_tidy(table: pd.DataFrame) -> Estimates:
    """Read one row for each term and imputation. Further keys become part of the term."""
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise DataError(f"The tidy table repeats the columns {listing(repeated)}. Rename them.")
    table = table.reset_index(drop=any(n is None or n in table for n in table.index.names))
    counter, term, spread = (_find(table, names) for names in (_COUNTERS, _TERMS, _SPREADS))
    if table.empty or any(table[k].isna().any() for k in (counter, term) if k is not None):
        raise DataError("A tidy table needs rows, each with its term and its imputation.")
    notes: list[Note] = []
    if counter is not None:
        table = _imputed_rows(table, counter, notes)
    terms = pd.Series("estimate", table.index) if term is None else table[term].astype(object)
    keys = [k for k in table if k not in (counter, term) and not _STATISTICS.fullmatch(_letters(k))]
    if counter is None:
        _refuse_unnumbered(table[keys], terms)
        numbers = terms.groupby(terms).cumcount()
    else:
        numbers = table[counter]
        terms = _keyed(table[keys], terms, numbers)
    values, each = _find(table, ["estimate"]), []
    for _, rows in table.groupby(numbers, observed=True):
        read = read_numbers(
            rows[values].reset_index(drop=True),
            None if spread is None else rows[spread].reset_index(drop=True),
        )
        each.append(Estimate(list(terms[rows.index]), read.values, read.spread))
    estimates = align(each)
    if _letters(spread) in _ERRORS:
        estimates.square_spread()
    if counter is not None and (numbers == 0).any():
        notes.append(_zero_kept(estimates, counter))
    estimates.notes += notes
    return estimates


def _letters(label: Hashable) -> str:
    return re.sub(r"[\W_]", "", str(label)).lower()


def _find(table: pd.DataFrame, names: Iterable[str]) -> Hashable:
    """Return the column that has the earliest of these names, or None."""
    known = {_letters(label): label for label in reversed(table.columns)}
    return next((known[name] for name in names if name in known), None)


def _imputed_rows(table: pd.DataFrame, counter: Hashable, notes: list[Note]) -> pd.DataFrame:
    """Leave out the analysis of the original data, and results that are already pooled."""
    words = table[counter].astype(str).str.strip().str.lower()
    other = words.isin(_NOT_IMPUTATIONS)
    if str(counter) not in _COUNTED_FROM_ZERO:
        other |= words.isin(["0", "0.0"])
    if other.all():
        raise DataError(f"By its column {counter!r}, the table holds no imputation.")
    if other.any():
        text = (
            f"The rows where {counter!r} is {listing(table.loc[other, counter].unique())} belong "
            "to no imputation, and are left out."
        )
        notes.append(Note(text, code="original_left_out", columns=[counter]))
    return table[~other]


def _keyed(keys: pd.DataFrame, terms: pd.Series, numbers: pd.Series) -> pd.Series:
    """Add to the terms each column that tells them apart in the same way in every imputation."""
    for label in keys:
        if not pd.concat([terms, numbers], axis=1).duplicated().any():
            break
        longer = terms.map(str) + keys[label].map(lambda v, label=label: f", {label}={v}")
        longer = longer.where(keys[label].notna(), terms)
        everywhere = (numbers.groupby(longer).nunique() == numbers.nunique()).all()
        if everywhere and longer.nunique() > terms.nunique():
            terms = longer
    return terms


def _refuse_unnumbered(keys: pd.DataFrame, terms: pd.Series) -> None:
    """Refuse to take a term's rows for its imputations, where a column sorts them into blocks."""
    for label in keys:
        for _, values in keys[label].map(str).groupby(terms):
            counts = values.value_counts()
            if len(counts) > 1 and counts.min() == counts.max() > 1:
                raise DataError(
                    f"The rows of a term differ in {label!r}, and no column says which imputation "
                    "each belongs to. Name the column that does 'imputation'."
                )


def _zero_kept(estimates: Estimates, counter: Hashable) -> Note:
    """Say that imputation 0 was pooled; warn if it is no likely draw from among the others."""
    figures = estimates.values
    if estimates.variances is not None and (estimates.variances > 0).all():
        figures = np.column_stack([figures, np.log(estimates.variances)])
    first, rest, apart = figures[0], figures[1:], False
    if len(rest) > 2:
        error = rest.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(rest))
        varies = error > 1e-9 * np.abs(first)
        distances = np.abs(first - rest.mean(axis=0))[varies] / error[varies]
        apart = bool((2 * stdtr(len(rest) - 1, -distances) * varies.sum() < _OUTLYING).any())
    return Note(
        f"The rows where {counter!r} is 0 are pooled as an imputation"
        f"{', but stand far from the others' if apart else ''}. If they analyse the original "
        f"data, pool table[table[{counter!r}] > 0].",
        code="zero_pooled",
        columns=[counter],
        warning=apart,
    )
