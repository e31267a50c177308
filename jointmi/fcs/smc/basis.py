"""The analysis model's terms, plus a main effect for each auxiliary column."""

import itertools
from collections.abc import Hashable

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.encoding import Encoded
from jointmi.data.sets import set_means
from jointmi.errors import DataError, listing
from jointmi.fcs.completing import completed_column
from jointmi.fcs.smc.factors import Auxiliary, Factor, Lookup, plain
from jointmi.formulas.reading import Formula, labels_named

_NULL = 1e-7  # a direction with a smaller spread than this is redundant


class Basis:
    """Terms that span the linear predictor, whitened so that one prior suits any units.

    Everything is fixed on a reference data set whose imputed cells are `cells`. Given `groups`,
    only differences within sets count. A direction that does not vary among the `fitted` rows is
    left out, since only its prior could speak.
    """

    def __init__(
        self,
        encoded: Encoded,
        formula: Formula,
        auxiliary: list[Column],
        cells: np.ndarray,
        groups: np.ndarray | None,
        fitted: np.ndarray,
    ) -> None:
        self._encoded, self._cells = encoded, cells
        self._factors: dict[str, Factor | Auxiliary] = {}
        products: dict[frozenset[str], list[str]] = {}
        for term, read in zip(formula.predictors, formula.terms, strict=True):
            labels = labels_named(sorted(read.columns), encoded.frame.columns)
            keys = [
                self._add_factor(factor.expr, factor.eval_method.value == "lookup", labels)
                for factor in term.factors
                if factor.eval_method.value != "literal"
            ]
            for product in self._expand(keys):
                products.setdefault(frozenset(product), product)
        self._products = list(products.values())
        self._products += [[self._add_auxiliary(column)] for column in auxiliary]
        self.titles = [
            ":".join(parts)
            for product in self._products
            for parts in itertools.product(*(self._factors[key].titles for key in product))
        ]
        self._fix_scale(self._raw(np.arange(len(encoded.frame)), self._reference), groups, fitted)
        del self._encoded, self._cells

    @property
    def size(self) -> int:
        return int(self.whitening.shape[1])

    def terms(self, rows: np.ndarray, lookup: Lookup) -> np.ndarray:
        """Return the whitened terms of some rows."""
        return np.nan_to_num(self._raw(rows, lookup) - self._centre) @ self.whitening

    def predict(self, rows: np.ndarray, lookup: Lookup, coefficients: np.ndarray) -> np.ndarray:
        """Return the linear predictor, which is not finite outside the formula's domain."""
        with np.errstate(all="ignore"):
            return (self._raw(rows, lookup) - self._centre) @ (self.whitening @ coefficients)

    def _raw(self, rows: np.ndarray, lookup: Lookup) -> np.ndarray:
        blocks = {key: factor.block(rows, lookup) for key, factor in self._factors.items()}
        raw, at = np.empty((len(self.titles), rows.size)), 0
        for first, *others in self._products:
            block = blocks[first].T
            for key in others:
                block = (block[:, None] * blocks[key].T).reshape(-1, rows.size)
            raw[at : at + len(block)] = block
            at += len(block)
        return raw.T

    def _reference(self, column: Column) -> np.ndarray:
        values = self._encoded.values_of(column).copy()
        values[column.rows] = self._cells[self._encoded.cell_slices()[column]]
        return values

    def _add_factor(self, expression: str, is_name: bool, labels: list[Hashable]) -> str:
        if expression not in self._factors:
            own = [label for label in labels if not is_name or str(label) == expression]
            self._factors[expression] = self._factor(expression, is_name, own)
        return expression

    def _factor(self, expression: str, is_name: bool, labels: list[Hashable]) -> Factor:
        encoded = self._encoded
        reference = {str(k): plain(completed_column(encoded, k, self._cells)) for k in labels}
        varying = {str(c.label): c for c in encoded.incomplete if c.label in labels}
        return Factor(expression, is_name, reference, varying, self._reference)

    def _add_auxiliary(self, column: Column) -> str:
        """Enter a column as it is modelled: transformed, or as indicators of its levels."""
        key = f"auxiliary {column.name}"
        self._factors[key] = Auxiliary(column, self._encoded.values_of(column))
        return key

    def _expand(self, keys: list[str]) -> list[list[str]]:
        """Return products that span a term when each categorical factor drops its first level."""
        options = [
            [[key]] if self._factors[key].categories is None else [[], [key]] for key in keys
        ]
        products = (list(itertools.chain(*parts)) for parts in itertools.product(*options))
        return [product for product in products if product]

    def _fix_scale(self, raw: np.ndarray, groups: np.ndarray | None, fitted: np.ndarray) -> None:
        if not (finite := np.isfinite(raw).all(axis=0)).all():
            raise DataError(
                f"{listing(np.array(self.titles)[~finite])}: not finite for some observed values. "
                "Change the formula so that it is defined for them."
            )
        raw = raw[fitted]
        self._centre = raw.mean(axis=0)
        raw = raw - self._centre
        scale = np.where(np.ptp(raw, axis=0) > 0, raw.std(axis=0), np.inf)
        raw /= scale
        if groups is not None:
            for values in raw.T:
                values -= set_means(values, groups)[groups]
        live = raw.std(axis=0) > _NULL
        _, spreads, directions = np.linalg.svd(raw[:, live] / len(raw) ** 0.5, full_matrices=False)
        kept = spreads > _NULL
        self.whitening = np.zeros((live.size, kept.sum()))
        self.whitening[live] = directions[kept].T / spreads[kept] / scale[live, None]
