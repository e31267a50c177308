"""The specification of chained equations that are compatible with an analysis."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.designs import Matched, group_label
from jointmi.data.encoding import Encoded, Needs
from jointmi.data.support import mute_blind_terms
from jointmi.errors import DataError, SpecificationError, listing, require_choice
from jointmi.fcs import column_models
from jointmi.fcs.column_models import Equation
from jointmi.fcs.completing import completed_column
from jointmi.fcs.smc.basis import Basis
from jointmi.fcs.smc.factors import plain
from jointmi.fcs.smc.outcomes import Conditional, Unconditional
from jointmi.fcs.smc.sweep import CompatibleSampler
from jointmi.fcs.system import System
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import Formula, labels_named, read_formula
from jointmi.sampling.assumptions import others
from jointmi.sampling.protocol import Model


@dataclass(frozen=True, repr=False)
class SMCFCS(Model):
    """Chained equations that respect an analysis with interactions, powers or splines.

    Each incomplete covariate is drawn in proportion to the analysis model's likelihood times its
    own regression on the other covariates (Bartlett, Seaman, White and Carpenter 2015). Columns
    outside the formula are auxiliary: they join both models as main effects.

    Parameters
    ----------
    formula : str
        The analysis, as it will be given to `fit`.
    family : {"linear", "logistic", "clogit"}
        "clogit" needs a `Matched` design whose case status is the outcome.
    method : str, method, or dict of these by column, optional
        The covariates' own models: `norm` (with any bounds), `logreg`, `polyreg` or `polr`. The
        defaults are those of `FCS`.
    matching : {"both", "variables", "set"}, optional
        As in `FCS`.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.matched_study(200, 2, seed=1)
    >>> model = jm.SMCFCS("d ~ xcat * xconA + xconB", "clogit")
    >>> design = jm.Matched("set", case="d", on=["scat", "scon"])
    >>> jm.impute(data, model, design=design, seed=1).trace["term"].values.tolist()
    ['xcat', 'xconA', 'xconB', 'xcat:xconA']
    """

    formula: str
    family: str
    _: KW_ONLY
    method: Any = None
    matching: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.formula, str) or "~" not in self.formula:
            raise SpecificationError(
                f"formula must be text like 'y ~ a * b', not {self.formula!r}."
            )
        require_choice(self.family, ["linear", "logistic", "clogit"], "family for SMCFCS:")
        if isinstance(self.method, Mapping):
            object.__setattr__(self, "method", dict(self.method))
        column_models.check_methods(self.method)

    def _needs(self) -> Needs:
        return Needs(self.matching, self._named)

    def _named(self, frame: pd.DataFrame) -> list[Hashable]:
        # With every column reserved, a dot names none of them.
        named = read_formula(self.formula, frame.columns, frame.columns).columns
        return labels_named(named, frame.columns)

    def _sampler(self, encoded: Encoded) -> CompatibleSampler:
        formula = self._read_formula(encoded)
        responses = set(labels_named(formula.outcome_columns, encoded.frame.columns))
        column_models.check_columns(encoded, self.method, "method")
        chosen = [self._equation(encoded, column, responses) for column in encoded.incomplete]
        observed = np.array([encoded.values_of(column) for column in encoded.incomplete])
        # Knots and scales are fixed on one rough completion, the same whatever the seed.
        rng = np.random.default_rng(0)
        cells = np.concatenate([rng.choice(v[~np.isnan(v)], np.isnan(v).sum()) for v in observed])
        outcome, unit = self._outcome(encoded, formula, cells)
        auxiliary = [c for c in encoded.columns if str(c.label) not in formula.columns]
        groups = encoded.groups if self.family == "clogit" else None
        basis = Basis(encoded, formula, auxiliary, cells, groups, ~np.isnan(outcome.y))
        column_models.note_methods(encoded, chosen, otherwise="the analysis model")
        if labels := [column.label for column in auxiliary if column.role == "covariate"]:
            encoded.note(
                f"Auxiliary, and so in every model as main effects: {listing(labels, 12)}.",
                code="auxiliary",
                columns=labels,
            )
        mute_blind_terms(encoded, [e.column for e in chosen if e.method is None])  # as `basis` does
        system = System(encoded, chosen, python=True)
        sampler = CompatibleSampler(system, observed, basis, outcome, unit)
        assumed = column_models.assumptions(encoded, chosen, "analysis model", "analysis")
        # The analysis model's weight brings the outcome into every column's draws.
        columns = {
            c.label: replace(assumed.columns[c.label], predictors=others(c, encoded.columns))
            for c in encoded.incomplete
        }
        sampler.assumptions = replace(
            assumed, columns=columns, formula=self.formula, family=self.family
        )
        return sampler

    def _read_formula(self, encoded: Encoded) -> Formula:
        reserved = [] if encoded.design is None else [group_label(encoded.design)]
        formula = read_formula(self.formula, encoded.frame.columns, reserved)
        if absent := [label for label in encoded.carried if str(label) in formula.columns]:
            raise SpecificationError(
                f"The formula uses {listing(absent)}, which takes no part in imputation. Take it "
                "out of `exclude`, or if it was taken for an identifier, name it in `kinds`."
            )
        if not formula.row_wise:
            raise SpecificationError(
                f"In SMCFCS a row's terms must depend on that row alone, and {self.formula!r} "
                "calls a function that may read others. Use center(x) or scale(x), NumPy's "
                "elementwise functions or splines, or compute a complete term beforehand."
            )
        if both := set(formula.outcome_columns) & set(formula.predictor_columns):
            raise SpecificationError(
                f"{listing(both)} is on both sides of the formula. Compute the outcome first."
            )
        return formula

    def _equation(self, encoded: Encoded, column: Column, responses: set[Hashable]) -> Equation:
        if column.label in responses:
            if isinstance(self.method, Mapping) and column.label in self.method:
                raise SpecificationError(
                    f"The outcome {column.label!r} is drawn from the analysis model, so take it "
                    "out of method."
                )
            return Equation(column)
        method = column_models.choose_method(encoded, column, self.method)
        if not method.entry.parametric:
            raise SpecificationError(
                f"SMCFCS needs a parametric model for {column.label!r}, and {method.entry.name!r} "
                "is not one. Choose norm, logreg, polyreg or polr."
            )
        return Equation(
            column, method, column_models.choose_predictors(encoded, column, None, responses)
        )

    def _outcome(
        self, encoded: Encoded, formula: Formula, cells: np.ndarray
    ) -> tuple[Unconditional | Conditional, float]:
        """Return the analysis model, and the unit in which it measures the outcome."""
        if self.family == "clogit":
            return _conditional(encoded, formula), 1.0
        if encoded.by_membership:
            encoded.note(
                f"The {self.family} analysis model takes rows as independent; only the covariates' "
                "own models allow for the sets.",
                code="sets_ignored_by_outcome",
                warning=True,
            )
        binary, name = self.family == "logistic", formula.outcome.expr
        labels = labels_named(formula.outcome_columns, encoded.frame.columns)
        frame = pd.DataFrame({str(k): plain(completed_column(encoded, k, cells)) for k in labels})
        with np.errstate(all="ignore"):
            y = read_outcome(formula.outcome, frame, "binary" if binary else "continuous", {})[0]
        if not np.isfinite(y).all() or np.ptp(y) == 0:
            raise DataError(f"The outcome {name} must be finite, and must not be constant.")
        missing = [column for column in encoded.incomplete if column.label in labels]
        if not missing:
            unit = 1.0 if binary else float(y.std())
            return Unconditional(y if binary else (y - y.mean()) / unit, binary), unit
        column, values = missing[0], encoded.values_of(missing[0])
        known = ~np.isnan(values)
        (_, link), (_, spread) = np.cov(y[known], values[known])
        linear = abs(link) > (1 - 1e-9) * np.sqrt(spread * y[known].var(ddof=1))
        suitable = column.n_levels == 2 * binary and not column.set_level
        if len(labels) > 1 or not suitable or not linear:
            raise SpecificationError(
                f"The outcome {name} has gaps, so it must be one "
                f"{'binary' if binary else 'continuous'} column that varies from row to row, on "
                "the scale on which it is imputed. Compute it first, or set transform= to match."
            )
        return Unconditional(values, binary), float(link / spread)


def _conditional(encoded: Encoded, formula: Formula) -> Conditional:
    design = encoded.design
    if not isinstance(design, Matched) or formula.outcome.expr != str(design.case):
        raise SpecificationError(
            f"The family 'clogit' needs design=Matched(..., case={formula.outcome.expr!r}), whose "
            "case status is the formula's outcome."
        )
    assert encoded.cases is not None
    assert encoded.groups is not None
    if not (np.bincount(encoded.groups, encoded.cases) % np.bincount(encoded.groups)).any():
        raise DataError("No set has both a case and a control. Check the design's columns.")
    return Conditional(encoded.cases, encoded.groups)
