"""What kind of variable a column is, and its levels."""

from collections.abc import Collection, Hashable
from typing import Literal

import numpy as np
import pandas as pd

from jointmi.data.dtypes import NUMERIC, family, is_missing, is_plain, to_numbers
from jointmi.data.ranges import is_row_number
from jointmi.errors import Advice, DataError, SpecificationError, advised, listing, require_choice
from jointmi.notes import Note

Kind = Literal["continuous", "binary", "ordinal", "nominal", "constant", "identifier"]

MODELLED_KINDS = ("continuous", "binary", "ordinal", "nominal")


def infer_kind(column: pd.Series, asked: str | None = None) -> tuple[Kind, Note | None]:
    """Return a column's kind, and a note where that took a judgement.

    `asked` is the user's own choice, which is checked against the values. A column that cannot
    take part as it stands is an error.
    """
    label = column.name
    observed = observed_part(column)
    sort = family(observed)
    _refuse_unusable(observed, sort, asked)
    distinct = observed.nunique()
    if asked is not None:
        require_choice(asked, MODELLED_KINDS, f"kind for column {label!r}:")
    if distinct == 1:
        filled = "; its missing values take that value" if len(observed) < len(column) else ""
        text = f"{label!r} is constant, so it is not modelled{filled}."
        return "constant", Note(text, code="constant", columns=[label])
    if asked is not None:
        return _checked(column, asked, sort, distinct), None
    if distinct == 2:
        odd = sort in NUMERIC and not set(to_numbers(observed.drop_duplicates())) <= {0, 1}
        text = f"{label!r} has two values, so it is taken as binary."
        return "binary", Note(text, code="two_values", columns=[label]) if odd else None
    if sort in NUMERIC:
        return "continuous", _codes_note(observed, sort, distinct)
    if is_ordered(column):
        return "ordinal", None
    if distinct >= 0.9 * len(observed) and (distinct >= 10 or len(observed) == len(column)):
        text = f"{label!r} looks like an identifier, so it is carried through."
        return "identifier", Note(text, code="identifier", columns=[label])
    return "nominal", None


def observed_part(column: pd.Series) -> pd.Series:
    """Return the values that are not missing, with their index."""
    rows = np.flatnonzero(~is_missing(column))
    if is_plain(column):
        values, index = column.to_numpy()[rows], column.index.take(rows)
        return pd.Series(values, index, name=column.name, copy=False)
    return column.iloc[rows]


def row_number_note(column: pd.Series) -> Note | None:
    """Say that a complete numeric column is an identifier, if it is."""
    numeric = family(column) in ("integer", "float") and not isinstance(
        column.dtype, pd.SparseDtype
    )
    if (
        not numeric
        or not np.isfinite(values := to_numbers(column)).all()
        or not is_row_number(values)
    ):
        return None
    return Note(
        f"{column.name!r} looks like a row number or identifier, so it is carried through. If it "
        "is a measurement, name it in `kinds` as continuous.",
        code="identifier",
        columns=[column.name],
    )


def refuse_too_wide(frame: pd.DataFrame, spared: Collection[Hashable], most_terms: int) -> None:
    """Refuse a table with missing values once too many columns, but the `spared`, prove to vary."""
    if frame.shape[1] < most_terms:
        return
    count, incomplete = 0, False
    for label, column in frame.items():
        if label in spared:
            continue
        if is_plain(column):
            values = to_numbers(column)
            seen = values[np.isfinite(values)]
            count += seen.size > 0 and np.ptp(seen) > 0 and not is_row_number(seen)
        elif family(column) == "category":
            count += 1 < column.nunique() < 0.9 * column.count()
        incomplete = incomplete or bool(is_missing(column).any())
        if incomplete and count >= most_terms:
            raise SpecificationError(
                f"The table has {frame.shape[1]:,} columns, and this model takes at most "
                f"{most_terms:,} terms. Name some columns in `exclude`, or name no model."
            )


