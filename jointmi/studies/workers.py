"""Running tasks in this process, in worker processes or on the user's executor."""

import itertools
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any, Protocol, TypeVar

from jointmi.sampling.chains import as_executor, resolve_jobs

Item = TypeVar("Item", covariant=True)
Result = TypeVar("Result")

_WORTH_PROCESSES = 10.0  # seconds of work left; a worker takes a few to start
_MOST_PENDING = 2_048
_IDLE_SECONDS = 30  # after which a worker ends itself, should its parent be killed
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Items(Protocol[Item]):
    """What tasks are run on. Each may be made only when its turn comes."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Item]: ...


def run_tasks(
    task: Callable[[Item], Result], items: Items[Item], n_jobs: int | None, executor: Any
) -> Generator[tuple[Item, Result], None, None]:
    """Yield each item with its result, as they finish. Closing this stops the rest."""
    if executor is not None:
        yield from _on_executor(task, items, executor)
        return
    jobs = resolve_jobs(n_jobs)
    # The first task runs here and compiles once for all; the second shows the pace.
    for done, item in enumerate(waiting := iter(items), start=1):
        began = time.perf_counter()
        yield item, task(item)
        left = len(items) - done
        long = done > 1 and left * (time.perf_counter() - began) > _WORTH_PROCESSES
        if min(jobs, left) > 1 and (n_jobs is not None or long):
            yield from in_processes(task, waiting, min(jobs, left))
            return


def in_processes(
    task: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Iterator[tuple[Item, Result]]:
    """Use loky's pool, which takes lambdas and needs no ``if __name__ == "__main__"``."""
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
    try:
        yield from _as_finished(pool, task, items, 2 * workers, {})
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _on_executor(
    task: Callable[[Item], Result], items: Iterable[Item], executor: Any
) -> Iterator[tuple[Item, Result]]:
    """Use the caller's executor or Dask Client, and leave it open and idle."""
    pool = as_executor(executor)
    pending: dict[Future[Result], Item] = {}
    try:
        yield from _as_finished(pool, task, items, _MOST_PENDING, pending)
    finally:
        for future in pending:
            future.cancel()
        if pool is not executor:  # only a view of the Client
            pool.shutdown(wait=False)


def _as_finished(
    pool: Executor,
    task: Callable[[Item], Result],
    items: Iterable[Item],
    most: int,
    pending: dict[Future[Result], Item],
) -> Iterator[tuple[Item, Result]]:
    """Keep up to `most` tasks in `pending` until all have finished."""
    waiting = iter(items)
    while True:
        for item in itertools.islice(waiting, most - len(pending)):
            pending[pool.submit(task, item)] = item
        if not pending:
            return
        for future in wait(pending, 0.2, FIRST_COMPLETED).done:  # wakes to let Ctrl-C in
            yield pending.pop(future), future.result()
