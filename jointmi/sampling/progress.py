"""What the user sees while waiting."""

import functools
import sys
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from tqdm import tqdm

from jointmi.numerics.jit.compiling import on_first_compilation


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


def announce_compilation(show: bool = True) -> AbstractContextManager[None]:
    """Explain the wait, once per process, if anything has to be compiled inside the block."""
    return on_first_compilation(_say_compiling) if show else nullcontext()


@functools.cache
def _say_compiling() -> None:
    print("jointmi is compiling for this machine; later runs skip this.", file=sys.stderr)
