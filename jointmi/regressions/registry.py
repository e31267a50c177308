"""The methods and families that the models know by name, and how to add one."""

import importlib.util
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.errors import SpecificationError, require_choice
from jointmi.regressions.family import Margin

KINDS = ("continuous", "binary", "ordinal", "nominal")


class Observed(NamedTuple):
    """What a method learns from: the rows in which its column is observed.

    Attributes
    ----------
    x
        Predictors, one row for each value of `y`, without an intercept. Continuous columns are
        standardised and the others are 0/1 indicators. There may be no columns.
    y
        Standardised values of a continuous column, or integer level codes from 0.
    kind
        "continuous", "binary", "ordinal" or "nominal".
    n_levels
        The number of levels; 0 if continuous.
    """

    x: np.ndarray
    y: np.ndarray
    kind: str
    n_levels: int


Draw = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Entry:
    """A method in the registry.

    `function` is as `register_method` describes. A compiled method has a `margin` instead, which
    takes a column's `Values` and the options. If it has a density, it is a `family` too, and that
    second name means the same everywhere. `check` is given every option, by keyword, as soon as the
    method is chosen, and raises SpecificationError at a bad one.
    """

    name: str
    description: str
    kinds: tuple[str, ...] = KINDS
    options: Mapping[str, Any] = field(default_factory=dict)  # with their defaults
    function: Callable[..., Draw] | None = None
    margin: Callable[..., Margin] | None = None
    check: Callable[..., None] | None = None
    requires: str | None = None
    inference: bool = True
    slow: bool = False
    linear: bool = False  # slow, but no learner of interactions or curves
    family: str | None = None
    least_thin: int = 1

    @property
    def installed(self) -> bool:
        return self.requires is None or bool(importlib.util.find_spec(self.requires.split(".")[0]))


@dataclass(frozen=True, repr=False)
class Method:
    """A method with the options that the user gave; made by `method`."""

    entry: Entry
    given: Mapping[str, Any] = field(default_factory=dict)

    @property
    def options(self) -> dict[str, Any]:
        return {**self.entry.options, **self.given}

    def __hash__(self) -> int:
        return hash(self.entry.name)

    def __repr__(self) -> str:
        given = "".join(f", {name}={value!r}" for name, value in self.given.items())
        return f"method({self.entry.name!r}{given})"


_REGISTRY: dict[str, Entry] = {}
FAMILIES: dict[str, Entry] = {}  # by both of each one's names
_RESERVED = ("norm", "logreg", "polyreg", "polr")  # a user's method may take another family's name


def add(entry: Entry) -> None:
    """Enter a method under its name."""
    _REGISTRY[entry.name] = entry
    if entry.family is not None:
        FAMILIES.update({entry.family: entry, entry.name: entry})


def register_method(
    name: str,
    function: Callable[..., Draw],
    *,
    kinds: str | Iterable[str] = KINDS,
    requires: str | None = None,
    inference: bool = True,
    slow: bool = False,
) -> None:
    """Add a method of your own, which `FCS` and `method` then know by name.

    Parameters
    ----------
    name : str
        Registering it again replaces your earlier method. Built-in names are refused.
    function : callable
        ``function(observed, rng, *, option=default, ...)`` is called once for each column and
        sweep. It learns from ``observed.x`` (predictors, as standardised numbers and 0/1
        indicators, with no intercept) and ``observed.y`` (standardised values, or level codes
        from 0); ``observed.kind`` and ``observed.n_levels`` describe the column. It returns
        ``draw(x)``, which gives one value, coded like ``y``, for each row of predictors. All
        randomness must come from `rng`.
    kinds : str or list of str
        The kinds of column that it can impute. By default all four.
    requires : str, optional
        A module that must be installed.
    inference : bool
        False if it ignores uncertainty about its parameters or values. Pooling then warns.
    slow : bool
        True for a flexible learner whose fits are expensive. Runs then have a short, fixed length.

    Examples
    --------
    >>> import jointmi as jm
    >>> def bootstrap(observed, rng):
    ...     "Draw from a bootstrap sample of the observed values."
    ...     sample = rng.choice(observed.y, len(observed.y))
    ...     return lambda x: rng.choice(sample, len(x))
    >>> jm.register_method("bootstrap", bootstrap)
    >>> jm.FCS("bootstrap")
    FCS(method='bootstrap')
    """
    if not isinstance(name, str) or not callable(function):
        raise SpecificationError(
            f"register_method takes a name and then a function, not {name!r} and {function!r}."
        )
    if name in _REGISTRY and _is_built_in(_REGISTRY[name]):
        raise SpecificationError(f"{name!r} is a built-in method. Choose another name.")
    kinds = (kinds,) if isinstance(kinds, str) else tuple(kinds)
    for kind in kinds:
        require_choice(kind, KINDS, "kind")
    description = (inspect.getdoc(function) or "").partition("\n")[0]
    options = _options_of(name, function)
    add(Entry(name, description, kinds, options, function, None, None, requires, inference, slow))


def _is_built_in(entry: Entry) -> bool:
    function = getattr(entry.function, "func", entry.function)  # sees through a partial
    if function is None:
        return entry.family is None or entry.name in _RESERVED
    return str(getattr(function, "__module__", "")).startswith("jointmi.regressions.learners")


def _options_of(name: str, function: Callable[..., Draw]) -> dict[str, Any]:
    signature = inspect.signature(function)
    try:
        taken = signature.bind("observed", "rng").arguments
    except TypeError:
        raise SpecificationError(
            f"The function of method {name!r} must take (observed, rng), and then only options "
            f"with defaults; it takes {signature}."
        ) from None
    return {
        option: parameter.default
        for option, parameter in signature.parameters.items()
        if option not in taken and parameter.default is not parameter.empty
    }


def method(name: str, /, **options: Any) -> Method:
    """Choose a method for `FCS` and set its options.

    Parameters
    ----------
    name : str
        One of those that `methods` lists, or the `family` that it gives beside one.
    **options
        The method's own options, which `methods` lists with their defaults.

    Examples
    --------
    >>> import jointmi as jm
    >>> jm.FCS({"dose": jm.method("pmm", donors=10)})
    FCS(method={'dose': method('pmm', donors=10)})
    """
    known = FAMILIES | _REGISTRY
    require_choice(name, known, "method")
    entry = known[name]
    for option in options:
        if not entry.options:
            raise SpecificationError(f"Method {name!r} takes no options, but was given {option!r}.")
        require_choice(option, entry.options, f"option of method {name!r}:")
    chosen = Method(entry, options)
    if entry.check is not None:
        entry.check(**chosen.options)
    return chosen


def methods() -> pd.DataFrame:
    """List the methods that `FCS` can use.

    Returns
    -------
    DataFrame
        Indexed by name: the `kinds` of column that each imputes, its `options` with their
        defaults, the module that it `requires` and whether that is `installed`, whether it is
        fit for `inference`, whether it is `slow`, a `description`, and for a parametric method
        its name as a `family`, which may be used in its place.

    Examples
    --------
    >>> import jointmi as jm
    >>> jm.methods().loc["pmm", "options"]
    'donors=5, match_type=1'
    """
    rows = {
        name: {
            "kinds": ", ".join(entry.kinds),
            "options": ", ".join(f"{option}={value!r}" for option, value in entry.options.items()),
            "requires": entry.requires or "",
            "installed": entry.installed,
            "inference": entry.inference,
            "slow": entry.slow,
            "description": entry.description,
            "family": entry.family or "",
        }
        for name, entry in _REGISTRY.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
