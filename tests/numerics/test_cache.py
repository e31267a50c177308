"""The cache of machine code never stops a run, and never gives other code than was asked for.

Each call of `kernel` starts with nothing in memory, as a new process does. Root may write anywhere,
so a folder is made unwritable by putting a file in its place.
"""

import ctypes
import errno
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from numba.core.codegen import JITCPUCodegen

from jointmi.numerics.jit import cache
from jointmi.numerics.jit.compiling import kernel

ROOT = Path(__file__).parents[2]
SCRIPT = """
import sys
from typing import NamedTuple

import numpy as np

from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.jit.references import refer
from jointmi.numerics.jit.steps import run_once

class Holder(NamedTuple):
    values: np.ndarray
    count: int

@kernel
def of_array(values):
    return values[0] * values[0] + values[1] * values[1]

@kernel
def of_reference(held):
    return held.values[0] * held.values[0] + held.values[1] * held.values[1]

@inner
def overrun(held):
    held.values[held.count] = 1

def squares(passed_as, dtype):
    values = np.array([3, 4], dtype)
    return of_array(values) if passed_as == "array" else of_reference(refer(Holder(values, 2)))

def wait_before_each_rename():
    sys.addaudithook(lambda event, _: event == "os.rename" and input("waiting\\n"))
"""


def double(x):
    return 2 * x


DOUBLE_BY_ADDRESS = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(double)


def first(pair):
    return pair.first


def doubled(value):
    """Return the answer of a kernel that is new to memory, and whether it came from the disk."""
    fresh = kernel(double)
    return fresh(value), bool(fresh.stats.cache_hits)


