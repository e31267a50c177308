"""An assembly laid out as arrays: what the chains share, and each one's own copy of the rest."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from jointmi.data.completing import units_of
from jointmi.factored import cells
from jointmi.factored.assembly import Assembly, Target
from jointmi.factored.cells import TARGET, Gaps
from jointmi.factored.factor import FREE, SHAPE, TASK, Factor, Work
from jointmi.factored.families.cox import EXIT
from jointmi.factored.regression import Regression
from jointmi.fcs.regression import INTERCEPT_PRECISION, SLOPE_PRECISION
from jointmi.numerics.jit.references import room_for
from jointmi.numerics.shrinkage import LOGIT_UNIT, starting_precision

_MOST_TURNS = 8  # in a set with more gaps than this, each sways the others very little
_SLICE_WIDTH = 4.0  # standard deviations of what is drawn
_SPARE_SUMS = 9
_ROW = np.uint32  # an index that cannot be negative is not checked for that
_RULED_OUT = -14.0  # a log weight


@dataclass
class State:
    """One chain. `numbers` holds its raw coefficients, its precisions and its extras."""

    x: np.ndarray
    numbers: np.ndarray
    estimate: np.ndarray
    drawn: np.ndarray
    prior: np.ndarray
    effects: np.ndarray
    targets: np.ndarray
    chances: np.ndarray


class Layout:
    """Everything but the addresses of kernels, which belong to a process."""

    def __init__(self, assembly: Assembly) -> None:
        table, factors = assembly.table, assembly.factors
        encoded, program = table.encoded, table.program
        self.x, self.functions = np.array(program.values), program.functions
        self.groups = np.zeros(0, np.int64) if encoded.groups is None else encoded.groups
        self._clusters = int(self.groups.max(initial=0)) + 1
        self._stack_factors(factors)
        self._stack_parameters(factors)
        self._stack_targets(assembly)
        self.summaries = _table([row for t in assembly.targets for row in t.summaries], 4)
        self.cells = np.concatenate(
            [
                np.c_[np.full(c.rows.size, table.drawn[c].encoded), c.rows]
                for c in encoded.incomplete
            ]
        )
        conditional = factors[0].name == "clogit" and encoded.cases is not None
        self._most_cases = int(np.bincount(self.groups, encoded.cases).max()) if conditional else 0

    def _stack_factors(self, factors: list[Regression]) -> None:
        shapes = self.shapes = np.zeros(len(factors), SHAPE)
        entries = [np.argwhere(f.basis.matrix.T)[:, ::-1] for f in factors]
        shapes["channels"] = _ranges([f.start.channels for f in factors])
        shapes["entries"] = _ranges(list(map(len, entries)))
        shapes["rows"] = _ranges([f.rows.size for f in factors])
        shapes["extras"] = _ranges([f.start.extras.size for f in factors])
        for shape, f in zip(shapes, factors, strict=True):
            shape["width"], shape["free"] = f.basis.size, len(f.start.prior)
            shape["terms"], shape["random"] = len(f.basis.terms), len(f.random)
            shape["response"], shape["counted"], shape["risk"] = f.response.slot, f.counted, f.risk
            shape["levels"], shape["reference"] = f.start.levels, f.start.reference
            shape["unit"] = LOGIT_UNIT if f.start.levels and f.name != "cox" else 1.0
        self._shared = (
            _padded([[term.slot for term in f.basis.terms] for f in factors]),
            _padded([[one.term.slot for one in f.random] for f in factors]),
            _padded([f.pools for f in factors]),
            np.concatenate([self._in_order(f) for f in factors]).astype(_ROW),
            _table(np.concatenate(entries), 2),
            np.concatenate(
                [f.basis.matrix[tuple(e.T)] for f, e in zip(factors, entries, strict=True)]
            ),
        )

    def _in_order(self, factor: Regression) -> np.ndarray:
        """Sort a factor's rows so that those which are summed together lie together."""
        if not factor.random and not factor.risk:
            return factor.rows
        keys = self.groups if factor.random else self.x[factor.risk + EXIT]
        return factor.rows[np.argsort(keys[factor.rows], kind="stable")]

    def _stack_parameters(self, factors: list[Regression]) -> None:
        shapes, q = self.shapes, max(int(self.shapes["random"].max()), 1)
        count, self._size = (
            int(shapes["channels"].max()),
            int(max(shapes["width"] + shapes["free"])),
        )
        self._prior, self._estimate = np.ones((count, self._size)), np.zeros((count, self._size))
        for shape, f in zip(shapes, factors, strict=True):
            intercept = 1.0 if f.conditioned else INTERCEPT_PRECISION
            fixed = np.r_[intercept, np.full(f.basis.size - 1, SLOPE_PRECISION)]
            prior = np.r_[starting_precision(fixed, f.pools), f.start.prior]
            own = slice(*shape["channels"])
            self._prior[own, : prior.size] = prior
            self._estimate[own, fixed.size : prior.size] = f.start.extras[FREE:][: shape["free"]]
        self._parts = (count, int(shapes["terms"].max())), (count, q + 1, q)
        precision = np.broadcast_to(np.vstack([np.eye(q), np.ones(q)]), self._parts[1])
        extras = [f.start.extras for f in factors]
        self._numbers = np.concatenate(
            [np.zeros(self._parts[0]).ravel(), precision.ravel(), *extras]
        )

    def _stack_targets(self, assembly: Assembly) -> None:
        table, factors, targets = assembly.table, assembly.factors, assembly.targets
        program, records = table.program, np.zeros(len(targets), TARGET)
        wanted = {slot for f in factors for slot in f.slots}
        wanted |= {row[1] for target in targets for row in target.summaries}
        wanted |= {drawn.applies for drawn in table.drawn.values()}
        steps, readers = [], []
        members, sizes, turns = zip(*(_units(assembly, target) for target in targets), strict=True)
        changing = np.zeros((len(targets), 2, len(self.x)), bool)
        for record, target, marks in zip(records, targets, changing, strict=True):
            drawn = table.drawn[target.column]
            margin, source = drawn.margin, drawn.source
            marks[1] = [source in sources for sources in program.sources]
            marks[0] = ~marks[1]
            steps.append(program.steps(source, {*wanted, drawn.encoded}))
            readers.append([(f, _takes_up(factors[f], target, marks[1])) for f in target.readers])
            record["factor"], record["way"] = target.readers[0], _way(assembly, target)
            record["levels"] = 0 if record["way"] != cells.LEVELS else len(np.unique(margin.source))
            record["discrete"], record["whole"] = margin.discrete, target.column.set_level
            record["source"], record["encoded"] = source, drawn.encoded
            gate = target.column.label in table.encoded.evidence
            record["applies"], record["accepted"] = drawn.applies if gate else -1, 0.5
            record["width"] = _SLICE_WIDTH * margin.source.std()
        records["steps"], records["readers"] = (
            _ranges(list(map(len, p))) for p in (steps, readers)
        )
        records["turns"] = _ranges(list(map(len, turns)))
        records["summaries"] = _ranges([len(target.summaries) for target in targets])
        self.targets, self._observed = records, [table.observed(t.column) for t in targets]
        self._gaps: Any = (
            np.r_[0, np.cumsum(np.concatenate(turns))],
            np.r_[0, np.cumsum(np.concatenate(sizes))],
            np.concatenate(members).astype(_ROW),
            _table(list(itertools.chain(*readers)), 2),
            changing,
            *_by_unit(assembly, [m[np.cumsum(n) - n] for m, n in zip(members, sizes, strict=True)]),
            np.concatenate(steps),
            np.array(program.constants, float),
        )

    def split(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return views of the raw coefficients, the precisions and the extras."""
        raw, precision, extras = np.split(numbers, np.cumsum([np.prod(p) for p in self._parts]))
        return raw.reshape(self._parts[0]), precision.reshape(self._parts[1]), extras

    def places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return where in `State.numbers` each of those lies."""
        return self.split(np.arange(self._numbers.size))

    def start(self, rng: Generator) -> State:
        """Return a chain whose gaps hold random observed values. Its terms are yet to follow."""
        x, numbers, (count, _, q) = self.x.copy(), self._numbers.copy(), self._parts[1]
        for j, (target, observed) in enumerate(zip(self.targets, self._observed, strict=True)):
            rows, sizes = self.rows_of(j)
            values = x[target["source"], rng.choice(observed, sizes.size)]
            if target["applies"] >= 0:
                weights = self._gaps[6][self.units_of(j)]
                allowed = weights[np.arange(values.size), values.astype(int)] > _RULED_OUT
                values = np.where(allowed, values, weights.argmax(axis=1))
            x[target["source"], rows] = values.clip(*self.bounds_of(j)).repeat(sizes)
        self.split(numbers)[1][:, :-1] *= 10 ** rng.uniform(0, 2, (count, 1, q))
        clusters = self._clusters * bool(self.shapes["random"].any())
        estimate, drawn = self._estimate.copy(), np.zeros(self._prior.shape)
        effects = np.zeros((count, q, clusters))
        tuned = self.targets.copy(), np.ones(self._gaps[8].shape)
        return State(x, numbers, estimate, drawn, self._prior.copy(), effects, *tuned)

    def units_of(self, j: int) -> slice:
        """Locate a target's units."""
        return slice(*self._gaps[0][self.targets[j]["turns"]])

    def bounds_of(self, j: int) -> np.ndarray:
        """Return the (low, high) of each of a target's units."""
        return self._gaps[5][:, self.units_of(j)]

    def rows_of(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a target's rows, unit by unit, and the number in each unit."""
        turns, starts, members = self._gaps[:3]
        first, last = turns[self.targets[j]["turns"]]
        return members[starts[first] : starts[last]], np.diff(starts[first : last + 1])

    def views(self, state: State) -> tuple[Factor, Work, Gaps]:
        """Return a chain as the kernels take it, with fresh working space and no addresses."""
        raw, precision, extras = self.split(state.numbers)
        shapes, rows, size = self.shapes, self.x.shape[1], self._size
        parameters = state.estimate, state.drawn, state.prior, raw, state.effects, precision
        stack = Factor(
            shapes, np.zeros((len(shapes), 0), np.int64), *self._shared, extras, *parameters
        )
        _, q, clusters = state.effects.shape
        channels, levels = int(np.diff(shapes["channels"]).max()), int(shapes["levels"].max())
        total, side = rows + q * clusters, max(size, q)
        depth = max(self._clusters, levels + 1, self._most_cases + 1, size)
        work = Work(
            np.zeros(1, TASK)[0],
            state.x,
            self.groups.astype(_ROW),
            np.empty(rows, _ROW),
            np.empty(total),
            np.empty((channels + 1, total)),
            np.empty(total),
            np.empty(total),
            np.empty(total),
            np.empty(total),
            np.empty((size + 1, total)),
            np.zeros((side, side)),
            np.zeros((side, side)),
            np.zeros((6, size + levels)),
            np.zeros((side + _SPARE_SUMS, depth)),
            np.zeros((size, size, self._most_cases + 1) if self._most_cases else (q, q, clusters)),
            np.empty((3, 2, rows + 1), np.int64),
            np.empty((2, q, rows)),
            np.ones(len(self.x), bool),
        )
        most, room = int(np.diff(self._gaps[0]).max()), room_for(len(shapes) + 2)
        space = (
            np.empty((len(raw), rows)),  # pages that no gap touches take no memory
            np.empty(most, _ROW),
            np.empty(rows, _ROW),
            np.empty((cells.N_LINES, most)),
            np.empty((most, max(state.targets["levels"].max(), 1))),
        )
        return (
            stack,
            work,
            Gaps._make(
                [state.targets, state.chances, *self._gaps, np.zeros(0, np.int64), room, *space]
            ),
        )


def _bends(assembly: Assembly, target: Target) -> bool:
    """Say whether any factor but a column's own is other than linear in it."""
    source, bent = assembly.table.drawn[target.column].source, assembly.table.program.bent
    return any(
        source in bent[slot] for f in target.readers[1:] for slot in assembly.factors[f].slots
    )


def _way(assembly: Assembly, target: Target) -> int:
    drawn = assembly.table.drawn[target.column]
    own, *others = (assembly.factors[f] for f in target.readers)
    encoded, label = assembly.table.encoded, target.column.label
    free = drawn.margin.name != "linear" or np.isinf([drawn.margin.low, drawn.margin.high]).all()
    if not others and free and label not in encoded.limits and label not in encoded.evidence:
        return cells.ALONE
    if own.start.levels and own.start.levels == np.unique(drawn.margin.source).size:
        return cells.LEVELS
    straight = not _bends(assembly, target)
    normal = (
        own.family.normal and own.family.density is None and all(f.family.normal for f in others)
    )
    return cells.NORMAL if straight and normal else cells.STEPS


def _by_unit(assembly: Assembly, heads: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Return the bounds and the gates' evidence, given a row of each of each target's units."""
    encoded, columns = assembly.table.encoded, [target.column for target in assembly.targets]
    widest = max((c.n_levels for c in columns if c.label in encoded.evidence), default=0)
    ranges = _ranges(list(map(len, heads)))
    bounds, weights = np.zeros((2, ranges[-1, 1])), np.full((ranges[-1, 1], widest), -np.inf)
    silent, classes = np.zeros(len(weights), bool), np.zeros((len(columns), widest), np.int64)
    for j, (column, rows) in enumerate(zip(columns, heads, strict=True)):
        own, at = slice(*ranges[j]), np.searchsorted(column.rows, rows)
        margin = assembly.table.drawn[column].margin
        limits = encoded.limits_of(column)[:, at]
        bent = _bends(assembly, assembly.targets[j])
        bounds[:, own] = margin.bounds(column, limits, assembly.table.observed(column), bent)
        if evidence := encoded.evidence.get(column.label):
            with np.errstate(divide="ignore"):
                weights[own, : column.n_levels] = np.log(evidence.weights[at])
            silent[own], classes[j, : column.n_levels] = evidence.silent[at], evidence.classes
    return bounds, weights, silent, classes


def _takes_up(factor: Regression, target: Target, changing: np.ndarray) -> bool:
    """Say whether a factor's random effects should follow a value that a whole cluster shares."""
    slots = [one.term.slot for one in factor.random]
    return target.column.set_level and bool(slots) and not changing[slots].any()


def _units(assembly: Assembly, target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a column's gaps in order, how many make each unit, and how many units each turn."""
    encoded, rows = assembly.table.encoded, target.column.rows
    units, turns = units_of(encoded, target.column), np.zeros(rows.size, np.int64)
    if target.in_turns and encoded.groups is not None:
        turns = pd.Series(rows).groupby(encoded.groups[rows]).cumcount().to_numpy() % _MOST_TURNS
    controls = np.zeros(rows.size) if encoded.cases is None else ~encoded.cases[rows]
    order = np.lexsort((controls, units, turns))
    firsts = np.flatnonzero(np.diff(units[order], prepend=-1))
    return rows[order], np.diff(firsts, append=rows.size), np.bincount(turns[order][firsts])


def _ranges(counts: Sequence[int]) -> np.ndarray:
    ends = np.cumsum(counts)
    return np.c_[ends - counts, ends]


def _table(rows: Any, width: int) -> np.ndarray:
    return np.ascontiguousarray(np.reshape(rows, (-1, width)), np.int64)


def _padded(rows: Sequence[Any]) -> np.ndarray:
    padded = np.zeros((len(rows), max(1, *map(len, rows))), np.int64)
    for out, row in zip(padded, rows, strict=True):
        out[: len(row)] = row
    return padded
