"""Compiling on several cores.

numba compiles under one lock, so other processes take kernels from the end of a list while this one
works from its start. They leave the code in the cache. Whatever they fail at is compiled here.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from queue import LifoQueue
from typing import Any

import numba
from numba.core.serialize import dumps

from jointmi.numerics.jit.compiling import while_compiling

Job = tuple[Any, tuple[Any, ...]]  # a kernel and a signature

MOST_PROCESSES = 7  # a model has about twice as many kernels that take long
_READY = b"\0"
# Imports and compiling make many objects, so garbage is sought less often.
_PROGRAM = f"import gc; gc.set_threshold(200_000); from {__name__} import serve; serve()"


class _Crew:
    """Processes that are started once something has to be compiled, each fed by a thread."""

    def __init__(self, size: int) -> None:
        self.jobs: LifoQueue[tuple[Future[None], Job] | None] = LifoQueue()
        self.processes: list[subprocess.Popen[bytes]] = []
        self._size, self._threads = size, list[threading.Thread]()

    def start(self, kernel: Any) -> None:
        size, self._size = self._size, 0
        if not size or not sys.executable or not kernel.stats.cache_path:
            return
        command = [sys.executable, "-P", "-c", _PROGRAM]
        own = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        own["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR
        pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
        with suppress(OSError):
            for _ in range(size):
                process = subprocess.Popen(
                    command, -1, None, pipe, pipe, nowhere, env=os.environ | own
                )
                self.processes.append(process)
                self._threads.append(
                    threading.Thread(target=self._feed, args=[process], daemon=True)
                )
                self._threads[-1].start()

    def _feed(self, process: Any) -> None:
        def answers() -> bool:
            return _READY in iter(lambda: process.stdout.read(1), b"")

        alive = answers()
        while alive and (waiting := self.jobs.get()):
            future, (kernel, signature) = waiting
            if future.set_running_or_notify_cancel():
                alive = False
                with suppress(Exception):
                    process.stdin.write(dumps((kernel.__module__, kernel.__name__, signature)))
                    process.stdin.flush()
                    alive = answers()
                future.set_result(None)

    def stop(self) -> None:
        for process in self.processes:
            process.kill()
            self.jobs.put(None)
        for thread in self._threads:
            thread.join()
        for process in self.processes:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass


_CREWS: list[_Crew] = []


@contextmanager
def compiling_on(cores: int) -> Iterator[None]:
    """Let `compile_together` use so many cores inside the block."""
    _CREWS.append(crew := _Crew(min(cores - 1, MOST_PROCESSES)))
    try:
        with while_compiling(crew.start):
            yield
    finally:
        _CREWS.remove(crew)
        crew.stop()


def compile_together(jobs: Sequence[Job]) -> None:
    """Compile or load some kernels, the longest of which had best be near either end."""
    futures = {job: Future[None]() for job in jobs if job[1] not in job[0].overloads}
    for crew in _CREWS[-1:]:
        for job, future in futures.items():
            crew.jobs.put((future, job))
    taken = []
    for (kernel, signature), future in futures.items():
        if future.cancel():
            kernel.compile(signature)
        else:
            taken.append((future, kernel, signature))
    for future, kernel, signature in reversed(taken):
        while not future.done():
            wait([future], 0.2)  # wakes to let Ctrl-C in
        kernel.compile(signature)


def serve() -> None:
    """Compile the kernels that are named on standard input, until that ends."""
    numba.njit(lambda: None)()  # numba's own set-up takes a while
    while True:
        os.write(sys.stdout.fileno(), _READY)
        module, name, signature = pickle.load(sys.stdin.buffer)
        with suppress(Exception):
            getattr(import_module(module), name).compile(signature)
