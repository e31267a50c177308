"""Checks of the options that the donor methods and learners share by name."""

import math
import numbers
from typing import Any

from jointmi.errors import SpecificationError, require_choice, require_count

_LEAST = {
    "donors": 1,
    "components": 1,
    "folds": 2,
    "iterations": 1,
    "max_depth": 1,
    "min_samples_leaf": 1,
    "n_estimators": 1,
}
_GREATEST = {"C": math.inf, "alpha": math.inf, "l1_ratio": 1, "learning_rate": 1, "max_features": 1}
_CHOICES = {"draw": ("match", "residual"), "weights": ("nonnegative", "inverse_loss")}
_OPTIONAL = ("alpha",)


def check_options(**options: Any) -> None:
    """Refuse a bad value when the method is chosen, and not in the middle of a run."""
    for name, value in options.items():
        if value is None and name in _OPTIONAL:
            continue
        if name in _CHOICES:
            require_choice(value, _CHOICES[name], name)
        elif name in _LEAST:
            require_count(value, name, _LEAST[name])
        elif not (_is_number(value) and 0 < value <= _GREATEST[name]):
            limit = f" and at most {_GREATEST[name]}" if _GREATEST[name] < math.inf else ""
            raise SpecificationError(f"{name} must be a number above 0{limit}, not {value!r}.")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
