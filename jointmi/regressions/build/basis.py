"""A regression's raw terms, and the design that is made of them."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jointmi.data.sets import set_means
from jointmi.errors import DataError, listing
from jointmi.formulas import program as op
from jointmi.formulas.reading import Formula, labels_named, syntax_tree
from jointmi.formulas.translation import Block, translate
from jointmi.regressions.build.table import Table

_NULL = 1e-7  # a term with a smaller spread, given those before it, is redundant


class Term(NamedTuple):
    """A raw term. Its slot is in units of `scale`; one with no title is not traced."""

    slot: int
    title: str = ""
    scale: float = 1.0


INTERCEPT = Term(op.ONES)


class Basis(NamedTuple):
    """Raw terms, the intercept first, and the design made of them, as `Regression` describes."""

    terms: list[Term]
    whitening: np.ndarray

    @property
    def size(self) -> int:
        return len(self.whitening) - 1 + len(self.terms) - self.whitening.shape[1]

    def with_terms(self, terms: Sequence[Term]) -> "Basis":
        """Add terms that the design takes as they are."""
        return Basis([*self.terms, *terms], self.whitening)


PLAIN = Basis([INTERCEPT], np.zeros((1, 0)))


def formula_terms(table: Table, formula: Formula, side: Iterable[Any]) -> list[Term]:
    """Return terms that span, with an intercept, a formula's fixed or random side."""
    program, variables = table.program, table.variables(formula.predictor_columns)
    blocks: dict[str, Block] = {}
    products: dict[frozenset[str], tuple[str, ...]] = {}
    for term in side:
        factors = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        for factor in factors:
            if factor.expr not in blocks:
                blocks[factor.expr] = translate(syntax_tree(factor), variables, program)
        # A categorical factor drops its first level, so the products without it are needed too.
        options = [[(), (f.expr,)][not blocks[f.expr].categorical :] for f in factors]
        for parts in itertools.product(*options):
            products.setdefault(frozenset(keys := sum(parts, ())), keys)
    if slow := [key for key, block in blocks.items() if not block.compiled]:
        text = (
            f"{listing(slow)}: evaluated in Python, which is slow and holds the chains to one core."
        )
        if text not in table.encoded.notes:
            table.encoded.note(text, code="term_in_python")
    terms = []
    for keys in filter(None, products.values()):
        each = [[(s, k + end) for s, end in zip(*blocks[k][:2], strict=True)] for k in keys]
        for chosen in itertools.product(*each):
            slots, titles = zip(*chosen, strict=True)
            slot = functools.reduce(functools.partial(program.apply, op.MULTIPLY), slots)
            terms.append(Term(slot, ":".join(titles)))
    _require_finite(table, formula, terms)
    return terms


def _require_finite(table: Table, formula: Formula, terms: list[Term]) -> None:
    read = labels_named(formula.predictor_columns, table.encoded.frame.columns)
    missing = [column.rows for column in table.slots if column.label in read]
    observed = np.setdiff1d(np.arange(len(table.encoded.frame)), np.concatenate([[], *missing]))
    for_all = [t for t in terms if not np.isfinite(table.program.values[t.slot][observed]).all()]
    if for_all:
        raise DataError(
            f"{listing(term.title for term in for_all)}: not finite for some observed values. "
            "Change the formula so that it is defined for them."
        )


def whiten(
    table: Table, terms: list[Term], rows: np.ndarray, unit: float, groups: np.ndarray | None = None
) -> Basis:
    """Make terms orthonormal over some rows, in their order, so that one prior suits them all.

    Given `groups`, only differences within those count. A term that the ones before it determine is
    left out, since it is not identified. Offsets are in the response's `unit`.
    """
    raw = np.array([table.program.values[term.slot][rows] for term in [INTERCEPT, *terms]])
    finite = np.isfinite(raw).all(axis=0)
    raw, identity = raw[:, finite], np.eye(len(raw))
    offset, kept, directions = np.zeros(len(raw)), [identity[0]], [raw[0]]
    for t, term in enumerate(terms, 1):
        if term.title.startswith("offset("):
            offset += (identity[t] - raw[t].mean() * identity[0]) / unit
        elif np.ptp(raw[t]) > 0:
            values = raw[t] - raw[t].mean()
            weights = (identity[t] - raw[t].mean() * identity[0]) / values.std()
            values = values / values.std()
            if groups is not None:
                codes = np.unique(groups[rows][finite], return_inverse=True)[1]
                values -= set_means(values, codes)[codes]
            for _ in range(2):  # the second pass takes out the rounding error of the first
                shares = np.array(directions) @ values / values.size
                values, weights = values - shares @ directions, weights - shares @ kept
            if (spread := values.std()) > _NULL:
                kept.append(weights / spread)
                directions.append(values / spread)
    return Basis([INTERCEPT, *terms], np.array([*kept, offset]))
