"""Chains put away between runs, in little memory.

Most of a chain's state is the observed data, which a fresh start holds too. So only the bytes in
which its arrays differ from one fixed start are kept, and the sampler is not kept at all.
"""

import pickle
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jointmi.errors import SpecificationError
from jointmi.sampling.chains import Chain, single_blas_thread
from jointmi.sampling.protocol import Sampler

_SMALL = 1 << 16  # bytes of a state that is kept whole, since a start may have to compile
_WORD = 8


class _Difference(NamedTuple):
    """An array's memory, as the words that are not those of another."""

    size: int  # in bytes
    differs: np.ndarray  # a bit for each word
    words: np.ndarray


class Paused:
    """Each chain's state and random stream, as a run left them."""

    def __init__(self, sampler: Sampler, chains: Sequence[Chain]) -> None:
        self._large = sum(map(len, _split(chains[0].state)[1])) > _SMALL
        start = self._start(sampler)
        self._signature = _signature(sampler, start)
        self._streams = pickle.dumps([chain.rng for chain in chains])
        self._states = [
            (rest, [_difference(own, start.get(j)) for j, own in enumerate(arrays)])
            for rest, arrays in (_split(chain.state) for chain in chains)
        ]

    def resume(self, sampler: Sampler) -> list[Chain]:
        """Return copies of the chains, for a sampler that was built as theirs was."""
        start = self._start(sampler)
        if _signature(sampler, start) != self._signature:
            raise SpecificationError(
                "The data or the model's functions have changed since these imputations were "
                "made, so their chains cannot be run on. Impute again."
            )
        chains = []
        for number, rng in enumerate(pickle.loads(self._streams)):
            rest, differences = self._states[number]
            arrays = [_restored(own, start.get(j)) for j, own in enumerate(differences)]
            chains.append(Chain(number, rng, pickle.loads(rest, buffers=arrays)))
        return chains

    def _start(self, sampler: Sampler) -> dict[int, memoryview]:
        if not self._large:
            return {}
        with single_blas_thread():
            return dict(enumerate(_split(sampler.start(np.random.default_rng(0)))[1]))


def _split(state: Any) -> tuple[bytes, list[memoryview]]:
    """Return a state's pickle, and apart from it the memory of its arrays."""
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(state, protocol=5, buffer_callback=arrays.append)
    return rest, [array.raw() for array in arrays]


def _signature(sampler: Sampler, start: dict[int, memoryview]) -> tuple[float, ...]:
    return sampler.n_parameters, sampler.work, *map(zlib.crc32, start.values())


def _as_words(memory: memoryview | None, size: int) -> np.ndarray:
    """Read `size` bytes as whole words, in place if they fill them. Another size gives zeros."""
    if memory is None or len(memory) != size or not size:
        return np.zeros(-(-size // _WORD), np.uint64)
    own = np.frombuffer(memory, np.uint8)
    return (np.pad(own, (0, -size % _WORD)) if size % _WORD else own).view(np.uint64)


def _difference(memory: memoryview, other: memoryview | None) -> _Difference:
    words = _as_words(memory, size := len(memory))
    differs = words != _as_words(other, size)
    return _Difference(size, np.packbits(differs), words[differs])


def _restored(difference: _Difference, other: memoryview | None) -> np.ndarray:
    words = _as_words(other, difference.size).copy()
    words[np.unpackbits(difference.differs, count=words.size).view(bool)] = difference.words
    return words.view(np.uint8)[: difference.size]
