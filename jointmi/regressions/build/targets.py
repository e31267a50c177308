"""Each visit laid out as a `Target`: its units, their turns, and the way that they are drawn."""

import itertools
from collections import defaultdict

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.numerics.jit.dispatch import Kernel
from jointmi.regressions.build.assembly import Assembly, Visit
from jointmi.regressions.build.equation import Equation
from jointmi.regressions.build.limits import bounds_of
from jointmi.regressions.families.semiparametric import bins_of
from jointmi.regressions.sampler import compatible_draws
from jointmi.regressions.sampler.records import Regression, Target
from jointmi.regressions.sampler.set_means import AVERAGED, MEAN, N_COLUMNS

ROW = np.uint32  # an index that cannot be negative is not checked for that
_MOST_PYTHON_TURNS = 8  # in a set with more missing values, each sways the others very little
_LEAST_NEVER = 0.25  # share of the control rows, under which the tilt is raised no further
_SLICE_WIDTH = 4.0  # standard deviations of what is drawn


def lay_out_target(
    assembly: Assembly,
    visit: Visit,
    regressions: list[Regression],
    wanted: set[int],
    gram_slots: np.ndarray,
) -> tuple[Target, Kernel | None]:
    """Return a target with no addresses, and its way of drawing, or None if it is drawn alone.

    Its steps keep the `wanted` slots up to date.
    """
    table, column = assembly.table, visit.column
    program, margin, slots = table.program, table.margins[column], table.slots[column]
    readers = [assembly.equations[r] for r in visit.readers]
    follows = np.array([slots.source in sources for sources in program.sources])
    read = [slot for one in readers[1:] for slot in one.slots]
    bent = any(slots.source in program.bent[slot] for slot in read)
    means = np.array(assembly.means, np.int64).reshape(-1, N_COLUMNS)
    direct = follows[means[:, AVERAGED]]
    means = means[direct | np.isin(means[:, AVERAGED], means[direct, MEAN])]
    by_set = column.set_level and column not in table.encoded.by_subject
    members, starts, turns = _units(assembly, visit)
    at = np.searchsorted(column.rows, members[starts[:-1]])  # each unit's place among the missing
    bounds = np.ascontiguousarray(bounds_of(table, visit, bent)[:, at], float)
    evidence, weights = table.encoded.evidence.get(column.label), np.zeros((0, 0))
    if evidence:
        with np.errstate(divide="ignore"):
            weights = np.log(evidence.weights[at], dtype=float)
    if column.n_levels and visit.shift is not None:
        weights = visit.shift.T[column.rows[at]] + (weights if evidence else 0.0)
    levels = margin.support.size if margin.support is not None and margin.high == np.inf else 0
    binned = int(margin.high) + 1 if margin.name == "semiparametric" and not levels else 0
    target = Target(
        own=regressions[visit.readers[0]],
        fits=int(visit.readers[0] not in assembly.standing),
        readers=visit.readers,
        absorbs=np.array([by_set and _can_absorb(one, follows) for one in readers], bool),
        powers=np.array([_power(assembly, visit, one) for one in readers]),
        draw=0,
        step=0,
        weigh=0,
        run=0,
        source=slots.source,
        levels=levels,
        discrete=int(margin.discrete),
        binned=binned,
        whole=int(column.set_level),
        turns=turns,
        starts=starts,
        members=members.astype(ROW),
        bounds=bounds,
        weights=np.ascontiguousarray(weights),
        applies=slots.applies,
        unanswered=np.array(evidence.unanswered[at] if evidence else [], bool),
        classes=np.array(evidence.classes if evidence else [], np.int64),
        chances=np.ones(column.n_levels),
        width=_SLICE_WIDTH * float((bins_of(margin) if binned else margin.source).std()),
        accepted=np.array([0.5]),
        changing=np.array([~follows, follows]),
        steps=program.steps(slots.source, wanted),
        trial_steps=program.steps(slots.source, read)[: None if readers[1:] else 0],
        constants=np.array(program.constants, float),
        means=means,
        in_gram=np.flatnonzero(follows[gram_slots] | np.isin(gram_slots, means[:, MEAN])),
        alternatives=np.zeros(0),
        bins=np.zeros(0, np.int64),
    )
    # Other families' ends are far out, and draws are merely held within them.
    limited = column.label in table.encoded.limits or margin.name == "linear"
    weighed = len(readers) > 1 or weights.size or (limited and np.isfinite(bounds).any())
    if margin.way is not None:
        return target, margin.way
    if not weighed or margin.family.rows is None:
        return target, None
    if levels:
        return target, compatible_draws.levels
    normal = margin.family.cached and all(one.family.linear for one in readers)
    return target, compatible_draws.normal if normal and not bent else compatible_draws.metropolis


