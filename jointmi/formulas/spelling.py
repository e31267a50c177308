"""The parts of a coefficient's label, and one spelling for the ways in which it can be typed."""

import ast
import keyword
import re
from collections.abc import Hashable

from jointmi.formulas.logic import row_by_row, with_words


def split_label(label: str) -> list[tuple[str, str]]:
    """Return each factor of a label such as ``C(g)[T.b]:x``, with its level in brackets or ""."""
    parts, start, level, depth, quote = [], 0, None, 0, ""
    for at, character in enumerate(label):
        if level is not None:  # a level is any text at all
            if character == ":" and label[at - 1] == "]":
                parts.append((label[start:level], label[level:at]))
                start, level = at + 1, None
        elif quote:
            quote = "" if character == quote else quote
        elif character == "`" or (depth and character in "'\""):
            quote = character
        elif character in "({)}":
            depth += 1 if character in "({" else -1
        elif character == "[" and not depth:
            level = at
        elif character == ":" and not depth:
            parts.append((label[start:at], ""))
            start = at + 1
    return [*parts, (label[start:level], "" if level is None else label[level:])]


def spelling(factor: str) -> str:
    """Return a factor without the spaces, quotes and prefixes that do not change its meaning."""
    text = re.sub(r"\b(np|numpy)\.", "", factor.strip().strip("`{}"))
    try:
        text = ast.unparse(row_by_row(ast.parse(with_words(text), mode="eval")))
    except (SyntaxError, ValueError):
        text = text.replace('"', "'")
    return re.sub(r"[\s`]", "", text)


def without_coding(factor: str) -> str:
    """Return the column inside ``C(column, ...)``, and any other factor as it is."""
    coded = re.fullmatch(r"C\((\w+|`[^`]*`)\s*(,.*)?\)", factor)
    return coded[1].strip("`") if coded else factor


def quoted(label: Hashable) -> str:
    """Write a column's label as a formula takes it."""
    name = str(label)
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
