"""The methods that `FCS` knows by name, and how to add one."""

import importlib.util
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.random import Generator

from jointmi.data.columns import Column, term_titles, width_of
from jointmi.errors import SpecificationError, require_choice
from jointmi.fcs.regression import Regression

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


def linear_work(rows: int, size: int, width: int) -> float:
    """Count the work of a linear regression from cross-products."""
    return 2_000 + rows * (5 + size * (0.5 * width + 0.04 * size)) + 0.4 * size**3


class Resampler(Protocol):
    """Renews a target's bootstrap counts between sweeps, in `turns` ways that alternate."""

    turns: int

    def renew(self, regression: Regression, terms: np.ndarray, turn: int, rng: Generator) -> None:
        """Draw new counts; `terms` has room for any choice of the predictors."""


@dataclass(frozen=True, eq=False)
class Compiled:
    """All that the engine knows of a compiled method.

    Attributes
    ----------
    fit, draw
        Kernels. ``fit(regression, scratch, rng)`` draws the parameters, and
        ``draw(regression, scratch, rows, values, rng)`` fills `values` for some rows.
    fit_in_clusters
        Takes the place of `fit` where clusters have random intercepts, if it can give them.
    options
        Given the column and the options by keyword, returns the numbers for `Regression.options`.
    n_parameters
        Given the column and the number of predictor terms, counts the parameters. It refuses a
        regression that is too large. By default one for each term, the column's own included.
    responses
        Names the column's linear predictors whose slopes are traced.
    parametric
        Whether `draw` follows a density, which a shift of log odds or a weight can tilt.
    resampler
        Makes one from ``(encoded, column, y, predictor terms, options)``, if it needs counts.
    work
        Roughly the nanoseconds of a fit and draw, given rows, predictor terms and own terms.
    prior
        Gives every parameter's prior precision, from those of the predictor terms, the column and
        whether it has random intercepts.
    """

    fit: Callable[..., None]
    draw: Callable[..., None]
    fit_in_clusters: Callable[..., None] | None = None
    options: Callable[..., Sequence[float]] = lambda column: ()
    n_parameters: Callable[[Column, int], int] = lambda column, size: size + width_of(column)
    responses: Callable[[Column], list[str]] = term_titles
    parametric: bool = True
    resampler: Callable[..., Resampler] | None = None
    work: Callable[[int, int, int], float] = linear_work
    prior: Callable[[np.ndarray, Column, bool], np.ndarray] = lambda terms, column, clustered: terms

    def fit_for(self, target: Any) -> Callable[..., None]:
        """Return the kernel that fits a TARGET."""
        return self.fit_in_clusters if target.clustered and self.fit_in_clusters else self.fit

    def __reduce__(self) -> tuple[Any, ...]:
        return _compiled_at, (COMPILED.index(self),)


COMPILED: list[Compiled] = []


def _compiled_at(code: int) -> Compiled:
    return COMPILED[code]


@dataclass(frozen=True)
class Entry:
    """A method in the registry.

    `function` is as `register_method` describes. A built-in regression is `compiled`
    instead. `check` is given every option, by keyword, as soon as the
    method is chosen, and raises SpecificationError at a bad one.
    """

    name: str
    description: str
    kinds: tuple[str, ...] = KINDS
    options: Mapping[str, Any] = field(default_factory=dict)  # with their defaults
    function: Callable[..., Draw] | None = None
    compiled: Compiled | None = None
    check: Callable[..., None] | None = None
    requires: str | None = None
    inference: bool = True
    slow: bool = False
    linear: bool = False  # slow, but no learner of interactions or curves

    @property
    def parametric(self) -> bool:
        return self.compiled is not None and self.compiled.parametric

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


def add(entry: Entry) -> None:
    """Enter a method under its name."""
    _REGISTRY[entry.name] = entry
    if entry.compiled is not None and entry.compiled not in COMPILED:
        COMPILED.append(entry.compiled)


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
        True for a flexible learner whose fits are dear. Runs then have a short, fixed length.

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
    homes = ("jointmi.fcs.conditionals", "jointmi.fcs.learners")
    return function is None or str(getattr(function, "__module__", "")).startswith(homes)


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
        One of those that `methods` lists.
    **options
        The method's own options, which `methods` lists with their defaults.

    Examples
    --------
    >>> import jointmi as jm
    >>> jm.FCS({"dose": jm.method("pmm", donors=10)})
    FCS(method={'dose': method('pmm', donors=10)})
    """
    require_choice(name, _REGISTRY, "method")
    entry = _REGISTRY[name]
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
        fit for `inference`, whether it is `slow`, and a `description`.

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
        }
        for name, entry in _REGISTRY.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
