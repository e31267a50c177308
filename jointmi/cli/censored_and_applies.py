"""The flags --censored and --applies, for detection limits and skip patterns."""

from argparse import Namespace
from collections.abc import Collection, Hashable
from typing import Any

import pandas as pd

from jointmi.data.censoring import limit_columns, read_censored
from jointmi.data.columns import level_text
from jointmi.errors import SpecificationError, require_choice


def keywords(options: Namespace, frame: pd.DataFrame) -> dict[str, Any]:
    """Return the options `censored` and `applies`."""
    applies: dict[str, dict[str, list[Any]]] = {}
    for word in options.applies or ():
        label, question, values = _parts(word, ":=", "--applies", "cigarettes:smoker=1")
        require_choice(question, frame.columns, "filter question in --applies:")
        levels = {level_text(level): level for level in frame[question].dropna().unique().tolist()}
        for value in (wanted := [values] if values in levels else values.split(",")):
            require_choice(
                _spelt(value, levels), levels, f"value of the filter question {question!r}:"
            )
        applies.setdefault(label, {})[question] = [
            levels[_spelt(value, levels)] for value in wanted
        ]
    censored = {}
    for word in options.censored or ():
        label, *ends = _parts(word, "=:", "--censored", "crp=:0.5")
        censored[label] = tuple(_end(end, frame) for end in ends)
    return {"censored": censored or None, "applies": applies or None}


def needed(options: Namespace, frame: pd.DataFrame, kept: Collection[Any]) -> list[Hashable]:
    """List the filter questions and columns of limits that must stay with the `kept` columns."""
    given = keywords(options, frame)
    censored = read_censored(given["censored"] or {}, frame)
    questions = [question for own in (given["applies"] or {}).values() for question in own]
    return [*limit_columns({k: ends for k, ends in censored.items() if k in kept}), *questions]


def _parts(word: str, marks: str, flag: str, example: str) -> tuple[str, str, str]:
    first, _, rest = word.partition(marks[0])
    second, found, third = rest.partition(marks[1])
    if not (first and found):
        raise SpecificationError(f"{flag} takes words such as {example}, not {word!r}.")
    return first, second, third


def _spelt(value: str, levels: Collection[str]) -> str:
    return value if value in levels else value.removesuffix(".0")


def _end(word: str, frame: pd.DataFrame) -> Any:
    try:
        return word if word in frame else float(word)
    except ValueError:
        return word or None
