"""Skip patterns: follow-up items that apply only under some answers to their filter questions."""

import graphlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import level_text
from jointmi.data.dtypes import blank_table, is_missing, put
from jointmi.data.kinds import factorise
from jointmi.errors import DataError, SpecificationError, listing, require_choice

_LEAST_REPEATS = 3  # of a value that occurs nowhere else, for it to be no slip
_NEVER_SEEN = 1e-9  # the chance of a value that no row which applies has shown


@dataclass(frozen=True)
class Rule:
    """Where a column applies.

    `gates` has, by filter question, the answers that lead to the column. `elsewhere` is its value
    in the skipped rows, or None if it is blank there.
    """

    gates: Mapping[Hashable, tuple[Any, ...]]
    elsewhere: Any = None

    def __str__(self) -> str:
        def written(value: Any) -> str:
            return repr(value) if isinstance(value, str) else level_text(value)

        tests = [f"{k!r} is {' or '.join(map(written, v))}" for k, v in self.gates.items()]
        rest = "blank" if self.elsewhere is None else written(self.elsewhere)
        return f"only where {' and '.join(tests)}, and is {rest} elsewhere"


class Skip(NamedTuple):
    """A rule, row by row."""

    rule: Rule
    skipped: np.ndarray  # known not to apply
    unsure: np.ndarray  # decided by a filter question that is missing
    absent: np.ndarray  # left out of its model: skipped, or unsure and holding the constant
    waits_on: tuple[Hashable, ...]  # the filter questions that are missing in those rows
    share: float  # of the observed rows that apply, those that hold the constant


class Evidence(NamedTuple):
    """What a filter question's follow-up items say about its missing values.

    If an item is observed only where it applies, then having all follow-up items missing is
    evidence too. `unanswered` marks those rows. Their chance is drawn for each class of levels that
    lead to the same items.
    """

    weights: np.ndarray  # (missing value, level)
    unanswered: np.ndarray  # (missing value)
    classes: np.ndarray  # (level): the first level of its class


class Answers(NamedTuple):
    """A filter question's answers. The code after the levels is "skipped", and -1 is missing."""

    codes: np.ndarray
    levels: list[Any]

    def among(self, values: Iterable[Any]) -> np.ndarray:
        """Mark the codes that are among some values."""
        return np.array([*(level in values for level in self.levels), False])


def read_applies(given: Mapping[Hashable, Any], frame: pd.DataFrame) -> dict[Hashable, Any]:
    """Check the option `applies`, and put each column after its filters. A `Rule` is kept."""
    found = {k: v if isinstance(v, Rule) else _read_filters(k, v, frame) for k, v in given.items()}
    questions = {label: v.gates if isinstance(v, Rule) else v for label, v in found.items()}
    try:
        order = graphlib.TopologicalSorter(questions).static_order()
        return {label: found[label] for label in order if label in found}
    except graphlib.CycleError as error:
        raise SpecificationError(
            f"In `applies`, {listing(error.args[1][1:])} are each other's filter questions. Keep "
            "the direction in which the questions were asked."
        ) from None


def _read_filters(label: Hashable, given: Any, frame: pd.DataFrame) -> dict[Hashable, tuple]:
    if not isinstance(given, Mapping) or not given:
        raise SpecificationError(
            f"applies[{label!r}] must be a dict of filter question to value or values, such as "
            f"{{'smoker': 1}}, not {given!r}."
        )
    questions = {}
    for question, values in given.items():
        require_choice(question, frame.columns.drop(label), f"filter question of {label!r}:")
        levels = factorise(frame[question])[1].tolist()
        several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
        wanted = list(values) if several else [values]
        questions[question] = tuple(level for level in levels if level in wanted)
        # A run of numbers may have some that no row holds, but a word is more likely misspelt.
        words = [value for value in wanted if isinstance(value, str)]
        for value in words if questions[question] else wanted or [()]:
            require_choice(value, levels, f"value of the filter question {question!r}:")
    return questions


