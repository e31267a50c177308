"""Columns whose values an analysis takes for levels, though the data sets do not agree on them."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jointmi.errors import DataError, listing
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import imputed_values

_MOST_CODES = 20
_LEAST_SHARED = 0.75  # of a data set's rows, below which its levels are others and not rare ones


def observed_codes(imputations: Imputations, label: Hashable) -> np.ndarray | None:
    """Return the observed values of a numeric column, if they are a few that repeat."""
    if (column := imputations.data[label]).dtype.kind not in "iuf":
        return None
    observed = column.dropna()
    values = np.unique(observed.to_numpy(dtype=float))
    return values if values.size <= min(_MOST_CODES, len(observed) / 2) else None


def strays(imputations: Imputations, label: Hashable) -> np.ndarray:
    """Return the imputed values that miss a numeric column's codes, or its heaps."""
    observed = imputations.data[label].dropna()
    if observed.dtype.kind not in "iuf":
        return np.empty(0)
    drawn = imputed_values(imputations, label).to_numpy(dtype=float, na_value=np.nan)
    new = drawn[~np.isin(drawn, observed.to_numpy(dtype=float)) & ~np.isnan(drawn)]
    heaped = observed.duplicated().mean() > 0.1 and new.size > drawn.size / 2
    return new if heaped or observed_codes(imputations, label) is not None else new[:0]


def stray_advice(imputations: Imputations, label: Hashable) -> str:
    """Say what is wrong with a column that has `strays`, and how to impute it instead."""
    codes = observed_codes(imputations, label)
    seen = "" if codes is None else f" ({', '.join(f'{code + 0:g}' for code in codes)})"
    if codes is None:
        remedy = f"jm.FCS({ {label: 'pmm'}!r}), or make a column of the levels first"
    else:
        remedy = f"kinds={ {label: 'binary' if codes.size == 2 else 'nominal'}!r}"
    return (
        f"The analysis takes the values of {label!r} for levels, but imputed values such as "
        f"{strays(imputations, label)[0]:.4g} are not among the observed ones{seen}, so their rows "
        f"are misclassified. Impute again with {remedy}."
    )


def shared_levels(columns: Sequence[pd.Series]) -> list[pd.Series]:
    """Give one factor the same levels in each listed frame, or refuse it if they are unlike."""
    used = [set(column.dropna().unique()) for column in columns]
    common, every = set.intersection(*used), set.union(*used)
    if every not in used:  # else some data sets only lack a level, which `fit` leaves out
        bins = [level for level in every if isinstance(level, pd.Interval)]
        own = [~column.dropna().astype(object).isin(common) for column in columns]
        many = (rows.sum() > 10 and rows.mean() > 1 - _LEAST_SHARED for rows in own)
        if any(many) or (bins and _overlap(bins)):
            i = next(i for i, levels in enumerate(used) if levels != used[0])
            raise DataError(
                f"Column {columns[0].name!r} has other levels in data set {i} "
                f"({listing(sorted(used[i], key=str))}) than in data set 0 "
                f"({listing(sorted(used[0], key=str))}), so its terms would not mean the same. "
                "Code it alike in all: for bins, give pandas.cut fixed edges."
            )
    dtypes = [column.dtype for column in columns]
    if not all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
        return list(columns)
    if all(dtype.categories.equals(dtypes[0].categories) for dtype in dtypes):
        return list(columns)
    # The longest list of categories gives the order, and so the reference level.
    declared = sorted((list(column.cat.categories) for column in columns), key=len, reverse=True)
    levels = dict.fromkeys(level for categories in declared for level in categories)
    dtype = pd.CategoricalDtype(pd.Index(list(levels), dtype=object), columns[0].cat.ordered)
    return [column.astype(object).astype(dtype) for column in columns]


def _overlap(bins: list[pd.Interval]) -> bool:
    ordered = sorted(bins, key=lambda one: (one.left, one.right))
    return any(ordered[j].right > ordered[j + 1].left for j in range(len(ordered) - 1))
