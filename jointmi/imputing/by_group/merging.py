"""From each group's draws, notes and assumptions to those of the whole table."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.data.columns import Filled, safe_names
from jointmi.data.dtypes import to_numbers
from jointmi.data.kinds import factorise
from jointmi.notes import Note, reworded
from jointmi.sampling.assumptions import AllBut, Assumptions, Functions, Imputed, weakness

Draws = Mapping[Hashable, tuple[Filled, np.ndarray]]


def merge_draws(
    frame: pd.DataFrame, groups: Sequence[tuple[np.ndarray, Draws]]
) -> Iterator[tuple[Hashable, Filled, np.ndarray]]:
    """Join each column's draws, given each group's rows. Levels are coded afresh."""
    for label, name in safe_names(frame.columns).items():
        if not (parts := [(rows, *own[label]) for rows, own in groups if label in own]):
            continue
        numeric = any(filled.levels is None for _, filled, _ in parts)
        levels = None if numeric else factorise(frame[label])[1]
        draws = np.concatenate([recoded(filled, own, levels) for _, filled, own in parts], axis=-1)
        missing = np.concatenate([rows[filled.rows] for rows, filled, _ in parts])
        order = np.argsort(missing)
        yield label, Filled(name, missing[order], levels), draws[..., order]


def recoded(filled: Filled, draws: np.ndarray, levels: pd.Series | None) -> np.ndarray:
    """Return draws as codes into other levels, or without those as numbers."""
    if filled.levels is None:
        return draws
    if levels is None:
        return np.append(to_numbers(filled.levels), np.nan)[draws]
    return np.array([*map(levels.tolist().index, filled.levels.tolist()), -1], np.int32)[draws]


def merge_notes(notes: Mapping[str, Sequence[Note]]) -> list[Note]:
    """Say once what holds in every group, and name the groups for the rest."""
    where: dict[Note, list[str]] = {}
    for title, own in notes.items():
        for note in dict.fromkeys(own):
            where.setdefault(note, []).append(title)
    return [
        note if len(titles) == len(notes) else reworded(note, f"In {', '.join(titles)}: {note}")
        for note, titles in where.items()
    ]


def merge_assumptions(each: Sequence[Assumptions]) -> Assumptions:
    """Claim no more for the whole than holds in every group that was sampled."""
    labels = dict.fromkeys(label for one in each for label in one.columns)
    wide = (how.predictors for one in each for how in one.columns.values())
    lists = {id(own.labels): own.labels for own in wide if isinstance(own, AllBut)}
    every = {k: j for j, k in enumerate(dict.fromkeys(k for own in lists.values() for k in own))}
    columns = {
        k: weakest([one.columns[k] for one in each if k in one.columns], AllBut(every, k))
        for k in labels
    }
    sampled = [one for one in each if any(c.method != "settled" for c in one.columns.values())]
    first = next(iter(sampled), each[0])
    if any(one.formula != first.formula for one in sampled):
        first = replace(first, formula=None, family=None)
    departs = any(one.at_random is False for one in sampled)
    applies = {k: rule for one in each for k, rule in one.applies.items()}
    shared = {k: r for k, r in applies.items() if all(one.applies.get(k) == r for one in each)}
    scales = {k: name for one in each for k, name in one.transform.items()}
    alike = {
        k: s
        for k, s in scales.items()
        if all(one.transform.get(k) == s for one in each if k in one.columns)
    }
    functions = Functions(item for one in reversed(each) for item in one.functions.items())
    first = replace(first, transform=alike, functions=functions)
    return replace(
        first, columns=columns, applies=shared, at_random=not departs and first.at_random
    )


def weakest(each: list[Imputed], rest: AllBut) -> Imputed:
    """Claim no more for a column than holds of each part. `rest` stands for a long list."""
    drawn = [how for how in each if how.method != "settled"] or each
    known = [how.predictors for how in drawn if how.predictors is not None]
    wide = any(isinstance(own, AllBut) for own in known)
    predictors = rest if wide else tuple(dict.fromkeys(k for own in known for k in own))
    missed = [pair for how in drawn for pair in how.unexplained]
    return replace(
        min(drawn, key=weakness),
        method=" or ".join(dict.fromkeys(how.method for how in drawn)),
        predictors=predictors if known else None,
        inference=all(how.inference for how in drawn),
        unexplained=tuple(dict(sorted(missed, key=lambda pair: pair[1])).items()),
    )
