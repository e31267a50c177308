"""The specifications of the two models that are told the analysis."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.designs import Clustered, group_label
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Implied, Needs
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.factored import checks
from jointmi.factored.assembly import assemble
from jointmi.factored.covariates import Choice
from jointmi.factored.margins import NAMES
from jointmi.factored.outcomes import OUTCOME_KINDS
from jointmi.factored.sampler import FactorSampler
from jointmi.fcs import column_models
from jointmi.formulas.outcomes import outcome_scale
from jointmi.formulas.reading import Formula, labels_named, read_formula
from jointmi.sampling.assumptions import BY_ANALYSIS, Assumptions, Imputed, others
from jointmi.sampling.protocol import Model, matching_of

_METHODS = {"norm": "linear", "logreg": "logistic", "polyreg": "multinomial", "polr": "ordinal"}
_MOST_STRATA = 20  # that are predictors of the covariates level by level


@dataclass(frozen=True, repr=False)
class Compatible(Model):
    """What `Factored` and `SMCFCS` share."""

    formula: str | Sequence[str]
    family: str
    _: KW_ONLY
    models: Mapping[Hashable, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.formula, list):
            object.__setattr__(self, "formula", tuple(self.formula))
        if not self._texts or not all(
            isinstance(text, str) and "~" in text for text in self._texts
        ):
            raise SpecificationError(
                f"formula must be text like 'y ~ a * b', not {self.formula!r}."
            )
        require_choice(self.family, OUTCOME_KINDS, f"family for {type(self).__name__}:")
        if len(self._texts) > 1 and self.family != "cox":
            raise SpecificationError("Several formulas are competing risks, whose family is 'cox'.")
        if self.models is not None:
            if not isinstance(self.models, Mapping):
                raise SpecificationError(f"models must be a dict by column, not {self.models!r}.")
            object.__setattr__(self, "models", dict(self.models))
            for label, given in self.models.items():
                _read_model(label, given)

    @property
    def _texts(self) -> tuple[Any, ...]:
        return self.formula if isinstance(self.formula, tuple) else (self.formula,)

    def _honours(self) -> tuple[str, ...]:
        return "censored", "applies"

    def _needs(self) -> Needs:
        return Needs(matching_of(self), self._named, implied=self._implied)

    def _written(self, frame: pd.DataFrame) -> list[Formula]:
        """Read every formula. With every column reserved, a dot names none of them."""
        own = [_read_model(label, given)[0] for label, given in (self.models or {}).items()]
        texts = [*self._texts, *filter(None, own)]
        return [read_formula(text, frame.columns, frame.columns) for text in texts]

    def _named(self, frame: pd.DataFrame) -> list[Hashable]:
        return labels_named((k for f in self._written(frame) for k in f.columns), frame.columns)

    def _implied(self, frame: pd.DataFrame) -> Implied:
        """Take clusters from a bar, strata as levels, and an outcome on the analysis's scale."""
        formulas, labels = self._written(frame), frame.columns
        groups = labels_named([f.groups for f in formulas if f.groups is not None], labels)
        strata = labels_named([name for f in formulas for name in f.strata], labels)
        kinds = {k: "nominal" for k in strata if 2 < frame[k].nunique() <= _MOST_STRATA}
        outcome = labels_named(formulas[0].outcome_columns, labels)
        scale = outcome_scale(formulas[0]) if self.family == "linear" else None
        transform = {k: scale for k in outcome if scale and frame[k].hasnans}
        return Implied(Clustered(groups[0]) if groups else None, kinds, transform)

    def _build(self, encoded: Encoded, joint: bool) -> FactorSampler:
        reserved = [] if encoded.design is None else [group_label(encoded.design)]
        formulas = [read_formula(text, encoded.frame.columns, reserved) for text in self._texts]
        responses = {name for formula in formulas for name in formula.outcome_columns}
        for formula in formulas:
            checks.check_formula(encoded, formula, self.family, responses)
        column_models.check_columns(encoded, self.models, "models")
        choices = {c: self._choice(encoded, c, responses) for c in encoded.incomplete}
        assembly = assemble(encoded, formulas, self.family, choices, joint)
        methods = {
            target.column: BY_ANALYSIS
            if target.readers[0] < len(formulas)
            else assembly.factors[target.readers[0]].name
            for target in assembly.targets
        }
        named = {c.label: f"the {m}" if m == BY_ANALYSIS else m for c, m in methods.items()}
        column_models.note_methods(encoded, named)
        sampler = FactorSampler(assembly)
        # The analysis model's weight brings the outcome into every column's draws.
        columns = {
            c.label: Imputed(c.kind, method, others(c, encoded.columns), "analysis")
            for c, method in methods.items()
        }
        texts = self._texts if len(self._texts) > 1 else self._texts[0]
        matching = encoded.matching or "none"
        sampler.assumptions = Assumptions(columns, (), None, matching, texts, self.family, True)
        return sampler

    def _choice(self, encoded: Encoded, column: Column, responses: set[str]) -> Choice:
        if column.label not in (self.models or {}):
            return Choice()
        assert self.models is not None
        self._refuse_outcome(column, responses, "models")
        text, family = _read_model(column.label, self.models[column.label])
        if text is None:
            return Choice(family)
        labels = encoded.frame.columns
        unread = [*responses, *encoded.carried, *filter(None, [group_label(encoded.design)])]
        formula = read_formula(text, labels, unread)
        checks.check_own_formula(encoded, column, formula, family, responses)
        return Choice(family, formula)

    def _refuse_outcome(self, column: Column, responses: set[str], option: str) -> None:
        if str(column.label) in responses and self.family != "cox":
            raise SpecificationError(
                f"The outcome {column.label!r} is drawn from the analysis model, so take it out of "
                f"{option}."
            )


