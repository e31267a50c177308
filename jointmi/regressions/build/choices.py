"""What the user chose for each incomplete column, checked against the data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.designs import as_labels, group_label
from jointmi.data.encoded import Encoded
from jointmi.errors import JointMIError, SpecificationError, import_extra, listing, require_choice
from jointmi.formulas.reading import Formula
from jointmi.regressions.build.default_family import BY_KIND
from jointmi.regressions.learners import from_estimator
from jointmi.regressions.registry import FAMILIES, Method, method

_OF_THE_EXTRA = ("sklearn", "xgboost", "stochtree")


class Choice(NamedTuple):
    """A column's regression. What is None is chosen by the column's values and role."""

    method: Method | None = None
    formula: Formula | None = None
    predictors: Sequence[Column] | None = None
    shift: np.ndarray | None = None  # as `shifts.read_shift` gives it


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


def choose_method(encoded: Encoded, column: Column, given: Any, as_family: bool = False) -> Method:
    """Return the method for a column, refusing one that cannot impute it."""
    asked = given.get(column.label) if isinstance(given, Mapping) else given
    if asked is None:
        # Only the multinomial conditional is compatible with conditional logistic regression.
        matched = column.kind == "ordinal" and encoded.cases is not None
        asked = Method(FAMILIES["multinomial" if matched else BY_KIND[column.kind]])
    chosen = as_method(asked)
    entry = chosen.entry
    if column.kind not in entry.kinds:
        usual = FAMILIES[BY_KIND[column.kind]]
        name, better = (entry.family, usual.family) if as_family else (entry.name, usual.name)
        raise SpecificationError(
            f"{'The family' if as_family else 'Method'} {name!r} cannot impute {column.label!r}, "
            f"which is {column.kind}: it takes {' and '.join(entry.kinds)} columns. Choose by "
            f"column, as in {{{column.label!r}: {better!r}}}, or change the kind with kinds=."
        )
    if column.label in encoded.limits and entry.family is None:
        raise SpecificationError(
            f"{column.label!r} is censored, and {entry.name!r} cannot draw within limits. Give "
            f"methods by column, with {{{column.label!r}: 'norm'}}."
        )
    if entry.requires is not None and not entry.installed:
        if entry.requires.split(".")[0] in _OF_THE_EXTRA:
            import_extra(entry.requires, "learners")
        raise JointMIError(f"Method {entry.name!r} needs {entry.requires}. Install it.")
    return chosen


def note_methods(encoded: Encoded, drawn: Mapping[Column, str], derived: Sequence[Column]) -> None:
    """Record which method imputes which columns."""
    methods = {c.label: name for c, name in drawn.items()}
    methods |= {column.label: "their functions" for column in derived}
    labels: dict[str, list[Hashable]] = {}
    for label, name in methods.items():
        labels.setdefault(name, []).append(label)
    uses = "; ".join(f"{listing(columns, 12)} by {name}" for name, columns in labels.items())
    encoded.note(f"Imputed {uses}.", code="methods", columns=methods)


def choose_predictors(
    encoded: Encoded, column: Column, asked: Any, others: Sequence[Column]
) -> tuple[Column, ...]:
    """Return the predictors asked for, or else all the `others` that may predict it."""
    if asked is None:
        return tuple(others)
    labels, barred = as_labels(asked), {c.label for c in encoded.columns if c not in others}
    for label in labels:
        require_choice(label, encoded.frame.columns, f"predictor of {column.label!r}:")
        reason = None
        if label in barred:
            reason = "it is that column, or its derived column or follow-up item. Leave it out"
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
