"""An assembly laid out as arrays: what the chains share, and each one's own copy of the rest."""

import functools
from typing import Any

import numba
import numpy as np

from jointmi.joint.prior import Prior, scales_of
from jointmi.numerics.shrinkage import LOGIT_UNIT, starting_precision
from jointmi.regressions.build.assembly import Assembly
from jointmi.regressions.build.equation import Equation
from jointmi.regressions.build.repeats import repeated_visits
from jointmi.regressions.build.targets import ROW, lay_out_probe, lay_out_target
from jointmi.regressions.families.cox import EXIT
from jointmi.regressions.sampler import compatible_draws
from jointmi.regressions.sampler.hamiltonian import fit_by_hamiltonian_steps
from jointmi.regressions.sampler.records import (
    FREE,
    TASK,
    Calls,
    Clusters,
    Data,
    Parameters,
    Regression,
    Scratch,
    Sorted,
    Units,
)
from jointmi.regressions.sampler.set_means import AVERAGED
from jointmi.regressions.sampler.sums import BLOCK, TILE

AUTOMATIC = {"slope": 2.5, "intercept": 10.0, "linear": 2.5, "residual_sd": 1.0, "set_sd": 1.0}
_SPARE_SUMS, _LEAST_DEPTH = 9, 128
_LINE = 8  # numbers in a line of the cache


