"""One expression of a formula, evaluated by formulaic, with knots and levels that stay fixed."""

import ast
import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.dtypes import NUMERIC, family, to_numbers
from jointmi.errors import SpecificationError
from jointmi.formulas.logic import bitwise_operands, row_by_row
from jointmi.formulas.reading import (
    columns_read,
    is_row_wise,
    labels_named,
    namespace,
    read_expression,
)


def _renamed(part: Any, names: Mapping[str, str]) -> Any:
    """Copy a syntax tree with other names for its columns. Functions keep theirs."""
    if isinstance(part, list):
        return [_renamed(one, names) for one in part]
    if isinstance(part, ast.Name):
        return ast.Name(names.get(part.id, part.id))
    if not isinstance(part, ast.AST):
        return part
    fields = {name: _renamed(value, names) for name, value in ast.iter_fields(part)}
    if isinstance(part, ast.Call) and isinstance(part.func, ast.Name):
        fields["func"] = part.func
    return type(part)(**fields)


class _Evaluator:
    """Evaluates a syntax tree on columns with any names, and keeps what its functions learn."""

    def __init__(self, tree: ast.AST, reference: Iterable[str]) -> None:
        self._tree, self._aliases = tree, {k: f"_{j}" for j, k in enumerate(reference)}
        self._source = ast.unparse(_renamed(tree, self._aliases))
        self._state: dict[str, Any] = {}

    @property
    def _text(self) -> str:
        return ast.unparse(self._tree)

    def evaluate(self, columns: Mapping[str, pd.Series]) -> tuple[Any, bool]:
        """Return the expression's value, and whether that is categorical."""
        from formulaic.utils.layered_mapping import LayeredMapping
        from formulaic.utils.stateful_transforms import stateful_eval

        data = {self._aliases[name]: column for name, column in columns.items()}
        if (values := data.get(self._source)) is None:
            scope = LayeredMapping(LayeredMapping(data, name="data"), extending())
            try:
                with np.errstate(all="ignore"):
                    values = stateful_eval(self._source, scope, None, self._state, None)
            except Exception as error:
                raise SpecificationError(f"Cannot evaluate {self._text}: {error}") from error
        marked = getattr(values, "__formulaic_metadata__", None)
        values = getattr(values, "__wrapped__", values)
        if isinstance(values, dict) and marked is not None and values:
            return np.column_stack(list(values.values())), False
        if not hasattr(values, "dtype") and not (np.isscalar(values) or hasattr(values, "columns")):
            raise SpecificationError(f"{self._text} must give one value for each row.")
        wrapped_in_c = marked is not None and marked.kind.value == "categorical"
        if np.ndim(values) == 1 and (wrapped_in_c or values.dtype.kind not in "biuf"):
            return pd.Series(values), True
        return np.atleast_1d(values), False


class Expression(_Evaluator):
    """An expression such as ``x``, ``C(g)`` or ``bs(x, df=4)``, as a block of numbers.

    It learns from `reference`, which holds its columns by name, each made `plain`.

    Attributes
    ----------
    block
        Its values there, as (term, row). A categorical one has no term for its first level.
    categories
        Its levels, or None if it is numeric.
    """

    def __init__(self, tree: ast.AST, reference: Mapping[str, pd.Series]) -> None:
        super().__init__(tree, reference)
        values, coded = self.evaluate(reference)
        self.categories = pd.Index(list(pd.factorize(values, sort=True)[1])) if coded else None
        rows = {1, *map(len, reference.values())}
        if len(values) not in rows or not (coded or np.size(values)):
            raise SpecificationError(f"{self._text} must give one value for each row.")
        try:
            self.block = self._as_block(values)
        except (TypeError, ValueError):
            raise SpecificationError(f"{self._text} must give numbers, or a factor.") from None

    @property
    def knots(self) -> list[float]:
        """The knots of a spline, with any repeats."""
        return [knot for state in self._state.values() for knot in state.get("knots", ())]

    @property
    def cuts(self) -> list[float]:
        """The cuts of `quantiles` or `trend`."""
        learnt = [state["groups"] for state in self._state.values() if "groups" in state]
        return [cut for groups in learnt for cut in groups.cuts]

    def at(self, columns: Mapping[str, pd.Series]) -> np.ndarray:
        """Return the block of other rows."""
        return self._as_block(self.evaluate(columns)[0])

    def _as_block(self, values: Any) -> np.ndarray:
        if self.categories is None:
            return np.asarray(values, dtype=float).reshape(len(values), -1).T
        return 1.0 * (self.categories.get_indexer(values) == np.c_[1 : len(self.categories)])


class Written:
    """An expression such as ``weight / height**2``, as a function of a frame.

    It takes what a formula's terms may hold.

    Attributes
    ----------
    in_doubt
        Whether the columns' types decide what its ``&`` or ``|`` joins.
    row_wise
        Whether `tree` gives each row's value from that row alone, whatever the columns' types.
    """

    def __init__(self, text: str | ast.AST) -> None:
        self.text = text if isinstance(text, str) else ast.unparse(text)
        # The second reading is for where the first would join anything but true and false.
        self.tree, self._otherwise = (
            read_expression(text, doubtful) if isinstance(text, str) else row_by_row(text)
            for doubtful in (False, True)
        )
        self.in_doubt = ast.dump(self.tree) != ast.dump(self._otherwise)
        self.row_wise = is_row_wise(self.tree) and not self.in_doubt

    @property
    def readings(self) -> tuple[ast.AST, ast.AST]:
        """The syntax trees, either of which may be evaluated."""
        return self.tree, self._otherwise

    def labels(self, labels: Iterable[Hashable]) -> list[Hashable]:
        """Return those of a frame's columns that it reads, refusing names that mean nothing."""
        labels = list(labels)
        return labels_named(_columns_read(self, tuple(map(str, labels))), labels)

    def __call__(self, frame: pd.DataFrame) -> pd.Series:
        columns = {str(k): frame[k].reset_index(drop=True) for k in self.labels(frame.columns)}
        columns |= {k: plain(c) for k, c in columns.items() if family(c) in ("integer", "float")}
        joined = bitwise_operands(self.tree) if self.in_doubt else []
        logical = all(_has_bits(operand, columns) for operand in joined)
        tree = self.tree if logical else self._otherwise
        values = _Evaluator(tree, columns).evaluate(columns)[0]
        if np.shape(values) == (1,):
            values = np.repeat(values, len(frame))
        if np.shape(values) != (len(frame),):
            raise SpecificationError(f"{self.text} must give one value for each row.")
        return pd.Series(values).set_axis(frame.index)


@functools.lru_cache(maxsize=16)
def _columns_read(written: Written, names: tuple[str, ...]) -> tuple[str, ...]:
    return columns_read(written.tree, names)


def _has_bits(tree: ast.AST, columns: Mapping[str, pd.Series]) -> bool:
    """Say whether an operand is true or false, or was cast to integers."""
    try:
        return _Evaluator(tree, columns).evaluate(columns)[0].dtype.kind in "biu"
    except SpecificationError:
        return False


def plain(series: pd.Series) -> pd.Series:
    """Recast a complete column as floats, booleans or categories, indexed from 0."""
    if family(series) in NUMERIC:
        return pd.Series(to_numbers(series))
    kind = bool if family(series) == "boolean" else "category"
    return series.astype(kind).reset_index(drop=True)


@functools.cache
def extending() -> dict[str, Any]:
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
