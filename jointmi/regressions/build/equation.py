"""A regression as it is specified, before it is laid out in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jointmi.formulas.program import ONES
from jointmi.formulas.reading import Formula
from jointmi.regressions.build.basis import INTERCEPT, Basis, Term, formula_terms
from jointmi.regressions.build.table import Table
from jointmi.regressions.family import Family, InPython, Start


class Response(NamedTuple):
    """The slot that is modelled: what is titled, less `centre`, in units of `unit`."""

    slot: int
    titles: Sequence[str]  # one for each linear predictor, or none if they are not traced
    unit: float = 1.0
    centre: float = 0.0


class Random(NamedTuple):
    """A standardised term with random effects, and the mean that was taken from it."""

    term: Term
    centre: float = 0.0


@dataclass(kw_only=True, eq=False)
class Equation:
    """See `sampler.records.Regression`. Donors are matched on a category's `indicators`."""

    name: str
    family: Family
    start: Start
    response: Response
    basis: Basis
    pools: np.ndarray
    rows: np.ndarray
    counted: int = ONES
    spread: "Equation | None" = None
    formula: Formula | None = None  # if it is an analysis, as the user wrote it
    random: list[Random] = field(default_factory=list)
    own_slots: int = 0
    offsets: int = 0
    indicators: Sequence[int] = ()
    python: InPython | None = None

    @property
    def conditioned(self) -> bool:
        """Whether its rows are conditioned on their risk sets, which leaves no intercept."""
        return self.name in ("cox", "clogit")

    @property
    def slots(self) -> list[int]:
        """Those that its linear predictors read."""
        own = [term.slot for term in [*self.basis.terms, *(one.term for one in self.random)]]
        return own + (self.spread.slots if self.spread else [])


def random_terms(table: Table, formula: Formula | None) -> list[Random]:
    """Return an intercept, and any random slopes of a formula."""
    found = [Random(INTERCEPT._replace(title="1"))]
    for term in formula_terms(table, formula, formula.slopes or ()) if formula else ():
        values = table.program.values[term.slot]
        centre, scale = values[np.isfinite(values)].mean(), values[np.isfinite(values)].std()
        if scale > 0:
            slot = table.program.affine(term.slot, 1 / scale, -centre / scale)
            found.append(Random(Term(slot, term.title, scale), centre))
    return found
