"""The errors and warnings that jointmi raises, and helpers that word them."""

import difflib
import importlib
import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple, TypeVar


class Advice(NamedTuple):
    """The part of an error that the command line replaces, since only Python could follow it."""

    text: str
    code: str
    column: Any = None


class JointMIError(Exception):
    """Base of every error that jointmi raises."""

    _advice: Advice | None = None


class DataError(JointMIError, ValueError):
    """The data cannot be used as they stand."""


class SpecificationError(JointMIError, ValueError):
    """A model, design, formula or option is invalid."""


class TooLargeError(DataError, SpecificationError):
    """Work would need more memory than it may have."""


class JointMIWarning(UserWarning):
    """Base of every warning that jointmi gives. Its first argument is a `Note`."""


class ConvergenceWarning(JointMIWarning):
    """The chains did not meet the convergence criteria."""


Error = TypeVar("Error", bound=JointMIError)


def advised(kind: type[Error], problem: str, advice: Advice) -> Error:
    """Make an error that ends in some advice."""
    error = kind(f"{problem} {advice.text}")
    error._advice = advice
    return error


def advice_of(error: JointMIError) -> Advice | None:
    """Return the advice that an error was made with, if any."""
    return error._advice


def clauses(texts: Sequence[str], most: int, what: str) -> str:
    """Join the first few phrases by semicolons, and count the rest as more of `what`."""
    more = [f"and {len(texts) - most} more {what}"] if len(texts) > most else []
    return "; ".join([*texts[:most], *more])


def listing(values: Iterable[Any], most: int = 6) -> str:
    """Quote the first few values, and count the rest."""
    shown = [repr(str(v)) if isinstance(v, str) else str(v) for v in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def require_choice(value: Any, valid: Iterable[Any], what: str) -> None:
    """Refuse a value that is not among `valid`, naming the nearest one that is."""
    choices = valid if isinstance(valid, Mapping) else dict.fromkeys(valid)
    try:
        if value in choices:
            return
    except TypeError:  # unhashable, so not a choice
        pass
    by_text = {str(choice).lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(value).lower(), by_text, n=1, cutoff=0.4)
    hint = f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""
    raise SpecificationError(f"Unknown {what} {value!r}.{hint} Choose from {listing(choices, 30)}.")


def require_columns(labels: Iterable[Any], valid: Iterable[Any], what: str) -> None:
    """Do as `require_choice` does for each of many labels."""
    choices = dict.fromkeys(valid)
    for label in labels:
        require_choice(label, choices, what)


def require_count(value: Any, name: str, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SpecificationError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )


def require_memory(needed: float, what: str, remedy: str, most: float = math.inf) -> None:
    """Refuse work that needs more bytes than `most`, or than the system says the machine has."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        installed = 0
    limit, whose = (
        (installed, "this machine has") if 0 < installed < most else (most, "the limit is")
    )
    if needed > limit:
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.0f} GB of memory, and {whose} "
            f"{limit / 1e9:.0f} GB. {remedy}"
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise JointMIError(
            f"This needs {module}, which comes with jointmi's {extra!r} extra. "
            f'In a clone of jointmi, run: pip install ".[{extra}]"'
        ) from error