def factorise(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Return codes (-1 where missing) and the observed levels, in the column's own order."""
    present = np.flatnonzero(~is_missing(column))
    observed = column.iloc[present]
    dictionary = _arrow_dictionary(column)
    if dictionary is not None:
        keys = pd.Series(pd.Categorical(observed.astype(object), dictionary))
    else:
        keys = observed
    found = pd.factorize(keys, sort=True)[0]
    codes = np.full(len(column), -1)
    codes[present] = found
    first = np.unique(found, return_index=True)[1]
    return codes, observed.iloc[first].reset_index(drop=True)


def _arrow_dictionary(column: pd.Series) -> list[object] | None:
    """Return the declared levels of an Arrow dictionary column, and None for any other."""
    if not hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return None
    return list(column.array.__arrow_array__().combine_chunks().dictionary.to_pylist())


def is_ordered(column: pd.Series) -> bool:
    """Say whether a column's dtype gives its levels an order."""
    return bool(getattr(getattr(column.dtype, "pyarrow_dtype", column.dtype), "ordered", False))


def _refuse_unusable(observed: pd.Series, sort: str, asked: str | None) -> None:
    label = observed.name
    if observed.empty:
        raise DataError(
            f"Column {label!r} has no observed value, so there is nothing to impute it from. "
            "Drop it, or name it in `exclude`."
        )
    if isinstance(observed.dtype, pd.SparseDtype):
        raise DataError(f"Column {label!r} is sparse. Convert it with .sparse.to_dense().")
    if sort == "float":
        infinite = np.isinf(to_numbers(observed))
        if infinite.any():
            raise DataError(
                f"Column {label!r} holds {listing(observed[infinite].unique())} in rows "
                f"{listing(observed.index[infinite])}. Replace each with a number or NaN."
            )
    if sort == "mixed" or (sort == "text" and asked is None):
        _refuse_mixture(observed, sort)


def _refuse_mixture(observed: pd.Series, sort: str) -> None:
    """Refuse values of several types, and measurements stored as text.

    Levels such as "0", "1", "2+" are let through: only many numbers, or fractions, are suspect.
    """
    texts = pd.Series(observed.astype(str).unique(), dtype=object)
    numbers = pd.to_numeric(texts, errors="coerce").astype(float)
    words, numbers = texts[~np.isfinite(numbers)], numbers[np.isfinite(numbers)]
    measured = len(numbers) > len(words) and (
        (numbers % 1 != 0).any() or (len(numbers) > 10 and len(words) > 0)
    )
    if sort != "mixed" and not measured:
        return
    if len(words) and len(numbers):
        problem = f"mixes numbers with words: {listing(words)}"
    elif measured and sort == "text":
        problem = f"holds numbers as text: {listing(texts)}"
    else:
        types = sorted({type(value).__name__ for value in observed})
        problem = f"holds values of type {', '.join(types)}: {listing(texts)}"
    advice = (
        "Convert it to numbers (pandas.to_numeric) or to a categorical, or name it in `exclude`."
    )
    raise advised(DataError, f"Column {observed.name!r} {problem}.", Advice(advice, "mixed_cells"))


def _checked(column: pd.Series, asked: str, sort: str, distinct: int) -> Kind:
    label = column.name
    if asked == "continuous":
        numeric_levels = sort == "boolean" or (
            sort == "category" and column.dtype.categories.dtype.kind in "iuf"
        )
        if sort in NUMERIC or (numeric_levels and not is_missing(column).any()):
            return "continuous"
        raise SpecificationError(
            f"Column {label!r} cannot be continuous: its dtype, {column.dtype}, does not hold "
            "arbitrary numbers. Convert it to floats first."
        )
    if distinct == 2:
        return "binary"
    if asked == "binary":
        raise SpecificationError(
            f"Column {label!r} cannot be binary: it holds {listing(column.dropna().unique())}. "
            "Recode it, or make it ordinal or nominal."
        )
    if asked == "nominal":
        return "nominal"
    if sort == "text" and not is_ordered(column):
        raise SpecificationError(
            f"Column {label!r} cannot be ordinal: text has no order of its own. Convert it with "
            "pandas.Categorical(values, levels, ordered=True)."
        )
    return "ordinal"


def _codes_note(observed: pd.Series, sort: str, distinct: int) -> Note | None:
    if sort not in ("integer", "float") or distinct > 7 or len(observed) < 3 * distinct:
        return None
    values = np.unique(to_numbers(observed))
    if (values % 1 != 0).any():
        return None
    return Note(
        f"{observed.name!r} is taken as continuous, but its values ({listing(map(int, values), 7)})"
        " look like codes. If they are, name it in `kinds` as ordinal or nominal.",
        code="codes",
        columns=[observed.name],
    )
