"""Running chains side by side, in short slices so that progress shows and Ctrl-C is prompt."""

import copy
import functools
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.errors import JointMIError, SpecificationError, require_count
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.protocol import Sampler, Sweeps
from jointmi.sampling.threads import Threads

_SLICE_SECONDS = 0.2
_REMOTE_SLICE_SECONDS = 1.0  # longer, since each slice ships the data
_LONG_SWEEP = 2e7  # of `Sampler.work`; the main thread leaves such sweeps to others, and listens
_BATCH_VALUES = 1 << 18  # keeps a batch's output in cache


class Stage(NamedTuple):
    """A stretch of sweeps that every chain runs.

    Every `stride`-th sweep, counted from `offset` sweeps before the stage, is recorded. The stage
    ends on the last of `draws` kept imputations, `thin` apart; warm-up keeps none.
    """

    sweeps: int
    stride: int = 1
    offset: int = 0
    draws: int = 0
    thin: int = 1


@dataclass
class Chain:
    """One chain, and how far it is through the current stage."""

    number: int
    rng: Generator
    state: Any = None
    done: int = 0
    batch: int = 1  # sweeps per call, tuned to the clock


@dataclass
class Output:
    """What a chain has recorded in a stage, in pieces."""

    records: list[np.ndarray] = field(default_factory=list)
    draws: list[np.ndarray] = field(default_factory=list)


def resolve_jobs(n_jobs: int | None) -> int:
    """Read an ``n_jobs`` argument: None or -1 means every core that this process may use."""
    if n_jobs is not None and n_jobs != -1:
        require_count(n_jobs, "n_jobs")
        return n_jobs
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def as_executor(executor: Any) -> Executor:
    """Accept an Executor or a Dask Client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise SpecificationError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    return executor


def single_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, which also makes its sums repeatable."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@dataclass
class Team:
    """The chains of one run, and where they execute."""

    sampler: Sampler
    monitors: Monitors
    chains: list[Chain]
    executor: Executor | None
    remote: bool

    def run(self, stage: Stage, report: Callable[[int], Any]) -> tuple[np.ndarray, np.ndarray]:
        """Take every chain through a stage; return records and draws, with the chain axis first."""
        outputs = [Output() for _ in self.chains]
        reported = [0] * len(self.chains)
        pending: set[Future[tuple[Chain, Output]]] = set()

        def collect(chain: Chain, output: Output) -> Chain:
            self.chains[chain.number] = chain
            outputs[chain.number].records += output.records
            outputs[chain.number].draws += output.draws
            report(chain.done - reported[chain.number])
            reported[chain.number] = chain.done
            return chain

        def carry_on(chain: Chain) -> None:
            while chain.done < stage.sweeps and self.executor is None:
                collect(*_run_slice(self.sampler, self.monitors, chain, stage, _SLICE_SECONDS))
            if chain.done < stage.sweeps and self.executor is not None:
                task = _run_remote_slice if self.remote else _run_slice
                seconds = _REMOTE_SLICE_SECONDS if self.remote else _SLICE_SECONDS
                pending.add(
                    self.executor.submit(task, self.sampler, self.monitors, chain, stage, seconds)
                )

        for chain in self.chains:
            chain.done = 0
        if self.chains[0].state is None and not self.remote:
            collect(*self._first_slice(stage))
        try:
            for chain in list(self.chains):
                carry_on(chain)
            while pending:
                for future in wait(pending, _SLICE_SECONDS, FIRST_COMPLETED).done:
                    pending.remove(future)
                    carry_on(collect(*future.result()))
        finally:
            for future in pending:
                future.cancel()
        return _stack([o.records for o in outputs]), _stack([o.draws for o in outputs])

    def _first_slice(self, stage: Stage) -> tuple[Chain, Output]:
        """Run one sweep by itself, since it compiles."""
        given = self.sampler, self.monitors, self.chains[0], stage, 0.0
        if self.executor is None or self.sampler.work < _LONG_SWEEP:
            return _run_slice(*given)
        future = self.executor.submit(_run_slice, *given)
        while not future.done():
            wait([future], _SLICE_SECONDS)
        return future.result()


@contextmanager
def assemble(
    sampler: Sampler, monitors: Monitors, seeds: list[Any], n_jobs: int, executor: Any
) -> Iterator[Team]:
    """Set up one chain per seed, on the user's executor or on threads that end with the block."""
    chains = [Chain(number, np.random.default_rng(seed)) for number, seed in enumerate(seeds)]
    workers = min(n_jobs, len(chains))
    with single_blas_thread():
        if executor is not None:
            yield Team(sampler, monitors, chains, as_executor(executor), remote=True)
        elif workers == 1 and sampler.work < _LONG_SWEEP:
            yield Team(sampler, monitors, chains, None, remote=False)
        else:
            threads = Threads(workers)
            try:
                yield Team(sampler, monitors, chains, threads, remote=False)
            except BaseException:
                for chain in chains:
                    if chain.state is not None:
                        sampler.stop(chain.state)
                threads.interrupt()
                raise
            threads.shutdown()


