"""The parts of a formula that group rows: ``(1 + x | g)`` and ``strata(s)``."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jointmi.errors import SpecificationError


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
    if len(bars) > 1 or any(len(sides) > 2 or not all(sides) for sides in bars):
        raise SpecificationError(
            f"A formula takes one set of correlated random effects, written as (1 + x | g); "
            f"{text!r} has more, or has ||."
        )
    slopes, groups = (bars[0][0], bars[0][1].strip("`")) if bars else (None, None)
    return Grouping(f"{left}{tilde}{'+'.join(kept) or '1'}", slopes, groups, tuple(strata))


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
