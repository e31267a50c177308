"""Keeping skip patterns when finished imputations are shifted."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from jointmi.data import skip_patterns
from jointmi.data.skip_patterns import Rule
from jointmi.sampling.shifting.cells import Table

_RULED_OUT = 1e-6  # a level's weight, beside the greatest

Rules = Mapping[Hashable, Rule]


def rules_of(table: Table, questions: Iterable[Hashable]) -> Rules:
    """Return the skip patterns, each after those of its filter questions.

    Beside the recorded ones, a column follows any of `questions` whose answer always tells whether
    it is blank. Imputations from another program show their patterns in no other way.
    """
    rules = dict(table.assumed.applies)
    settled = {*rules, *table.assumed.assigned, *table.assumed.functions}
    asked = list(questions)
    for question in (label for label in asked if table[label].levels is not None):
        for label in (k for k in table.contents._filled if k != question and k not in settled):
            if answers := _answers_that_fill(table, question, label):
                gates = rules[label].gates if label in rules else {}
                rules[label] = Rule({**gates, question: answers})
                asked += [label] * (label not in asked)  # it may have items of its own
    ordered = {label: rules[label] for label in table.data if label in rules}
    return skip_patterns.read_applies(ordered, table.data)


def _answers_that_fill(table: Table, question: Hashable, label: Hashable) -> tuple | None:
    cells, levels = table[label], table[question].levels
    if np.isnan(cells.observed).sum() == cells.rows.size and not np.isnan(cells.draws).any():
        return None
    assert levels is not None
    rows = np.arange(len(table.data))
    answers, blank = table[question].at(rows), np.isnan(cells.at(rows))
    filling, others = np.unique(answers[~blank]), answers[blank & ~np.isnan(answers)]
    if np.isnan(filling).any() or np.isin(others, filling).any() or not others.size:
        return None
    return tuple(levels.iloc[filling.astype(int)].tolist())


def applies(table: Table, rules: Rules, label: Hashable, rows: np.ndarray) -> np.ndarray:
    """Say where a column applies, as (imputation, row)."""
    found = np.ones((table.m, rows.size), bool)
    for question, answers in rules[label].gates.items() if label in rules else ():
        found &= np.isin(table[question].at(rows), table[question].coded(answers))
    return found


def possible_levels(table: Table, rules: Rules, label: Hashable) -> np.ndarray:
    """Mark, as (row, level), the answers that a column's observed follow-up items leave open."""
    levels, data = table[label].levels, table.data
    possible = np.ones((len(data), 0 if levels is None else len(levels)), bool)
    if levels is None or not skip_patterns.behind(rules, label):
        return possible
    skips = skip_patterns.skips_of(data, rules)
    questions = {question for rule in rules.values() for question in rule.gates}
    readings = {k: skip_patterns.read_answers(data[k], skips.get(k)) for k in questions}
    if (evidence := skip_patterns.weigh_evidence(data, skips, readings, {}).get(label)) is not None:
        codes, weights = table[label].coded(readings[label].levels), evidence.weights[:, :-1]
        left = weights >= _RULED_OUT * weights.max(axis=1, keepdims=True)
        possible[:, codes[~np.isnan(codes)].astype(int)] = left[:, ~np.isnan(codes)]
    return possible


def follow(
    table: Table, before: Table, rules: Rules, label: Hashable, uniforms: np.ndarray
) -> bool:
    """Bring a follow-up item into line with changed answers, and say whether it changed.

    Where it has come to apply, it takes its value in another imputation of that row. If it applies
    in none, it takes that of a random row where it does. `uniforms` are (imputation, row).
    """
    cells, rows = table[label], np.arange(len(table.data))
    was, now = (applies(one, rules, label, rows) for one in (before, table))
    switched = (was != now) & np.isnan(cells.observed)
    if not switched.any():
        return False
    old = cells.at(rows)
    new, elsewhere = old.copy(), rules[label].elsewhere
    new[switched & was] = np.nan if elsewhere is None else cells.coded([elsewhere])[0]
    anywhere = old[was & ~np.isnan(old)]
    possible = possible_levels(before, rules, label)
    for row in np.flatnonzero((switched & now).any(axis=0)):
        opened, donors = switched[:, row] & now[:, row], old[was[:, row], row]
        if not donors.size:
            free = possible[row].all()
            donors = anywhere if free else anywhere[possible[row, anywhere.astype(int)]]
        if donors.size:
            new[opened, row] = donors[(uniforms[opened, row] * donors.size).astype(int)]
    filled = np.union1d(cells.rows, np.flatnonzero(switched.any(axis=0)))
    table[label] = replace(cells, rows=filled, draws=new[:, filled])
    return True
