"""`FCS`, `SMCFCS` and `Factored`: their options, and the choices that each gives the engine."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.designs import Clustered, as_labels, group_label
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Implied, Needs
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.formulas.expressions import Written
from jointmi.formulas.outcomes import outcome_scale
from jointmi.formulas.reading import Formula, labels_named, read_formula
from jointmi.joint.prior import Prior, require_prior
from jointmi.regressions.build import checks, nesting
from jointmi.regressions.build.assembly import assemble
from jointmi.regressions.build.choices import (
    Choice,
    check_columns,
    check_methods,
    choose_method,
    choose_predictors,
    note_methods,
)
from jointmi.regressions.build.derived import Derived, compute_empty
from jointmi.regressions.build.misfit import check_independence, check_variance
from jointmi.regressions.build.outcome import OUTCOMES, Analysis, describe, response_labels
from jointmi.regressions.build.roles import Roles, assign_roles
from jointmi.regressions.build.set_terms import MOST_TERMS
from jointmi.regressions.build.shifts import read_shift
from jointmi.regressions.chains import RegressionSampler
from jointmi.regressions.registry import FAMILIES, Method
from jointmi.sampling.assumptions import BY_ANALYSIS, Assumptions, Imputed, Reflects, others
from jointmi.sampling.protocol import Model, Pace, matching_of
from jointmi.sampling.shifting.deltas import check_shift

_BY_COLUMN = ("method", "models", "predictors", "derived", "shift")  # the options that may be dicts
_ALONG_THE_ORDER = ("ordinal", "semiparametric")  # these give a level no effect of its own
_SLOW_PACE = Pace(warmup=5, thin=5)
_MOST_STRATA = 20  # that are predictors of the covariates level by level

Functions = Mapping[Hashable, str | Callable[..., Any]]


class _Regressions(Model):
    """What the three models share."""

    derived: Functions | None
    prior: Prior | None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_prior(self.prior)
        for name in _BY_COLUMN:
            if isinstance(given := getattr(self, name, None), Mapping):
                object.__setattr__(self, name, dict(given))  # later edits to theirs change nothing
            elif given is not None and name != "method":
                raise SpecificationError(f"{name} must be a dict by column, not {given!r}.")
        check_methods(getattr(self, "method", None))
        for label, function in self._functions().items():
            if not callable(function):
                raise SpecificationError(
                    f"derived[{label!r}] must be an expression or a function of the frame, not "
                    f"{function!r}."
                )
            for name, given in self._by_column().items():
                if name != "derived" and label in given:
                    raise SpecificationError(f"{label!r} is derived, so take it out of {name}.")

    def _by_column(self) -> dict[str, dict[Hashable, Any]]:
        given = {name: getattr(self, name, None) for name in _BY_COLUMN}
        return {name: option for name, option in given.items() if isinstance(option, dict)}

    def _functions(self) -> dict[Hashable, Any]:
        return {k: Written(f) if isinstance(f, str) else f for k, f in (self.derived or {}).items()}

    def _honours(self) -> tuple[str, ...]:
        return "censored", "applies", "subject"

    def _needs(self) -> Needs:
        compute = partial(compute_empty, self._functions())
        return Needs(matching_of(self), self._named, compute, most_terms=MOST_TERMS)

    def _named(self, frame: pd.DataFrame) -> list[Hashable]:
        return [label for option in self._by_column().values() for label in option]

    def _columns(self, encoded: Encoded) -> tuple[list[Column], Derived]:
        """Return the columns that are drawn, and those that are derived."""
        for name, option in self._by_column().items():
            check_columns(encoded, option, name)
        derived = Derived(encoded, self._functions())
        return [column for column in encoded.incomplete if column not in derived.columns], derived


@dataclass(frozen=True, repr=False)
class FCS(_Regressions):
    """Fully conditional specification: impute each column in turn from all the others.

    The defaults are `norm` for continuous columns, `logreg` for binary, `polyreg` for nominal and
    `polr` for ordinal ones (`polyreg` under `Matched`). Under `Matched` they are compatible with
    conditional logistic regression (Seaman and Keogh 2015).

    Parameters
    ----------
    method : str, method, scikit-learn estimator, or dict of these by column, optional
        One for all columns, or a dict; columns that it omits take their defaults. See `methods`.
    matching : {"both", "variables", "set"}, optional
        Predict from the matching variables, from the other members of the row's set, or by
        default from both. Clusters get random intercepts.
    predictors : dict, optional
        By column, the columns that predict it. By default all the others.
    derived : dict, optional
        Passive imputation. By column, an expression such as ``"weight / height**2"``, or a
        function of the completed frame, which is far slower. It is recomputed whenever an input
        changes, and never predicts its own inputs.
    shift : dict, optional
        Delta adjustment. By column, a number added to each imputed value (on the scale of any
        transform), or to the log odds of each level against the one before (the first, if
        nominal). An expression such as ``"0.5 * d"`` gives each row its own. For a categorical
        column it may be a dict by level.
    start : {"random", "mean"}
        Missing values start as random observed values, or as the mean or commonest level.
    monotone : bool
        Where one column is missing only in rows that lack another, impute it without the other,
        and the other straight after. A total and its parts then converge far sooner.
    prior : Prior, optional
        The scales of the regressions' priors.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.cohort_study(300, seed=1)[["con1", "con2", "nominal"]]
    >>> len(jm.impute(data, jm.FCS({"con2": "pmm"}), seed=1))
    20
    """

    method: Any = None
    _: KW_ONLY
    matching: str | None = None
    predictors: Mapping[Hashable, Any] | None = None
    derived: Functions | None = None
    shift: Mapping[Hashable, Any] | None = None
    start: str = "random"
    monotone: bool = False
    prior: Prior | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(self.start, ["random", "mean"], "start")
        require_choice(self.monotone, [False, True], "monotone")
        for label, delta in (self.shift or {}).items():
            check_shift(label, delta)

    def _named(self, frame: pd.DataFrame) -> list[Hashable]:
        lists = map(as_labels, (self.predictors or {}).values())
        return super()._named(frame) + [label for labels in lists for label in labels]

    def _sampler(self, encoded: Encoded) -> RegressionSampler:
        columns, derived = self._columns(encoded)
        methods = {column: choose_method(encoded, column, self.method) for column in columns}
        note_methods(encoded, {c: methods[c].entry.name for c in columns}, derived.columns)
        tied = {*(self.predictors or ()), *derived.order}
        free = [
            c for c in encoded.ordinary if c.label not in tied and not derived.made_from(c.label)
        ]
        parents = nesting.nest(encoded, free) if self.monotone else {}
        choices = {column: self._choice(derived, column, methods[column]) for column in columns}
        roles = Roles(derived, [columns[j] for j in nesting.visiting_order(columns, parents)])
        assembly = assemble(encoded, Analysis(), roles, nesting.without(choices, parents), derived)
        sampler = RegressionSampler(assembly, derived, self.prior, self.start == "mean")
        entries = [method.entry for method in methods.values()]
        sampler.pace = _SLOW_PACE if any(entry.slow for entry in entries) else Pace()
        if (least := max((entry.least_thin for entry in entries), default=1)) > 1:
            sampler.pace = Pace(sampler.pace.warmup, least, least)
        flexible = any(entry.slow and not entry.linear for entry in entries) or derived.order
        sampler.assumptions = _chained_assumptions(
            encoded, choices, "anything" if flexible else "lines"
        )
        return sampler

    def _choice(self, derived: Derived, column: Column, method: Method) -> Choice:
        encoded, label = derived.encoded, column.label
        allowed = derived.apart_from(
            [label, *(c.label for c in encoded.behind(column))], encoded.columns
        )
        predictors = choose_predictors(encoded, column, (self.predictors or {}).get(label), allowed)
        shift = read_shift(encoded, column, method, (self.shift or {}).get(label))
        return Choice(method, None, predictors, shift)


def _chained_assumptions(
    encoded: Encoded, choices: Mapping[Column, Choice], reflects: Reflects
) -> Assumptions:
    columns, at_random = {}, True
    for column in encoded.incomplete:
        method, _, predictors, shift = choices.get(column, Choice())
        if method is None:
            columns[column.label] = Imputed(column.kind, "derived", None, reflects)
            continue
        entry, labels = method.entry, tuple(predictor.label for predictor in predictors or ())
        ordered = reflects == "lines" and entry.family in _ALONG_THE_ORDER and column.n_levels > 2
        own: Reflects = "order" if ordered else reflects
        columns[column.label] = Imputed(column.kind, entry.name, labels, own, entry.inference)
        at_random &= not (np.any(shift) or np.any(method.options.get("power", 0)))  # type: ignore[arg-type]
    return Assumptions(columns, matching=encoded.matching or "none", at_random=at_random)


@dataclass(frozen=True, repr=False)
class Compatible(_Regressions):
    """What `Factored` and `SMCFCS` share."""

    formula: str | Sequence[str]
    family: str
    _: KW_ONLY
    models: Mapping[Hashable, Any] | None = None
    derived: Functions | None = None
    prior: Prior | None = None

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
        require_choice(self.family, OUTCOMES, f"family for {type(self).__name__}:")
        if len(self._texts) > 1 and self.family != "cox":
            raise SpecificationError("Several formulas are competing risks, whose family is 'cox'.")
        for label, given in (self.models or {}).items():
            _read_model(label, given)

    @property
    def _texts(self) -> tuple[Any, ...]:
        return self.formula if isinstance(self.formula, tuple) else (self.formula,)

    def _needs(self) -> Needs:
        return super()._needs()._replace(implied=self._implied)

    def _written(self, frame: pd.DataFrame) -> list[Formula]:
        """Read every formula. With every column reserved, a dot names none of them."""
        own = [_read_model(label, given)[0] for label, given in (self.models or {}).items()]
        texts = [*self._texts, *filter(None, own)]
        return [read_formula(text, frame.columns, frame.columns) for text in texts]

    def _named(self, frame: pd.DataFrame) -> list[Hashable]:
        names = (name for formula in self._written(frame) for name in formula.columns)
        return [*labels_named(names, frame.columns), *(self.derived or ())]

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

    def _build(self, encoded: Encoded, joint: bool, flexible: bool = False) -> RegressionSampler:
        reserved = [] if encoded.design is None else [group_label(encoded.design)]
        formulas = [read_formula(text, encoded.frame.columns, reserved) for text in self._texts]
        responses = set(map(str, response_labels(encoded, formulas)))
        columns, derived = self._columns(encoded)
        derived.require_row_wise()
        for formula in formulas:
            checks.check_formula(derived, formula, self.family, responses)
        choices = {column: self._choice(derived, column, responses) for column in columns}
        analysis = describe(encoded, formulas, self.family, flexible)
        roles = assign_roles(derived, analysis, choices, joint)
        assembly = assemble(encoded, analysis, roles, choices, derived)
        check_variance(assembly)
        check_independence(assembly)
        methods = {
            column: BY_ANALYSIS if column in roles.outcomes else assembly.equations[own].name
            for column, (own, *_), *_ in assembly.visits
        }
        named = {c: f"the {m}" if m == BY_ANALYSIS else m for c, m in methods.items()}
        note_methods(encoded, named, derived.columns)
        sampler = RegressionSampler(assembly, derived, self.prior)
        # The analysis model's weight brings the outcome into every column's draws.
        imputed = {
            c.label: Imputed(c.kind, method, others(c, encoded), "analysis")
            for c, method in methods.items()
        }
        imputed |= {c.label: Imputed(c.kind, "derived", None, "analysis") for c in derived.columns}
        texts = self._texts if len(self._texts) > 1 else self._texts[0]
        matching = encoded.matching or "none"
        sampler.assumptions = Assumptions(imputed, (), None, matching, texts, self.family, True)
        return sampler

    def _choice(self, derived: Derived, column: Column, responses: set[str]) -> Choice:
        if self.models is None or column.label not in self.models:
            return Choice()
        self._refuse_outcome(column, responses, "models")
        encoded, (text, name) = (
            derived.encoded,
            _read_model(column.label, self.models[column.label]),
        )
        method = choose_method(encoded, column, Method(FAMILIES[name]), as_family=True)
        if text is None:
            return Choice(method)
        unread = [*responses, *encoded.carried, *filter(None, [group_label(encoded.design)])]
        formula = read_formula(text, encoded.frame.columns, unread)
        checks.check_own_formula(derived, column, formula, str(method.entry.family), responses)
        return Choice(method, formula)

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
    require_choice(family, FAMILIES, f"family for {label!r}:")
    return text, family


@dataclass(frozen=True, repr=False)
class Factored(Compatible):
    """A joint model made of regressions, one of which is the analysis.

    It is f(y | x) f(x₁ | x₂, …) f(x₂ | …) ··· over the incomplete covariates, given the complete
    ones. Columns outside the formula are auxiliary, and each is then regressed on y, x and the
    earlier ones. So the trace's coefficients are the posterior of the analysis as it is written.

    Parameters
    ----------
    formula : str or list of str
        The analysis, as it will be given to `fit`. It may hold ``(1 + x | g)`` and ``strata(s)``.
        A list of Cox formulas is competing risks.
    family : {"linear", "logistic", "ordinal", "multinomial", "poisson", "negbin", "cox"}
    models : dict, optional
        By incomplete covariate, a family or ``(formula, family)`` for its own regression:
        "linear", "lognormal", "logitnormal", "yeojohnson", "logistic", "ordinal", "multinomial",
        "poisson", "negbin" or "semiparametric". By default, one that suits the values that the
        column can hold.
    derived : dict, optional
        As in `FCS`, row by row. A draw of an input is weighed by the regressions that read the
        derived column.
    prior : Prior, optional
        The scales of the regressions' priors.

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

    def _sampler(self, encoded: Encoded) -> RegressionSampler:
        return self._build(encoded, joint=True)


