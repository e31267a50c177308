"""A sweep as a list of kernels and their arguments, which one loop runs without the GIL.

Python chooses the steps, so none is compiled twice, or unless it is used. A step's arguments are
arrays, whole numbers and references. numba passes those as words, and a function ignores any words
after its own, so every step can be called alike.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.random import Generator

from jointmi.numerics.jit.compiling import in_python, kernel
from jointmi.numerics.jit.dispatch import addresses_of, call
from jointmi.numerics.jit.references import words_of

# A kernel and its arguments, less the first if that is named `rng`.
Step = tuple[Any, ...]

_WORDS = 48


class Steps:
    """Steps that leave a sweep's output in `cells` and `record`.

    They hold addresses, so a copy or a pickle of them is None, to be made afresh.
    """

    def __init__(
        self, steps: Sequence[Step], cells: np.ndarray, record: np.ndarray, rng: Generator
    ) -> None:
        self._steps, self._output = steps, (cells, record)
        self._table = np.zeros((len(steps), 2 + _WORDS), np.int64)
        calls = []
        for row, (function, *arguments) in zip(self._table, steps, strict=True):
            row[0] = in_python(function).__code__.co_varnames[0] == "rng"
            if not numba.config.DISABLE_JIT:
                assert not any(isinstance(argument, float) for argument in arguments)
                words = words_of(arguments)
                calls.append((function, (*[rng] * row[0], *arguments)))
                row[2 : 2 + len(words)] = words
        self._table[: len(calls), 1] = addresses_of(calls)

    def run(self, rng: Generator, cells: np.ndarray, records: np.ndarray) -> None:
        """Run a sweep for each row of `cells` and `records`, and fill those."""
        if not numba.config.DISABLE_JIT:
            _run(rng, self._table, *self._output, cells, records)
            return
        for sweep in range(len(cells)):
            for random, (function, *arguments) in zip(self._table[:, 0], self._steps, strict=True):
                function(*[rng] * random, *arguments)
            cells[sweep], records[sweep] = self._output

    def __reduce__(self) -> tuple[Any, ...]:
        return _nothing, ()


def run_once(steps: Sequence[Step], rng: Generator) -> None:
    """Run steps that have no output."""
    none = np.zeros((1, 0))
    Steps(steps, none[0], none[0], rng).run(rng, none, none)


def _nothing() -> None:
    return None


def _load_words(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    whole = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(start, whole.as_pointer()))


# numba's `to_fixed_tuple` copies the whole tuple for each word, which outlasts a small step.
_as_tuple = intrinsic(lambda _, row: (types.UniTuple(types.int64, _WORDS)(row), _load_words))


@kernel
def _run(
    rng: Generator,
    table: np.ndarray,
    latest: np.ndarray,
    record: np.ndarray,
    cells: np.ndarray,
    records: np.ndarray,
) -> None:
    for sweep in range(len(cells)):
        for s in range(len(table)):
            words = _as_tuple(table[s, 2:])
            if table[s, 0]:
                call(table[s, 1], (rng, words))
            else:
                call(table[s, 1], (words,))
        for k in range(latest.size):
            cells[sweep, k] = latest[k]
        for k in range(record.size):
            records[sweep, k] = record[k]