def lay_out_probe(assembly: Assembly, visit: Visit, target: Target) -> Target:
    """Return the target that finds a calibrated column's offsets, and changes no value."""
    margin, rows = assembly.table.margins[visit.column], target.own.rows
    mixed = np.random.default_rng(0).permutation(rows)
    bins = bins_of(margin)[mixed]
    members, sizes = _members(assembly.table.encoded, visit.column, rows)
    return target._replace(
        fits=0,
        turns=np.array([0, rows.size]),
        starts=np.r_[0, sizes.cumsum()],
        members=members.astype(ROW),
        steps=target.steps[:0],
        means=target.means[:0],
        in_gram=target.in_gram[:0],
        alternatives=margin.source[mixed[np.argsort(bins, kind="stable")]],
        bins=np.r_[0, np.bincount(bins).cumsum()],
    )


def _power(assembly: Assembly, visit: Visit, reader: Equation) -> float:
    """Return 1, or more for the tilt of a subject's value, if some controls become cases later.

    The tilt is that of cases against all the control rows, of which those are a share π. The own
    regression is of people who never do, so cases differ from it by the tilt over 1 - π.
    """
    encoded, column = assembly.table.encoded, visit.column
    if not (visit.tilted and reader.name == "clogit" and column.subject_level) or column.set_level:
        return 1.0
    assert encoded.cases is not None
    assert encoded.subjects is not None
    never = np.bincount(encoded.subjects, encoded.cases)[encoded.subjects] == 0
    return 1.0 / max(float(never[~encoded.cases].mean()), _LEAST_NEVER)


def _can_absorb(reader: Equation, follows: np.ndarray) -> bool:
    """Say whether a regression has random effects that can follow a value that a cluster shares."""
    return bool(reader.random) and not follows[[one.term.slot for one in reader.random]].any()


def _units(assembly: Assembly, visit: Visit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a column's missing rows in order, where each unit starts, and where each turn does."""
    encoded, column = assembly.table.encoded, visit.column
    members, sizes = _members(encoded, column, column.rows[encoded.heads(column)[column.rows]])
    turns = np.zeros(sizes.size, np.int64)
    if visit.in_turns and encoded.groups is not None:
        turns = _turns(encoded.groups[members], sizes)
        if not assembly.table.margins[column].family.compiled:
            turns = turns % _MOST_PYTHON_TURNS
    return (
        members[np.argsort(turns.repeat(sizes), kind="stable")],
        np.r_[0, sizes[np.argsort(turns, kind="stable")].cumsum()],
        np.r_[0, np.bincount(turns).cumsum()],
    )


def _members(encoded: Encoded, column: Column, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all the rows of the units that some rows stand for, in their order, and how many."""
    if (units := encoded.units(column)) is None:
        return heads, np.ones(heads.size, np.int64)
    places = np.full(units.max() + 1, -1)
    places[units[heads]] = np.arange(heads.size)
    rows = encoded.by_unit(column, np.flatnonzero(places[units] >= 0))
    return rows[np.argsort(places[units[rows]], kind="stable")], np.bincount(places[units[rows]])


def _turns(sets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Give each unit the first turn that none of its rows' sets has used yet."""
    if sets.size == sizes.size:
        return pd.Series(sets).groupby(sets).cumcount().to_numpy()
    used, turns = defaultdict[int, set[int]](set), []
    for own in np.split(sets, sizes.cumsum()[:-1]):
        taken = set().union(*(used[one] for one in own))
        turns.append(next(turn for turn in itertools.count() if turn not in taken))
        for one in own:
            used[one].add(turns[-1])
    return np.array(turns)
