"""The factors of a formula, evaluated on any rows at proposed values of the incomplete columns."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, coded_levels, term_titles
from jointmi.data.dtypes import NUMERIC, family, to_numbers
from jointmi.errors import SpecificationError
from jointmi.formulas.reading import namespace

# Gives an incomplete column's encoded values in the rows being evaluated.
Lookup = Callable[[Column], np.ndarray]


class Factor:
    """One factor, such as ``x``, ``C(g)`` or ``bs(x, df=4)``, as a block of numbers.

    Knots and levels are fixed on `reference`, a completed frame with `plain` columns. `varying`
    holds, by name, those of its columns that are imputed; `lookup` gives their reference values.
    """

    def __init__(
        self,
        expression: str,
        is_name: bool,
        reference: Mapping[str, pd.Series],
        varying: Mapping[str, Column],
        lookup: Lookup,
    ) -> None:
        self._expression, self._is_name = expression, is_name
        self._reference, self._varying = dict(reference), dict(varying)
        self._state: dict[str, Any] = {}
        self._levels = {
            name: plain(column.levels)
            for name, column in varying.items()
            if column.levels is not None
        }
        values, coded = self._evaluate(self._reference)
        self.categories = pd.Index(list(pd.factorize(values, sort=True)[1])) if coded else None
        self._table = self._as_block(values)
        width = self._table.shape[1]
        if self.categories is not None:
            self.titles = [f"{expression}[{level}]" for level in self.categories[1:]]
        else:
            self.titles = (
                [f"{expression}[{k + 1}]" for k in range(width)] if width > 1 else [expression]
            )
        # A function of one categorical column is looked up by level.
        self._by_level = len(reference) == len(self._levels) == 1
        if self._by_level:
            (column,) = varying.values()
            self._table = self._table[np.unique(lookup(column), return_index=True)[1]]

    def block(self, rows: np.ndarray, lookup: Lookup) -> np.ndarray:
        """Return the factor's numbers, one row for each of `rows`."""
        if not self._varying:
            return self._table[rows]
        first = next(iter(self._varying.values()))
        if self._by_level:
            return self._table[lookup(first).astype(int)]
        if self._is_name:
            return first.to_units(lookup(first))[:, None]
        columns = {name: self._series(name, rows, lookup) for name in self._reference}
        return self._as_block(self._evaluate(columns)[0])

    def _series(self, name: str, rows: np.ndarray, lookup: Lookup) -> pd.Series:
        if name not in self._varying:
            return pd.Series(self._reference[name].array.take(rows))
        values = lookup(self._varying[name])
        if name in self._levels:
            return pd.Series(self._levels[name].array.take(values.astype(int)))
        return pd.Series(self._varying[name].to_units(values))

    def _evaluate(self, columns: Mapping[str, pd.Series]) -> tuple[Any, bool]:
        """Return the expression's value, and whether that is categorical."""
        from formulaic.utils.layered_mapping import LayeredMapping
        from formulaic.utils.stateful_transforms import stateful_eval

        if self._is_name:
            values = columns[self._expression]
        else:
            scope = LayeredMapping(LayeredMapping(columns, name="data"), _functions())
            try:
                with np.errstate(all="ignore"):
                    values = stateful_eval(self._expression, scope, None, self._state, None)
            except Exception as error:
                raise SpecificationError(f"Cannot evaluate {self._expression}: {error}") from error
        marked = getattr(values, "__formulaic_metadata__", None)
        values = getattr(values, "__wrapped__", values)
        if isinstance(values, dict):
            return np.column_stack(list(values.values())), False
        wrapped_in_c = marked is not None and marked.kind.value == "categorical"
        if np.ndim(values) == 1 and (wrapped_in_c or values.dtype.kind not in "biuf"):
            return pd.Series(values), True
        return values, False

    def _as_block(self, values: Any) -> np.ndarray:
        if self.categories is None:
            return np.asarray(values, dtype=float).reshape(len(values), -1)
        codes = self.categories.get_indexer(values)
        return 1.0 * (codes[:, None] == np.arange(1, len(self.categories)))


class Auxiliary:
    """A column outside the formula, as it is modelled: transformed, or as indicators."""

    categories = None  # it is in no product, so its levels need no special care

    def __init__(self, column: Column, values: np.ndarray) -> None:
        self._column, self._values, self.titles = column, values, term_titles(column)

    def block(self, rows: np.ndarray, lookup: Lookup) -> np.ndarray:
        """Return the column's terms, one row for each of `rows`."""
        column = self._column
        values = (lookup(column) if column.rows.size else self._values[rows])[:, None]
        if column.levels is None:
            return column.scale * values
        return 1.0 * (values == np.array(coded_levels(column)))


def plain(series: pd.Series) -> pd.Series:
    """Recast a complete column as floats, booleans or categories, indexed from 0."""
    if family(series) in NUMERIC:
        return pd.Series(to_numbers(series))
    kind = bool if family(series) == "boolean" else "category"
    return series.astype(kind).reset_index(drop=True)


@functools.cache
def _functions() -> dict[str, Any]:
    """Return what a formula may call, with splines that go on past the observed range."""
    from formulaic.utils.stateful_transforms import stateful_transform

    functions = namespace()
    spline = functions["bs"]

    @stateful_transform
    def extended(*arguments: Any, _state: Any = None, **options: Any) -> Any:
        if options.get("extrapolation", "raise") == "raise":
            options["extrapolation"] = "extend"
        return spline(*arguments, _state=_state, **options)

    return functions | {"bs": extended}
