"""Terms as a list of simple steps, which one kernel runs for every formula.

The matrix `x` has a *slot* for each column and for each result on the way to a term, and a column
for each row of the data. When some rows of a *source* change, the steps that depend on it are run
on those rows.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.jit.dispatch import call_back

# Of operands a and b: constants[0] a + constants[1]; b where a is not 0, and else 0; constants[a];
# the piece in which a lies; piece b's polynomial at a; the Python function numbered a; and
# constants[0] a + constants[1] b, where a counts as 0 unless it is a number of ordinary size.
AFFINE, WHERE, TABLE, LOCATE, PIECES, PYTHON, BLEND = range(7)
ADD, MULTIPLY, POWER, MAXIMUM, LESS, EQUAL, LOG, EXP = range(7, 15)
_HUGE = 1e75
ONES = 0  # the slot of the intercept

# Given x and some rows, fills in those rows of its own slots.
Function = Callable[[np.ndarray, np.ndarray], None]


class Program:
    """Builds the slots and steps, and evaluates each at once on a reference data set."""

    def __init__(self, rows: int) -> None:
        self.values: list[np.ndarray] = []
        self.sources: list[frozenset[int]] = []  # by slot, those that it depends on ...
        self.bent: list[frozenset[int]] = []  # ... and those in which it is not linear
        self.functions: list[Function] = []
        self.constants: list[float] = []
        self._steps: list[tuple[int, ...]] = []
        self._known: dict[Any, int] = {}
        self.fixed(np.ones(rows))

    def fixed(self, values: Any) -> int:
        """Add a slot that no step changes."""
        shape = self.values[ONES].shape if self.values else np.shape(values)
        self.values.append(np.broadcast_to(np.asarray(values, float), shape))
        self.sources.append(frozenset())
        self.bent.append(frozenset())
        return len(self.values) - 1

    def source(self, values: np.ndarray) -> int:
        """Add a slot whose values a sampler will change."""
        slot = self.fixed(values)
        self.sources[slot] = frozenset([slot])
        return slot

    def apply(self, operation: int, a: int, b: int = ONES, constants: Iterable[float] = ()) -> int:
        """Return the slot of an operation's result."""
        numbers = np.array(list(constants), float)
        if (key := (operation, a, b, numbers.tobytes())) in self._known:
            return self._known[key]
        x = np.array([self.values[a], self.values[b], self.values[ONES]])
        step = np.array([[operation, 2, 0, 1, 0, numbers.size]])
        run(step, numbers, x, np.arange(x.shape[1]), 0)
        slot = self._known[key] = self.fixed(x[2].copy())
        first, second = self.sources[a], self.sources[b]
        linear = operation in (AFFINE, BLEND, ADD, MULTIPLY)
        bent = self.bent[a] | self.bent[b] | (first & second if operation == MULTIPLY else set())
        self.sources[slot], self.bent[slot] = first | second, bent if linear else first | second
        if self.sources[slot]:
            start = len(self.constants)
            self._steps.append((operation, slot, a, b, start, start + numbers.size))
            self.constants += numbers.tolist()
        return slot

    def affine(self, a: int, times: float = 1.0, plus: float = 0.0) -> int:
        return a if (times, plus) == (1, 0) else self.apply(AFFINE, a, constants=(times, plus))

    def pieces(self, a: int, table: np.ndarray) -> int:
        """Return the slot of a piecewise polynomial. Those with the same knots share a search.

        A row of the table has a piece's start, width and coefficients, highest first.
        """
        piece = self.apply(LOCATE, a, constants=table[:, 0])
        return self.apply(PIECES, a, piece, [table.shape[1], *table.flat])

    def in_python(self, function: Function, inputs: Iterable[int], outputs: Sequence[int]) -> None:
        """Have a Python function keep some fixed slots up to date."""
        sources = frozenset().union(*(self.sources[slot] for slot in inputs))
        for slot in outputs:
            self.sources[slot] = self.bent[slot] = sources
        self._steps.append((PYTHON, outputs[0], len(self.functions), ONES, 0, 0))
        self.functions.append(function)

    def steps(self, source: int | None, wanted: Iterable[int]) -> np.ndarray:
        """Return the steps that update the `wanted` slots after a source, or any, has changed."""
        needed, kept = set(wanted), []
        for step in reversed(self._steps):
            operation, slot, a, b = step[:4]
            if source in {None, *self.sources[slot]} and (slot in needed or operation == PYTHON):
                needed |= set(range(slot)) if operation == PYTHON else {a, b}
                kept.append(step)
        return np.array(kept[::-1], np.int64).reshape(-1, 6)


@kernel
def run(
    steps: np.ndarray, constants: np.ndarray, x: np.ndarray, rows: np.ndarray, python: int
) -> None:
    """Run steps on some rows. `python` is called back with a function's number and their count."""
    for s in range(len(steps)):
        operation = steps[s, 0]
        if operation == PYTHON:
            call_back(python, steps[s, 2], rows.size)
            continue
        out, a, b = x[steps[s, 1]], x[steps[s, 2]], x[steps[s, 3]]
        numbers = constants[steps[s, 4] : steps[s, 5]]
        if operation == AFFINE:
            p, q = numbers[0], numbers[1]
            for i in rows:
                out[i] = p * a[i] + q
        elif operation == BLEND:
            p, q = numbers[0], numbers[1]
            for i in rows:
                out[i] = (p * a[i] if abs(a[i]) < _HUGE else 0.0) + q * b[i]
        elif operation == LOCATE:
            _locate(a, numbers, rows, out)
        elif operation == PIECES:
            _pieces(a, b, numbers, rows, out)
        elif operation == TABLE:
            for i in rows:
                out[i] = numbers[int(a[i])]
        elif operation == MULTIPLY:
            for i in rows:
                out[i] = a[i] * b[i]
        else:
            for i in rows:
                out[i] = _operate(operation, a[i], b[i])


@kernel
def _operate(operation: int, a: float, b: float) -> float:
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == ADD:
        return a + b
    if operation == POWER:
        return np.power(a, b)
    if operation == MAXIMUM:
        return np.maximum(a, b)
    if operation == WHERE:
        return b if a else 0.0
    return 1.0 if (a < b if operation == LESS else a == b) else 0.0


@kernel
def _locate(a: np.ndarray, starts: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Number, in each row, the last piece that starts at or under `a`, or else the first."""
    for i in rows:
        value, piece = a[i], 0
        for k in range(1, starts.size):  # the knots are few, and a count has no branches
            piece += starts[k] <= value
        out[i] = piece


@kernel
def _pieces(
    a: np.ndarray, piece: np.ndarray, numbers: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Evaluate each row's piece. The numbers are the length of a table's rows, and then those."""
    one, two, three, length = np.uintp(1), np.uintp(2), np.uintp(3), np.uintp(numbers[0])
    for i in rows:
        at = one + length * np.uintp(np.int64(piece[i]))
        position, total = (a[i] - numbers[at]) / numbers[at + one], numbers[at + two]
        for k in range(at + three, at + length):
            total = total * position + numbers[k]
        out[i] = total
