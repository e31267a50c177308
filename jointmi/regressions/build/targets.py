"""Each visit laid out as a `Target`: its units, their turns, and the way that they are drawn."""

import numpy as np
import pandas as pd

from jointmi.data.completing import units_of
from jointmi.numerics.jit.dispatch import Kernel
from jointmi.regressions.build.assembly import Assembly, Visit
from jointmi.regressions.build.equation import Equation
from jointmi.regressions.build.limits import bounds_of
from jointmi.regressions.families.semiparametric import bins_of
from jointmi.regressions.sampler import compatible_draws
from jointmi.regressions.sampler.records import Regression, Target
from jointmi.regressions.sampler.set_means import AVERAGED, MEAN

ROW = np.uint32  # an index that cannot be negative is not checked for that
_MOST_PYTHON_TURNS = 8  # in a set with more missing values, each sways the others very little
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
    means = np.array(assembly.means, np.int64).reshape(-1, 5)
    means = means[follows[means[:, AVERAGED]]]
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
    target = Target(
        own=regressions[visit.readers[0]],
        fits=int(visit.readers[0] not in assembly.standing),
        readers=visit.readers,
        absorbs=np.array([column.set_level and _can_absorb(one, follows) for one in readers], bool),
        draw=0,
        step=0,
        weigh=0,
        run=0,
        source=slots.source,
        levels=levels,
        discrete=int(margin.discrete),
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
        width=_SLICE_WIDTH * float(margin.source.std()),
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
    return target._replace(
        fits=0,
        readers=visit.readers[1:],
        absorbs=target.absorbs[1:],
        turns=np.array([0, rows.size]),
        starts=np.arange(rows.size + 1),
        members=rows,
        steps=target.steps[:0],
        means=target.means[:0],
        in_gram=target.in_gram[:0],
        alternatives=margin.source[mixed[np.argsort(bins, kind="stable")]],
        bins=np.r_[0, np.bincount(bins).cumsum()],
    )


def _can_absorb(reader: Equation, follows: np.ndarray) -> bool:
    """Say whether a regression has random effects that can follow a value that a cluster shares."""
    return bool(reader.random) and not follows[[one.term.slot for one in reader.random]].any()


def _units(assembly: Assembly, visit: Visit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a column's missing rows in order, where each unit starts, and where each turn does."""
    encoded, rows = assembly.table.encoded, visit.column.rows
    units, turns = units_of(encoded, visit.column), np.zeros(rows.size, np.int64)
    if visit.in_turns and encoded.groups is not None:
        turns = pd.Series(rows).groupby(encoded.groups[rows]).cumcount().to_numpy()
        if not assembly.table.margins[visit.column].family.compiled:
            turns = turns % _MOST_PYTHON_TURNS
    controls = np.zeros(rows.size) if encoded.cases is None else ~encoded.cases[rows]
    order = np.lexsort((controls, units, turns))
    firsts = np.flatnonzero(np.diff(units[order], prepend=-1))
    return (
        rows[order],
        np.r_[firsts, rows.size],
        np.r_[0, np.bincount(turns[order][firsts]).cumsum()],
    )
