"""Other processes compile a share of the kernels, and a run never depends on them."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from jointmi.numerics import linalg
from jointmi.numerics.jit import crew
from jointmi.numerics.jit.compiling import in_python, kernel, while_compiling
from jointmi.sampling import progress

VECTOR = numba.float64[::1]
pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture
def jobs(monkeypatch, tmp_path):
    """Two kernels that are neither in memory nor on disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(crew, "MOST_PROCESSES", 1)
    dot, fill = (kernel(in_python(one)) for one in (linalg.dot, linalg.fill))
    return [(dot, (VECTOR, VECTOR)), (fill, (VECTOR, numba.float64))]


def compile_slowly(jobs, meanwhile=lambda process: None):
    """Hold the first kernel until the second has been taken. Return the process that took it."""
    with crew.compiling_on(2):
        own = crew._CREWS[-1]

        def hold(compiled):
            deadline = time.monotonic() + 120
            while compiled is jobs[0][0] and own.jobs.qsize() > 1 and time.monotonic() < deadline:
                time.sleep(0.001)
            meanwhile(own.processes[0])

        with while_compiling(hold):
            crew.compile_together(jobs)
    return own.processes[0]


def assert_both_work(jobs):
    (dot, _), (fill, _) = jobs
    assert all(signature in one.overloads for one, signature in jobs)
    fill(values := np.zeros(3), 2.0)
    assert dot(values, values) == 12


def test_a_kernel_is_compiled_elsewhere_and_nothing_is_left_running(jobs):
    threads = threading.active_count()
    process = compile_slowly(jobs)
    assert [bool(one.stats.cache_hits) for one, _ in jobs] == [False, True]
    assert process.poll() is not None
    assert threading.active_count() == threads
    assert_both_work(jobs)


@pytest.mark.slow
def test_the_kernel_of_a_process_that_dies_is_compiled_here(jobs):
    compile_slowly(jobs, lambda process: process.kill())
    assert_both_work(jobs)


def test_a_run_goes_on_where_no_process_can_be_started(jobs, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with crew.compiling_on(2):
        crew.compile_together(jobs)
    assert_both_work(jobs)


def test_none_is_started_for_one_core_or_for_code_on_disk(jobs):
    again = [(kernel(in_python(one)), signature) for one, signature in jobs]
    for cores, each in ((1, jobs), (2, again)):
        with crew.compiling_on(cores), ThreadPoolExecutor(1) as thread:
            thread.submit(crew.compile_together, each).result()
            assert not crew._CREWS[-1].processes
        assert_both_work(each)


def test_a_terminal_is_shown_the_count_of_compiled_functions(jobs, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.announce_compilation(), progress.announce_compilation():
        crew.compile_together(jobs)
    assert capsys.readouterr().err.count("functions compiled: 1 ") == 1