@dataclass(frozen=True, repr=False, kw_only=True)
class SMCFCS(Compatible):
    """Chained equations that respect an analysis.

    Each incomplete covariate is drawn in proportion to the analysis model's likelihood times its
    own regression on the other covariates (Bartlett, Seaman, White and Carpenter 2015). Columns
    outside the formula are auxiliary, and follow the analysis as they do in `Factored`.

    Parameters
    ----------
    formula, family, models, derived, prior
        As for `Factored`. The family may also be "clogit", which needs a `Matched` design whose
        case status is the outcome.
    flexible : bool
        Assume no more than the analysis does. Counts may be overdispersed, a residual variance
        may follow the terms, and covariates may be related by curves. Where rows allow, a
        covariate's draws are also calibrated to the rows in which it is observed, so that they
        stay right if the analysis's model is not. It is the default of `impute`, given `analysis`.
    method : str, method, or dict of these by column, optional
        The covariates' own models as `FCS` takes them, such as ``method("norm", bounds=...)``.
        They must be parametric.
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

    flexible: bool = False
    method: Any = None
    matching: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(self.flexible, [False, True], "flexible")
        if both := [k for k in self._by_column().get("method", ()) if k in (self.models or {})]:
            raise SpecificationError(f"{listing(both)} is in both method and models. Keep one.")

    def _sampler(self, encoded: Encoded) -> RegressionSampler:
        return self._build(encoded, joint=False, flexible=self.flexible)

    def _choice(self, derived: Derived, column: Column, responses: set[str]) -> Choice:
        by_column = isinstance(self.method, Mapping)
        if by_column and column.label in self.method:
            self._refuse_outcome(column, responses, "method")
        given = self.method.get(column.label) if by_column else self.method
        spared = column.label in (self.models or {}) or str(column.label) in responses
        if given is None or (spared and not by_column):
            return super()._choice(derived, column, responses)
        method = choose_method(derived.encoded, column, given)
        if method.entry.family is None:
            names = listing(dict.fromkeys(entry.name for entry in FAMILIES.values()), 20)
            raise SpecificationError(
                f"SMCFCS needs a parametric model for {column.label!r}, and {method.entry.name!r} "
                f"is not one. Choose among {names}."
            )
        return Choice(method)