class Layout:
    """Records with starting values, and without the addresses that belong to a process.

    A chain keeps all its parameters in one vector, `numbers`.
    """

    def __init__(self, assembly: Assembly, prior: Prior | None) -> None:
        table, equations = assembly.table, assembly.equations
        encoded, program, self._scales = table.encoded, table.program, scales_of(prior, AUTOMATIC)
        self.x, self.functions = program.values, program.functions
        groups = np.zeros(0, ROW) if encoded.groups is None else encoded.groups.astype(ROW)
        self._groups, self._n_sets = groups, int(groups.max(initial=0)) + 1
        self._subjects = np.array(() if encoded.subjects is None else encoded.subjects, ROW)
        self._n_means, self._gram = len(assembly.means), dict[int, int]()
        self.regressions = [self._regression(one, equations) for one in equations]
        self._gram_slots = np.array(list(self._gram), np.int64)
        wanted = {slot for one in equations for slot in [*one.slots, *one.indicators]}
        wanted |= {row[AVERAGED] for row in assembly.means}
        wanted |= {
            slot for slots in table.slots.values() for slot in (slots.encoded, slots.applies)
        }
        laid = [
            lay_out_target(assembly, visit, self.regressions, wanted, self._gram_slots)
            for visit in assembly.visits
        ]
        self.targets, self.ways = [target for target, _ in laid], [way for _, way in laid]
        self.probes = {
            place: lay_out_probe(assembly, visit, target)
            for place, (visit, target) in enumerate(zip(assembly.visits, self.targets, strict=True))
            if target.own.offsets
        }
        self.repeats, rows = repeated_visits(assembly), len(encoded.frame)
        self.cells = np.concatenate(
            [table.slots[c].encoded * rows + c.rows for c in encoded.incomplete]
        )
        parts = [part.ravel() for regression in self.regressions for part in regression.state]
        self.numbers = np.concatenate([np.zeros(0), *parts])
        conditional = assembly.analysis.family == "clogit"
        self._most_cases = int(np.bincount(groups, encoded.cases).max()) if conditional else 0

    def _regression(self, equation: Equation, equations: list[Equation]) -> Regression:
        start, basis, rows, x = equation.start, equation.basis, equation.rows, self.x
        slots = [term.slot for term in basis.terms]
        responses = [*equation.indicators] or [equation.response.slot]
        if equation.random or equation.name == "cox":  # rows that are summed together lie together
            keys = self._groups if equation.random else x[equation.own_slots + EXIT]
            rows = rows[np.argsort(keys[rows], kind="stable")]
        plain = not equation.random and not basis.whitening.size
        cached = equation.family.cached and plain and 2 * rows.size > x[0].size
        in_gram = [self._gram.setdefault(s, len(self._gram)) for s in (slots + responses) * cached]
        levels = start.levels and not equation.family.linear and equation.name != "cox"
        return Regression(
            data=None,  # type: ignore[arg-type]
            state=self._parameters(equation),
            calls=Calls(),
            number=equations.index(equation),
            rows=rows.astype(ROW),
            counted=equation.counted,
            spread=[equations.index(equation.spread)] if equation.spread else [],
            response=equation.response.slot,
            levels=start.levels,
            reference=start.reference,
            own_slots=equation.own_slots,
            offsets=equation.offsets,
            slots=np.array(slots, np.int64),
            whitening=np.ascontiguousarray(basis.whitening, float),
            width=basis.size,
            free=len(start.prior),
            together=equation.together,
            random=np.array([one.term.slot for one in equation.random], np.int64),
            pools=equation.pools.astype(np.int64),
            unit=LOGIT_UNIT if levels else 1.0,
            residual_sd=self._scales["residual_sd"],
            set_sd=self._scales["set_sd"],
            responses=np.array(responses, np.int64),
            in_gram=np.array(in_gram, np.int64),
            left_out=np.delete(np.arange(x[0].size, dtype=ROW), rows)
            if cached
            else np.zeros(0, ROW),
        )

    def _parameters(self, equation: Equation) -> Parameters:
        start, size, q = equation.start, equation.basis.size, len(equation.random)
        sds = np.full(
            (start.predictors, size), self._scales["linear" if equation.family.linear else "slope"]
        )
        sds *= np.c_[list(start.spreads)]
        sds[:, 0] = 1.0 if equation.conditioned else self._scales["intercept"]
        fixed = starting_precision(sds**-2, equation.pools).ravel()
        free, effects = start.extras[FREE:][: len(start.prior)], max(q * start.predictors, 1)
        keeps_metric = bool(equation.offsets) or equation.fit is fit_by_hamiltonian_steps
        side = (fixed.size + free.size) * keeps_metric
        return Parameters(
            coefficients=np.zeros(fixed.size + free.size),
            mode=np.r_[np.zeros(fixed.size), free],
            prior=np.r_[fixed, start.prior],
            raw=np.zeros((start.predictors, len(equation.basis.terms))),
            extras=start.extras,
            effects=np.zeros((effects, self._n_sets * bool(q))),
            precision=np.eye(effects),
            scales=np.ones(effects),
            metric=np.zeros((side, side)),
            tuning=np.array([0.5, 0.0, 0.0]),
        )

    def split(self, numbers: np.ndarray) -> list[Parameters]:
        """Return each regression's views of a vector like `numbers`."""
        found, at = [], 0
        for regression in self.regressions:
            parts = []
            for part in regression.state:
                parts.append(numbers[at : at + part.size].reshape(part.shape))
                at += part.size
            found.append(Parameters._make(parts))
        return found

    def new_data(self) -> Data:
        """Return a chain's own table, roughly completed, with none of its sums up to date."""
        size = self._gram_slots.size
        return Data(
            x=np.array(self.x),
            groups=self._groups,
            subjects=self._subjects,
            totals=np.zeros((self._n_means, max(self._n_sets, self._subjects.max(initial=0) + 1))),
            gram_slots=self._gram_slots,
            gram=np.zeros((size, size)),
            stale=np.ones(size, bool),
        )

    def new_scratch(self) -> Scratch:
        """Return working space for any regression. Pages that are never touched take no memory."""

        def most(of: Any) -> int:
            return max(map(of, self.regressions))

        rows, width, q = self.x[0].size, most(lambda r: r.width), most(lambda r: r.random.size)
        count, columns = (
            most(lambda r: len(r.state.raw)),
            most(lambda r: r.width + r.responses.size),
        )
        size = max(most(lambda r: r.together * r.width + r.free), columns)
        levels = max(most(lambda r: r.levels), *(target.chances.size for target in self.targets))
        depth = max(levels + 1, self._most_cases + 1, width, _LEAST_DEPTH)
        clusters = self._n_sets * bool(q)
        units = max(np.diff(t.turns).max() for t in [*self.targets, *self.probes.values()])
        weighed = max(
            sum(len(self.regressions[r].state.raw) for r in t.readers) for t in self.targets
        )
        by_predictor = functools.partial(_aligned, count, rows)
        return Scratch(
            task=np.zeros(1, TASK)[0],
            python=np.zeros(2, object if numba.config.DISABLE_JIT else np.int64),
            every=np.arange(size),
            everything=np.ones(len(self.x), bool),
            rows=np.empty(rows, ROW),
            y=np.empty(rows),
            design=_aligned(columns + 1, rows),
            offset=by_predictor(),
            eta=by_predictor(),
            value=_aligned(1, rows)[0],
            score=by_predictor(),
            weight=by_predictor(),
            spare=_aligned(1, rows)[0],
            products=np.zeros((size, size)),
            root=np.zeros((size, size)),
            vectors=np.zeros((6, size)),
            slopes=np.zeros((count, width)),
            tile=_aligned(TILE, BLOCK),
            sums=_aligned(max(width, most(lambda r: r.free) + count) + _SPARE_SUMS, depth),
            runs=np.empty((2, 2, rows + 1), np.int64),
            cube=np.zeros((width * bool(self._most_cases), width, self._most_cases + 1)),
            clusters=Clusters(
                runs=np.empty((2, rows + 1), np.int64),
                terms=np.empty((q, rows)),
                weighted=np.empty((q, rows)),
                covariances=np.zeros((q, q, clusters)),
                shares=np.zeros((q, max(width, count), clusters)),
                sums=np.zeros((_SPARE_SUMS, clusters)),
                pull=np.zeros(size),
                stiffness=np.zeros((size * bool(q), size)),
            ),
            donors=Sorted(np.zeros((2, rows + 1)), np.zeros((3, rows + 1), np.int64)),
            recipients=Sorted(np.zeros((2, rows + 1)), np.zeros((3, rows + 1), np.int64)),
            units=Units(
                active=np.empty(units, ROW),
                owners=np.empty(rows, ROW),
                now=np.empty(units),
                base=np.empty((weighed, rows)),
                lines=np.empty((compatible_draws.N_LINES, units)),
                odds=np.empty((units, self._most_weighed_levels())),
            ),
        )

    def _most_weighed_levels(self) -> int:
        pairs = zip(self.targets, self.ways, strict=True)
        return max(target.levels if way else 0 for target, way in pairs)


def _aligned(count: int, length: int) -> np.ndarray:
    """Return vectors of at least this length, which start where the processor's cache lines do."""
    length += -length % _LINE
    space = np.zeros(count * length + _LINE)
    first = -(space.ctypes.data // space.itemsize) % _LINE
    return space[first : first + count * length].reshape(count, length)
