"""What the user sees while waiting."""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from jointmi.numerics.jit.compiling import while_compiling

_ANNOUNCING = threading.Lock()


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's watcher thread would outlive the run


_Bar.set_lock(threading.RLock())  # its default is a semaphore, which a stopped worker would leak


def wanted(progress: bool | None) -> bool:
    """Read a ``progress`` argument: by default, show it on a terminal or in a notebook."""
    if progress is None:
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return bool(progress)


def progress_bar(progress: bool | None, unit: str, total: int | None = None) -> Any:
    """Return a bar on standard error. Unless asked for, it appears only once a run proves slow."""
    return _Bar(
        total=total,
        unit=f" {unit}",
        disable=not wanted(progress),
        delay=0 if progress else 1.5,
        leave=False,
        miniters=1,
    )


@contextmanager
def announce_compilation(show: bool = True) -> Iterator[None]:
    """Explain the wait, if anything has to be compiled inside the block, and count what is."""
    if not show or not _ANNOUNCING.acquire(blocking=False):  # an outer block does it
        yield
        return
    bars, unfinished = list[Any](), list[Any]()

    def started(kernel: Any) -> None:
        _say_compiling()
        unfinished.append(kernel)
        if not bars:
            look = "functions compiled: {n} [{elapsed}]"
            bars.append(_Bar(bar_format=look, disable=not wanted(None), leave=False, position=0))
        bars[0].refresh()

    def ended(kernel: Any) -> None:
        del unfinished[-1:]
        for bar in bars:
            bar.n += 1
            if not unfinished:  # other output may follow
                bar.clear()

    try:
        with while_compiling(started, ended):
            yield
    finally:
        _ANNOUNCING.release()
        for bar in bars:
            bar.close()


@functools.cache
def _say_compiling() -> None:
    print("jointmi is compiling for this machine; later runs skip this.", file=sys.stderr)
