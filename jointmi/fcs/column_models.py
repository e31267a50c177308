"""Each incomplete column's equation, checked against the data: method, predictors and shift."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.designs import as_labels, group_label
from jointmi.data.encoded import Encoded
from jointmi.errors import JointMIError, SpecificationError, import_extra, listing, require_choice
from jointmi.fcs.learners import from_estimator
from jointmi.fcs.registry import Compiled, Method, method
from jointmi.sampling.assumptions import Assumptions, Imputed, Reflects

_DEFAULTS = {"continuous": "norm", "binary": "logreg", "ordinal": "polr", "nominal": "polyreg"}
_OF_THE_EXTRA = ("sklearn", "xgboost", "stochtree")


@dataclass(frozen=True)
class Equation:
    """How one column is imputed. A derived column has no method."""

    column: Column
    method: Method | None = None
    predictors: tuple[Column, ...] = ()
    shift: Any = ((0.0,),)  # as `shifts.read_shift` gives it

    @property
    def compiled(self) -> Compiled | None:
        """The method's kernels, if it has them."""
        return None if self.method is None else self.method.entry.compiled


def as_method(given: Any) -> Method:
    """Read a name, a `method(...)` or a scikit-learn estimator."""
    if isinstance(given, Method):
        return given
    if isinstance(given, str):
        return method(given)
    if hasattr(given, "fit") and hasattr(given, "get_params"):
        return from_estimator(given)
    hint = " Give a function of your own to jm.register_method first." if callable(given) else ""
    raise SpecificationError(
        f"A method is a name, a jm.method(...) or a scikit-learn estimator, not {given!r}.{hint}"
    )


def check_methods(given: Any) -> None:
    """Refuse a model's `method` argument unless it is None, a method, or a dict of them."""
    for one in given.values() if isinstance(given, Mapping) else [given]:
        if one is not None:
            as_method(one)


def check_columns(encoded: Encoded, option: Any, name: str) -> None:
    """Refuse a dict by column that names one which is absent or takes no part."""
    for label in option if isinstance(option, Mapping) else ():
        require_choice(label, encoded.frame.columns, f"column in {name}:")
        if label in encoded.carried:
            raise SpecificationError(
                f"Column {label!r} is named in {name}, but takes no part in imputation. Take it "
                "out of `exclude`, or if it was taken for an identifier, name it in `kinds`."
            )


def choose_method(encoded: Encoded, column: Column, given: Any) -> Method:
    """Return the method for a column, refusing one that cannot impute it."""
    asked = given.get(column.label) if isinstance(given, Mapping) else given
    if asked is None:
        # Only the multinomial conditional is compatible with conditional logistic regression.
        matched = column.kind == "ordinal" and encoded.cases is not None
        asked = "polyreg" if matched else _DEFAULTS[column.kind]
    chosen = as_method(asked)
    entry = chosen.entry
    if column.kind not in entry.kinds:
        raise SpecificationError(
            f"Method {entry.name!r} cannot impute {column.label!r}, which is {column.kind}: it "
            f"takes {' and '.join(entry.kinds)} columns. Give methods by column, as in "
            f"{{{column.label!r}: {_DEFAULTS[column.kind]!r}}}, or change the kind with kinds=."
        )
    if column.label in encoded.limits and entry.name != "norm":
        raise SpecificationError(
            f"{column.label!r} is censored, and {entry.name!r} cannot draw within limits. Give "
            f"methods by column, with {{{column.label!r}: 'norm'}}."
        )
    if entry.requires is not None and not entry.installed:
        if entry.requires.split(".")[0] in _OF_THE_EXTRA:
            import_extra(entry.requires, "learners")
        raise JointMIError(f"Method {entry.name!r} needs {entry.requires}. Install it.")
    if entry.parametric:
        column.refuse_many_levels()
    return chosen


def note_methods(encoded: Encoded, methods: Mapping[Hashable, str]) -> None:
    """Record which method imputes which columns."""
    labels: dict[str, list[Hashable]] = {}
    for label, name in methods.items():
        labels.setdefault(name, []).append(label)
    uses = "; ".join(f"{listing(columns, 12)} by {name}" for name, columns in labels.items())
    encoded.note(f"Imputed {uses}.", code="methods", columns=methods)


def assumptions(encoded: Encoded, equations: list[Equation], reflects: Reflects) -> Assumptions:
    """Record what some equations assume."""
    columns, at_random = {}, True
    for equation in equations:
        column, chosen = equation.column, equation.method
        if chosen is None:
            columns[column.label] = Imputed(column.kind, "derived", None, reflects)
            continue
        ordered = reflects == "lines" and chosen.entry.name == "polr" and column.n_levels > 2
        columns[column.label] = Imputed(
            column.kind,
            chosen.entry.name,
            tuple(predictor.label for predictor in equation.predictors),
            "order" if ordered else reflects,
            chosen.entry.inference,
        )
        at_random &= not (np.any(equation.shift) or np.any(chosen.options.get("power", 0)))
    return Assumptions(columns, matching=encoded.matching or "none", at_random=at_random)


def choose_predictors(
    encoded: Encoded, column: Column, asked: Any, barred: set[Hashable]
) -> tuple[Column, ...]:
    """Return the predictors asked for, or else every other column that is not `barred`."""
    others = [c for c in encoded.columns if c is not column and c.label not in barred]
    if asked is None:
        return tuple(others)
    labels = as_labels(asked)
    for label in labels:
        require_choice(label, encoded.frame.columns, f"predictor of {column.label!r}:")
        reason = None
        if label == column.label or label in barred:
            reason = "it is that column, or is derived from or gated by it. Take it out of the list"
        elif label in encoded.carried:
            reason = "it takes no part in imputation. Take it out of `exclude`, or of the list"
        elif encoded.design is not None and label == group_label(encoded.design):
            reason = "it labels the sets, which the design allows for. Take it out of the list"
        if reason:
            raise SpecificationError(f"{label!r} cannot predict {column.label!r}: {reason}.")
    if omitted := [c.label for c in others if c.role != "covariate" and c.label not in labels]:
        encoded.note(
            f"The predictors of {column.label!r} leave out {listing(omitted)} of the design, "
            "which can bias a matched analysis.",
            code="design_omitted",
            columns=[column.label, *omitted],
            warning=True,
        )
    return tuple(c for c in others if c.label in labels)