def read_answers(series: pd.Series, skip: Skip | None) -> Answers:
    """Read a filter question, which may have a `skip` of its own."""
    if skip is not None and skip.rule.elsewhere is not None:
        rows = np.flatnonzero(skip.skipped)
        series = put(series, rows, pd.Series([skip.rule.elsewhere] * rows.size, dtype=series.dtype))
    codes, levels = factorise(series)
    if skip is not None and skip.rule.elsewhere is None:
        codes[skip.skipped] = len(levels)
    return Answers(codes, levels.tolist())


def read_skip(series: pd.Series, given: Any, readings: Mapping[Hashable, Answers]) -> Skip:
    """Set a column against its filter questions, and refuse the values that contradict them."""
    questions = given.gates if isinstance(given, Rule) else given
    skipped, unsure = np.zeros((2, len(series)), bool)
    for question, values in questions.items():
        codes = readings[question].codes
        skipped |= (codes >= 0) & ~readings[question].among(values)[codes]
        unsure |= codes < 0
    unsure &= ~skipped
    seen, inside = ~is_missing(series), ~skipped & ~unsure
    rule = given if isinstance(given, Rule) else Rule(questions, _constant(series, skipped, inside))
    constant = _holds(series, rule.elsewhere)
    if (rows := np.flatnonzero(skipped & seen & ~constant)).size:
        shown = "; ".join(
            f"row {series.index[i]} has {series.iloc[i]} with "
            + ", ".join(f"{question} {_shown(readings[question], i)}" for question in questions)
            for i in rows[:5]
        )
        raise DataError(
            f"{series.name!r} applies {rule}, but {rows.size:,} rows contradict that: {shown}"
            f"{'; …' * (rows.size > 5)}. Correct the filter question or the value there, or widen "
            "`applies`."
        )
    share = float(np.sum(constant & inside) / max(np.sum(seen & inside), 1))
    waits_on = tuple(k for k in questions if (readings[k].codes[unsure] < 0).any())
    return Skip(rule, skipped, unsure, skipped | (unsure & constant), waits_on, share)


def _shown(reading: Answers, row: int) -> Any:
    return [*reading.levels, "blank", "blank"][reading.codes[row]]


def _holds(series: pd.Series, value: Any) -> np.ndarray:
    codes, levels = factorise(series)
    return Answers(codes, levels.tolist()).among([] if value is None else [value])[codes]


def _constant(series: pd.Series, skipped: np.ndarray, inside: np.ndarray) -> Any:
    """Return the value that stands for "does not apply", or None where blanks do."""
    codes, levels = factorise(series)
    if not (counts := np.bincount(codes[skipped & (codes >= 0)])).size:
        return None
    code, answered = counts.argmax(), np.mean(codes[inside] >= 0) if inside.any() else 1.0
    usual = counts[code] >= 0.5 * answered * skipped.sum()
    reserved = counts[code] >= _LEAST_REPEATS and code not in codes[inside]
    return levels.tolist()[code] if usual or reserved else None


def weigh_evidence(
    frame: pd.DataFrame,
    skips: Mapping[Hashable, Skip],
    readings: Mapping[Hashable, Answers],
    counted: Mapping[Hashable, np.ndarray],
) -> dict[Hashable, Evidence]:
    """Return, for each incomplete filter question, the evidence on every row and code.

    Each follow-up item gives the likelihood of what it shows, if it was asked and if it was
    skipped. A blank item that is itself a filter question passes on the evidence of its own items.
    An item that rows share does so only in the `counted` ones.
    """
    questions = dict.fromkeys(question for skip in skips.values() for question in skip.waits_on)
    weights = {k: np.ones((len(frame), len(readings[k].levels) + 1)) for k in questions}
    for label, skip in reversed(list(skips.items())):
        seen, constant = ~is_missing(frame[label]), skip.absent & ~skip.skipped
        if_asked, if_skipped = (
            np.where(constant, skip.share or _NEVER_SEEN, 1.0),
            1.0 * (constant | ~seen),
        )
        if label in weights:
            own, mine = readings[label], weights[label]
            shares = np.bincount(own.codes[seen & ~skip.absent], minlength=mine.shape[1])
            elsewhere = np.argmax([*own.among([skip.rule.elsewhere])[:-1], True])
            if_asked, if_skipped = (
                if_asked * (mine @ shares) / shares.sum(),
                if_skipped * mine[:, elsewhere],
            )
        # Where several of its filter questions are missing, another may be why it was skipped.
        several = np.sum([readings[question].codes < 0 for question in skip.rule.gates], axis=0) > 1
        if_asked = np.where(several, np.maximum(if_asked, if_skipped), if_asked)
        for question in skip.waits_on:
            rows = skip.unsure & (readings[question].codes < 0) & counted.get(label, True)
            asked = readings[question].among(skip.rule.gates[question])
            weights[question][rows] *= np.where(asked, if_asked[rows, None], if_skipped[rows, None])
    return {k: _evidence(frame, skips, k, readings[k], weights[k]) for k in questions}