def _stack(pieces: list[list[np.ndarray]]) -> np.ndarray:
    """Join each chain's pieces, freeing them on the way since draws can be large."""
    stacked = np.empty((len(pieces), sum(map(len, pieces[0])), pieces[0][0].shape[1]))
    for chain, own in enumerate(pieces):
        np.concatenate(own, out=stacked[chain])
        own.clear()
    return stacked


def _run_remote_slice(
    sampler: Sampler, monitors: Monitors, chain: Chain, stage: Stage, seconds: float
) -> tuple[Chain, Output]:
    """Work on a copy of the chain, so that a task that is retried starts from the same place."""
    with single_blas_thread():
        return _run_slice(sampler, monitors, copy.deepcopy(chain), stage, seconds)


def _run_slice(
    sampler: Sampler, monitors: Monitors, chain: Chain, stage: Stage, seconds: float
) -> tuple[Chain, Output]:
    """Run at least one batch of sweeps, and more until the time is up or the stage is done."""
    deadline = time.perf_counter() + seconds
    if chain.state is None:
        chain.state = sampler.start(chain.rng)
    largest = max(_BATCH_VALUES // (monitors.n_cells + sampler.n_parameters), 1)
    output = Output()
    while True:
        began = time.perf_counter()
        count = min(chain.batch, stage.sweeps - chain.done)
        _run_batch(sampler, monitors, chain, stage, count, output)
        now = time.perf_counter()
        affordable = int(count * _SLICE_SECONDS / 4 / max(now - began, 1e-6))
        chain.batch = max(min(affordable, largest), 1)
        if chain.done == stage.sweeps or now >= deadline:
            return chain, output


def _run_batch(
    sampler: Sampler, monitors: Monitors, chain: Chain, stage: Stage, count: int, output: Output
) -> None:
    numbers = chain.done + 1 + np.arange(count)
    to_go, phase = np.divmod(stage.sweeps - numbers, stage.thin)
    draw = stage.draws - 1 - to_go
    sweeps = Sweeps(
        chain.number * stage.draws + np.maximum(draw, 0) if stage.draws else np.full(count, -1),
        np.empty((count, monitors.n_cells)),
        np.empty((count, sampler.n_parameters)),
    )
    sampler.advance(chain.state, chain.rng, sweeps)
    chain.done += count
    if not np.isfinite(sweeps.cells[-1]).all():
        raise JointMIError(
            f"Chain {chain.number} drew values that are not finite. Look for gross outliers, "
            "or for columns that are functions of others."
        )
    recorded = (stage.offset + numbers) % stage.stride == 0
    measured = monitors.measure(sweeps.cells if recorded.all() else sweeps.cells[recorded])
    output.records.append(np.hstack([measured, sweeps.parameters[recorded]]))
    output.draws.append(sweeps.cells[(phase == 0) & (draw >= 0)])