@pytest.fixture(autouse=True)
def own(tmp_path, monkeypatch):
    """Give each test an empty NUMBA_CACHE_DIR, and an empty folder of the user's beside it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "own"))
    numba.config.reload_config()
    monkeypatch.setattr(cache, "user_cache_dir", lambda *_: tmp_path / "user")
    yield tmp_path / "own"
    monkeypatch.undo()
    numba.config.reload_config()


def entries(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def start(folder, code, **variables):
    """Run code in a new process, after the kernels of `SCRIPT`."""
    if not (script := folder / "kernels.py").exists():
        script.write_text(SCRIPT)
    return subprocess.Popen(
        [sys.executable, "-B", "-c", f"from kernels import *\n{code}"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(folder)])} | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_each_signature_is_compiled_once_and_kept_under_a_short_path(own):
    answers = [doubled(x) for x in (2, 0.25, 2, 0.25)]
    assert answers == [(4, False), (0.5, False), (4, True), (0.5, True)]
    assert [len(str(path.relative_to(own))) < 64 for path in entries(own)] == [True, True]


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry, other: b"",
        lambda entry, other: entry[: len(entry) // 2],
        lambda entry, other: bytes(len(entry)),
        lambda entry, other: entry[:1000] + bytes([entry[1000] ^ 0xFF]) + entry[1001:],
        lambda entry, other: other,
    ],
    ids=["empty", "cut short", "zeros", "one byte", "another signature's"],
)
def test_a_damaged_entry_is_a_miss_and_is_replaced(own, damage):
    doubled(2), doubled(0.25)
    contents = [path.read_bytes() for path in entries(own)]
    for path, entry, other in zip(entries(own), contents, contents[::-1], strict=True):
        path.write_bytes(damage(entry, other))
    assert [doubled(x) for x in (2, 0.25, 2)] == [(4, False), (0.5, False), (4, True)]


def test_an_entry_that_can_be_neither_read_nor_replaced_is_passed_over(own):
    doubled(2)
    [path] = entries(own)
    path.unlink()
    path.mkdir()
    assert (doubled(2), entries(own)) == ((4, False), [])


def test_a_full_disk_leaves_nothing_behind(own, monkeypatch):
    def fill(path, content):
        path.write_text("the start")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert (doubled(2), entries(own)) == ((4, False), [])


def test_a_folder_that_is_deleted_during_a_run_is_made_again(own):
    doubled(2)
    shutil.rmtree(own)
    assert [doubled(2), doubled(2)] == [(4, False), (4, True)]


def test_processors_keep_their_own_entries(own, monkeypatch):
    doubled(2)
    [ours] = entries(own)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", ""))
        assert [doubled(2), doubled(2)] == [(4, False), (4, True)]
    assert doubled(2) == (4, True)
    [theirs] = set(entries(own)) - {ours}
    theirs.replace(ours)
    assert doubled(2) == (4, False)


def test_types_that_share_a_name_do_not_share_code():
    one, other = namedtuple("Pair", "first second"), namedtuple("Pair", "second first")
    assert [kernel(first)(one(1, 2)), kernel(first)(other(1, 2))] == [1, 2]


def test_a_callee_is_compiled_once_for_all_constants():
    callee = kernel(double)
    assert kernel(lambda x: callee(1) + callee(2) + callee(x))(3) == 12
    assert callee.signatures == [(numba.int64,)]


def test_closures_do_not_share_code():
    def times(factor):
        return kernel(lambda x: factor * x)

    assert [times(2)(1), times(3)(1)] == [2, 3]


def test_code_that_holds_an_address_is_not_kept(own):
    assert (kernel(lambda x: DOUBLE_BY_ADDRESS(x))(2.0), entries(own)) == (4, [])


def test_the_users_folder_stands_in_for_one_that_cannot_be_written(own, tmp_path):
    own.touch()
    assert [doubled(2), doubled(2)] == [(4, False), (4, True)]
    assert len(entries(tmp_path / "user")) == 1


def test_a_read_only_folder_is_still_read(own, tmp_path, monkeypatch):
    doubled(2)
    monkeypatch.setattr(cache, "_writable", lambda folder: own not in folder.parents)
    assert [doubled(x) for x in (2, 0.25, 0.25)] == [(4, True), (0.5, False), (0.5, True)]
    assert len(entries(own)) == len(entries(tmp_path / "user")) == 1


def test_with_no_folder_each_process_compiles(own, tmp_path):
    own.touch(), (tmp_path / "user").touch()
    assert [doubled(2), doubled(2)] == [(4, False), (4, False)]
    assert kernel(double).stats.cache_path is None


def test_code_is_renewed_when_an_imported_constant_changes(tmp_path, monkeypatch):
    compiled = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "jointmi", tmp_path / "jointmi", ignore=compiled)
    monkeypatch.setattr(cache, "_PACKAGE", package)
    names = [cache._fingerprint.__wrapped__(package / "joint")]
    for edited in ("errors.py", "joint/prior.py"):
        with (package / edited).open("a") as file:
            file.write("LOADING_DF = 5.0\n")
        names.append(cache._fingerprint.__wrapped__(package / "joint"))
    assert names[0] == names[1] != names[2]


@pytest.mark.slow
@pytest.mark.parametrize("passed_as", ["array", "reference"])
def test_two_processes_that_save_in_the_worst_order_do_not_mislead_a_third(tmp_path, passed_as):
    """Both are about to save before either does, and one saves between the other's two steps.

    Where a cache has an index, that leaves one process's key pointing to the other's code.
    """
    outer, inner = (
        start(tmp_path, f"wait_before_each_rename(); squares({passed_as!r}, {dtype})")
        for dtype in ("int", "float")
    )
    assert outer.stdout.readline() == inner.stdout.readline() == "waiting\n"
    print(file=outer.stdin, flush=True)
    outer.stdout.readline()  # it waits again, or has ended
    for process in (inner, outer):
        process.communicate("\n" * 9)
        assert process.returncode == 0
    third = f"print([squares({passed_as!r}, dtype) for dtype in (float, int)])"
    third += f"; print(len(of_{passed_as}.stats.cache_hits), 'from the cache')"
    assert start(tmp_path, third).communicate()[0] == "[25.0, 25]\n2 from the cache\n"


@pytest.mark.slow
def test_bounds_are_checked_when_asked_though_unchecked_code_is_cached(tmp_path):
    code = (
        "room = np.zeros(3)\n"
        "run_once([(overrun, refer(Holder(room[:2], 2)))], np.random.default_rng(1))\n"
        "print(room.tolist())"
    )
    before, checked, after = (
        start(tmp_path, code, NUMBA_BOUNDSCHECK=setting).communicate()[0] for setting in "010"
    )
    assert before == after == "[0.0, 0.0, 1.0]\n"
    assert checked.endswith("IndexError: index is out of bounds\n")