def _evidence(
    frame: pd.DataFrame,
    skips: Mapping[Hashable, Skip],
    question: Hashable,
    reading: Answers,
    weights: np.ndarray,
) -> Evidence:
    later, lacking = behind(skips, question), reading.codes < 0
    unanswered = blank_table(frame[later]).to_numpy().all(axis=1)
    if all((skips[label].absent & ~skips[label].skipped & lacking).any() for label in later):
        unanswered = np.zeros(
            len(frame), bool
        )  # each shows its constant too, so a blank says nothing
    rules = [skip.rule.gates[question] for skip in skips.values() if question in skip.rule.gates]
    patterns = np.array([reading.among(values) for values in rules]).T
    return Evidence(
        weights, unanswered, np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
    )


def evidence_for(
    found: Evidence, codes: list[int], rows: np.ndarray, units: np.ndarray, label: Hashable
) -> Evidence:
    """Keep some rows and codes of the evidence, and pool it over the rows of each unit."""
    weights, shown = np.ones((units.max() + 1, len(codes))), np.zeros(units.max() + 1, bool)
    np.multiply.at(weights, units, found.weights[rows][:, codes])
    np.logical_or.at(shown, units, ~found.unanswered[rows])
    if (torn := weights.max(axis=1)[units] == 0).any():
        raise DataError(
            f"{label!r} is missing at row positions {listing(rows[torn])}, where no value of it "
            "lets all its observed follow-up items apply. Correct those, or widen `applies`."
        )
    classes = found.classes[codes]
    first = np.argmax(classes == classes[:, None], axis=1)
    return Evidence((weights / weights.max(axis=1, keepdims=True))[units], ~shown[units], first)


def behind(skips: Mapping[Hashable, Skip | Rule], question: Hashable) -> list[Hashable]:
    """List a filter question's follow-up items, direct or not, each after its own filters."""
    found = [question]
    for label, skip in skips.items():
        if not (skip if isinstance(skip, Rule) else skip.rule).gates.keys().isdisjoint(found):
            found.append(label)
    return found[1:]


def skips_of(frame: pd.DataFrame, applies: Mapping[Hashable, Any]) -> dict[Hashable, Skip]:
    """Read the option `applies` against the observed values alone."""
    skips: dict[Hashable, Skip] = {}
    for label, given in read_applies(applies, frame).items():
        questions = given.gates if isinstance(given, Rule) else given
        readings = {k: read_answers(frame[k], skips.get(k)) for k in questions}
        skips[label] = read_skip(frame[label], given, readings)
    return skips


def missing_table(
    frame: pd.DataFrame, applies: Mapping[Hashable, Any], limits: Iterable[Hashable] = ()
) -> pd.DataFrame:
    """Mark the missing values, leaving out skipped items and blanks in columns of `limits`."""
    missing = blank_table(frame).to_numpy(copy=True)
    places = {label: j for j, label in enumerate(frame.columns)}
    for label, skip in skips_of(frame, applies).items():
        missing[:, places[label]] &= ~skip.skipped
    missing[:, [places[label] for label in limits]] = False
    return pd.DataFrame(missing, frame.index, frame.columns)