def _read_model(label: Hashable, given: Any) -> tuple[str | None, str]:
    """Return the formula, if any, and the family of an entry of `models`."""
    text, family = given if isinstance(given, tuple | list) and len(given) == 2 else (None, given)
    if not isinstance(family, str) or not (text is None or (isinstance(text, str) and "~" in text)):
        raise SpecificationError(
            f"The model of {label!r} must be a family, or a pair such as ('{label} ~ a + b', "
            f"'linear'), not {given!r}."
        )
    require_choice(family, NAMES, f"family for {label!r}:")
    return text, family


@dataclass(frozen=True, repr=False)
class Factored(Compatible):
    """A joint model made of regressions, one of which is the analysis.

    It is f(y | x) f(x₁ | x₂, …) f(x₂ | …) ··· over the incomplete covariates, given the complete
    ones. Columns outside the formula are auxiliary: they join every regression as main effects.

    Parameters
    ----------
    formula : str or list of str
        The analysis, as it will be given to `fit`. It may hold ``(1 + x | g)`` and ``strata(s)``.
        A list of Cox formulas is competing risks.
    family : {"linear", "logistic", "ordinal", "multinomial", "poisson", "negbin", "cox"}
    models : dict, optional
        By incomplete covariate, a family or ``(formula, family)`` for its own regression:
        "linear", "lognormal", "logitnormal", "yeojohnson", "logistic", "ordinal", "multinomial",
        "poisson" or "negbin". By default, one that suits the values that the column can hold.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "est", "age"]]
    >>> imp = jm.impute(data, jm.Factored("d ~ ob * est + age", "logistic"), seed=1)
    >>> imp.trace["term"].values.tolist()
    ['ob[Yes]', 'est[Yes]', 'age', 'ob[Yes]:est[Yes]']
    """

    def __post_init__(self) -> None:
        if self.family == "clogit":
            raise SpecificationError(
                "No joint model of regressions gives conditional logistic regression without bias. "
                "Use jm.SMCFCS(formula, 'clogit'), or for main effects jm.GeneralLocation()."
            )
        super().__post_init__()

    def _sampler(self, encoded: Encoded) -> FactorSampler:
        return self._build(encoded, joint=True)


@dataclass(frozen=True, repr=False, kw_only=True)
class SMCFCS(Compatible):
    """Chained equations that respect an analysis.

    Each incomplete covariate is drawn in proportion to the analysis model's likelihood times its
    own regression on the other covariates (Bartlett, Seaman, White and Carpenter 2015). Columns
    outside the formula are auxiliary: they join both models as main effects.

    Parameters
    ----------
    formula, family, models
        As for `Factored`. The family may also be "clogit", which needs a `Matched` design whose
        case status is the outcome.
    method : str, method, or dict of these by column, optional
        The covariates' own models by their names in `FCS`: `norm` (with any bounds), `logreg`,
        `polyreg` or `polr`.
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

    method: Any = None
    matching: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.method, Mapping):
            object.__setattr__(self, "method", dict(self.method))
            if both := [label for label in self.method if label in (self.models or {})]:
                raise SpecificationError(f"{listing(both)} is in both method and models. Keep one.")
        column_models.check_methods(self.method)

    def _sampler(self, encoded: Encoded) -> FactorSampler:
        column_models.check_columns(encoded, self.method, "method")
        return self._build(encoded, joint=False)

    def _choice(self, encoded: Encoded, column: Column, responses: set[str]) -> Choice:
        by_column = isinstance(self.method, Mapping)
        if by_column and column.label in self.method:
            self._refuse_outcome(column, responses, "method")
        given = self.method.get(column.label) if by_column else self.method
        spared = column.label in (self.models or {}) or str(column.label) in responses
        if given is None or (spared and not by_column):
            return super()._choice(encoded, column, responses)
        method = column_models.choose_method(encoded, column, given)
        if (compiled := method.entry.compiled) is None or method.entry.name not in _METHODS:
            raise SpecificationError(
                f"SMCFCS needs a parametric model for {column.label!r}, and {method.entry.name!r} "
                "is not one. Choose norm, logreg, polyreg or polr."
            )
        choice = Choice(_METHODS[method.entry.name])
        if method.entry.name != "norm":
            return choice
        low, high = compiled.options(column, **method.options)
        return choice._replace(bounds=(low, high))
