"""References and steps lay data out as numba does. These would show a change in its layout."""

import copy
import pickle
from typing import NamedTuple

import numpy as np

from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.jit.references import refer
from jointmi.numerics.jit.steps import Steps


class Parts(NamedTuple):
    cube: np.ndarray
    scale: float
    codes: np.ndarray
    count: int
    strided: np.ndarray


def parts():
    return Parts(np.arange(24.0).reshape(2, 3, 4), 0.5, np.int8([3, -2]), -7, np.arange(9.0)[::4])


@kernel
def read(given):
    return given.cube[1, 2, 1], given.scale, given.codes[1], given.count, given.strided[2]


@inner
def count_up(given, cells, amount):
    given.cube[1, 2, 1] += amount
    cells[0] = given.cube[1, 2, 1]


@inner
def draw(rng, record):
    record[1] = rng.random()


def test_a_reference_reads_as_its_tuple_and_so_does_its_copy():
    reference = refer(parts())
    assert read(reference) == (21, 0.5, -2, -7, 8)
    reference = refer(original := parts()._replace(strided=np.arange(3.0)))
    own, copied = pickle.loads(pickle.dumps((original, reference)))
    own.cube[1, 2, 1] = 99
    assert (read(copied)[0], read(reference)[0]) == (99, 21)


def test_steps_run_in_order_once_for_each_sweep():
    given, latest, record, rng = refer(parts()), np.zeros(1), np.zeros(2), np.random.default_rng(1)
    listed = [(count_up, given, latest, 5), (draw, record), (count_up, given, latest, -1)]
    steps, cells, records = Steps(listed, latest, record, rng), np.empty((3, 1)), np.empty((3, 2))
    steps.run(rng, cells, records)
    assert cells.ravel().tolist() == [25, 29, 33]
    assert records[:, 1].tolist() == np.random.default_rng(1).random(3).tolist()
    assert copy.deepcopy(steps) is None
