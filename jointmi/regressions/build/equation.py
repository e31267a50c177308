"""A regression as it is specified, before it is laid out in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jointmi.formulas.program import ONES
from jointmi.formulas.reading import Formula
from jointmi.numerics.jit.dispatch import Kernel
from jointmi.regressions.build.basis import INTERCEPT, Basis, Term, formula_terms
from jointmi.regressions.build.table import Table
from jointmi.regressions.family import Family, InPython, Start
from jointmi.regressions.sampler.hamiltonian import fit_by_hamiltonian_steps
from jointmi.regressions.sampler.log_concave import fit_log_concave

# Of the coefficients that are drawn together. A block's cost grows as their square.
_LARGE, _MOST_TOGETHER = 30, 256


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
    def together(self) -> int:
        """The number of linear predictors that are drawn at once."""
        count = self.start.predictors
        most = count if self.start.prior else max(_MOST_TOGETHER // self.basis.size, 1)
        return -(-count // -(-count // most))

    @property
    def fit(self) -> Kernel:
        """Its family's draw of the parameters, or one that spares a large curvature.

        Offsets move the posterior in every sweep, and only a step about the mode keeps up.
        """
        if self.offsets:
            return fit_log_concave
        count = self.start.predictors
        large = count * self.basis.size >= _LARGE
        able = self.family.fit is fit_log_concave and self.together == count and not self.random
        return fit_by_hamiltonian_steps if able and large else self.family.fit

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
