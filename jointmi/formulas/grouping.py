"""The parts of a formula that group rows: ``(1 + x | g)`` and ``strata(s)``."""

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

from jointmi.errors import SpecificationError

_STRUCTURES = {"us", "un", "cs", "csh", "ar1", "ar1h", "ad", "adh", "toep", "toeph", "diag"}
_STRUCTURES |= {"homcs", "homdiag", "homtoep", "hetar1", "ou", "gau", "mat", "rr", "sp_exp"}


class Grouping(NamedTuple):
    """A formula without those parts, and the parts as they were written."""

    rest: str
    slopes: str | None  # left of the bar
    groups: str | None  # right of it
    strata: tuple[str, ...]


def split_grouping(text: str) -> Grouping:
    """Take the random effects and the strata out of a formula's right side."""
    left, tilde, right = text.partition("~")
    kept, bars, strata = [], [], []
    for summand in _split("+-".join(_split(right, "-")), "+"):
        part = summand.strip()
        if _is_enclosed(part) and len(sides := list(_split(part[1:-1], "|"))) > 1:
            bars.append([side.strip() for side in sides])
        elif re.match(r"strata\s*\(", part) and _is_enclosed(inside := part[6:].strip()):
            strata += [name.strip().strip("`") for name in _split(inside[1:-1], ",")]
        else:
            kept.append(summand)
    if not bars and not strata:
        return Grouping(text, None, None, ())
    if any(len(sides) == 2 and not all(sides) for sides in bars):
        raise SpecificationError(
            f"In {text!r}, the bar needs terms before it and a column after it, as in (1 | g)."
        )
    if len(bars) > 1 or any(len(sides) > 2 for sides in bars):
        raise SpecificationError(
            f"A formula takes one set of correlated random effects, written as (1 + x | g); "
            f"{text!r} has more, or has ||."
        )
    slopes, groups = (bars[0][0], bars[0][1].strip("`")) if bars else (None, None)
    return Grouping(f"{left}{tilde}{'+'.join(kept) or '1'}", slopes, groups, tuple(strata))


def refuse_several_groupings(groups: str) -> None:
    """Explain a right side of the bar that is no column's name, if it combines several."""
    if re.search(r"[/:*+]|%in%", groups):
        raise SpecificationError(
            f"Nested and crossed random effects, as in (1 | {groups}), are not supported: a fit "
            "has one level of groups. Name one column, and if the other has few levels, add it as "
            "a term in C(). For any other model, pass fit a function."
        )


def refuse_covariance_structure(call: ast.Call) -> None:
    """Explain a term such as ``us(visit | subject)``, as R's mmrm and glmmTMB write them."""
    name, bar = ast.unparse(call.func), call.args[0] if call.args else None
    if name in _STRUCTURES and isinstance(bar, ast.BinOp) and isinstance(bar.op, ast.BitOr):
        raise SpecificationError(
            f"Covariance structures, as in {ast.unparse(call)}, are not supported. Write random "
            "effects, as in (1 + x | g), or leave the term out and pass groups= with "
            "cov_type='cluster', whose standard errors allow for any covariance within a group."
        )


def _depths(text: str) -> Iterator[int]:
    """Yield how many brackets or quotes are open at each character, its own included."""
    depth, quote = 0, ""
    for character in text:
        opens = not quote and character in "([{`'\""
        closes = character == quote if quote else character in ")]}"
        depth += opens
        yield depth
        depth -= closes
        quote = character if opens and character in "`'\"" else "" if closes else quote


def _split(text: str, mark: str) -> Iterator[str]:
    start = 0
    for at, depth in enumerate(_depths(text)):
        if text[at] == mark and not depth:
            yield text[start:at]
            start = at + 1
    yield text[start:]


def _is_enclosed(text: str) -> bool:
    """Say whether one pair of parentheses holds the whole text."""
    return text[:1] + text[-1:] == "()" and min(_depths(text[1:-1] + " ")) == 0
