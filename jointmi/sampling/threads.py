"""Threads that Ctrl-C reaches. Python itself tells only the main one."""

import ctypes
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

_PATIENCE = 1.2  # seconds that the user waits for interrupted threads to end


class Threads(ThreadPoolExecutor):
    """A pool whose running tasks can be interrupted."""

    def __init__(self, workers: int) -> None:
        self._started: list[threading.Thread] = []
        self._busy: set[int] = set()
        self._guard, self._interrupted = threading.Lock(), False
        super().__init__(workers, "jointmi", self._enlist)

    def _enlist(self) -> None:
        self._started.append(threading.current_thread())

    def submit(self, task: Callable[..., Result], /, *given: Any, **named: Any) -> Future[Result]:
        return super().submit(self._run, lambda: task(*given, **named))

    def _run(self, task: Callable[[], Result]) -> Result:
        try:
            with self._guard:
                if self._interrupted:
                    raise KeyboardInterrupt
                self._busy.add(threading.get_ident())
            return task()
        finally:
            with self._guard:
                self._busy.discard(threading.get_ident())

    def interrupt(self) -> None:
        """Raise KeyboardInterrupt in each running task, and wait a moment for the threads to end.

        One that is in compiled code gets it on leaving that, and then ends, however late.
        """
        self.shutdown(wait=False, cancel_futures=True)
        with self._guard:
            self._interrupted = True
            for thread in self._busy:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )
        deadline = time.monotonic() + _PATIENCE
        for started in self._started:
            started.join(max(deadline - time.monotonic(), 0))
