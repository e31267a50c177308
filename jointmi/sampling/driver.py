"""The one driver: how long to warm up, how far apart to draw, and when to stop."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.errors import SpecificationError, require_count, require_memory
from jointmi.numerics.jit.crew import compiling_on
from jointmi.sampling import diagnostics
from jointmi.sampling.budget import FIRST_SWEEPS, FIRST_WARMUP, MAX_WARMUP, Budget
from jointmi.sampling.chains import Chain, Stage, Team, as_executor, assemble, resolve_jobs
from jointmi.sampling.mixing import halves
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.options import RunOptions
from jointmi.sampling.pausing import Paused
from jointmi.sampling.progress import announce_compilation, progress_bar, wanted
from jointmi.sampling.protocol import Sampler

_HOPELESS = 2  # a run stops once it looks to need this many times its cap
_WARMUP_R_HAT = 1.1
# Imputations that are this correlated are worth half their number. In a trace that passes, it is
# also three standard errors above the autocorrelation that automatic spacing aims for.
_GIVEN_AUTOCORRELATION = 1 / 3
_MAX_RECORDS = 4_000  # per chain; a longer trace is thinned
_MAX_TRACE_VALUES = 25_000_000


@dataclass(frozen=True)
class RunPlan:
    """The checked run options of `impute`."""

    m: int
    chains: int
    warmup: int | None
    thin: int | None
    seed: int
    n_jobs: int
    executor: Any = None
    progress: bool | None = None


class Run(NamedTuple):
    """Encoded draws as (chain, draw, cell), the trace, and the lengths that were used.

    `diagnosis` is None where the run had no need to compute it. `capped_at` is the most sweeps
    that a chain could sample for, if the run reached them or could not have passed by then.
    `chains` are as the run left them, `sweeps` after warm-up.
    """

    cells: np.ndarray
    trace: xr.Dataset
    warmup: int
    thin: int
    diagnosis: pd.DataFrame | None = None
    needed_thin: int = 1
    capped_at: int | None = None
    thin_given: bool = False  # by the user or by the sampler
    chains: tuple[Chain, ...] = ()
    sweeps: int = 0


class Extension(NamedTuple):
    """More `sweeps` for the chains of an earlier run, which had `done` some since warm-up."""

    sweeps: int
    paused: Paused | None  # None where there was nothing to sample
    trace: xr.Dataset
    warmup: int
    done: int


def make_plan(incomplete_share: float, options: RunOptions) -> RunPlan:
    """Check the run options and fill in their defaults."""
    m, chains, warmup, thin = options.m, options.chains, options.warmup, options.thin
    counts = {"m": (m, 1), "chains": (chains, 1), "warmup": (warmup, 0), "thin": (thin, 1)}
    for name, (value, least) in counts.items():
        if value is not None:
            require_count(value, name, least)
    if m is None:
        step = chains or 4
        m = step * int(np.ceil(max(round(100 * incomplete_share, 9), 20) / step))
    small = [d for d in range(2, math.isqrt(m) + 1) if m % d == 0]
    divisors = sorted({*small, *(m // d for d in small), m})
    if chains is None:
        chains = min(divisors, key=lambda d: abs(d - 4))
    if m % chains:
        near = " or ".join(f"m={k * chains}" for k in (m // chains, m // chains + 1) if k)
        raise SpecificationError(
            f"m={m} imputations cannot be shared equally among chains={chains}. "
            f"Use {near}, or chains={min(divisors, key=lambda d: abs(d - chains))}."
        )
    if options.executor is not None:
        as_executor(options.executor)
    jobs, seed = resolve_jobs(options.n_jobs), resolve_seed(options.seed)
    return RunPlan(
        int(m), int(chains), warmup, thin, seed, jobs, options.executor, options.progress
    )


def resolve_seed(seed: Any) -> int:
    """Reduce any kind of seed, or none, to one integer that repeats the run."""
    if seed is None:
        seed = np.random.SeedSequence().entropy
    elif isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = np.random.default_rng(seed).integers(2**63)
    require_count(seed, "seed", 0)
    return int(seed)


def reseeded(plan: RunPlan, number: int) -> RunPlan:
    """Give a plan one of the numbered seeds that are independent of its chains' streams."""
    stream = np.random.SeedSequence(plan.seed, spawn_key=(plan.chains + number,))
    return replace(plan, seed=resolve_seed(stream))


def run_chains(
    sampler: Sampler, monitors: Monitors, plan: RunPlan, extension: Extension | None = None
) -> Run:
    """Warm up and sample, choosing whichever lengths the user and the sampler left open.

    Given an `extension`, run its chains on instead.
    """
    warmup = sampler.pace.warmup if plan.warmup is None else plan.warmup
    thin = sampler.pace.thin if plan.thin is None else plan.thin
    if thin is not None and thin < sampler.pace.least_thin:
        raise SpecificationError(
            f"thin must be at least {sampler.pace.least_thin} for this model, not {thin}."
        )
    # The draws are held twice while they are decoded.
    require_memory(16 * plan.m * monitors.n_cells, f"{plan.m:,} imputations", "Lower m.")
    seeds = np.random.SeedSequence(plan.seed).spawn(plan.chains)
    with (
        announce_compilation(wanted(plan.progress)),
        compiling_on(plan.n_jobs),
        progress_bar(plan.progress, "sweeps", total=0) as bar,
        assemble(sampler, monitors, seeds, plan.n_jobs, plan.executor) as team,
    ):
        fixed = extension is not None or None not in (warmup, thin)
        driver = _Driver(team, bar, plan.m // plan.chains, thin, fixed)
        run = driver.extend(extension) if extension else driver.run(warmup)
        return run._replace(thin_given=fixed or thin is not None, chains=tuple(team.chains))


def judged(run: Run) -> Run:
    """Diagnose a run, if it had no need to, and check a spacing that it did not choose."""
    table = diagnostics.diagnose(run.trace) if run.diagnosis is None else run.diagnosis
    needed = run.needed_thin
    if run.thin_given and run.cells.shape[1] > 1 and diagnostics.passes(table):
        stride = run.trace.attrs["sweeps_per_draw"]
        correlated = diagnostics.decorrelation_lag(run.trace, _GIVEN_AUTOCORRELATION) - 1
        if stride * correlated >= run.thin:
            needed = stride * diagnostics.decorrelation_lag(run.trace)
    return run._replace(diagnosis=table, needed_thin=needed)


@dataclass
class _Driver:
    team: Team
    bar: Any
    draws: int  # per chain
    thin: int | None
    fixed: bool  # the whole length is given

    @cached_property
    def _budget(self) -> Budget:
        sampler, monitors = self.team.sampler, self.team.monitors
        work, width = sampler.work + 5 * monitors.n_cells, monitors.n_slots + sampler.n_parameters
        return Budget(work, len(self.team.chains), monitors.n_rows, width, self._record_limit())

    def _cap(self, warmup: int) -> int:
        """Return the most sweeps that a chain may sample for."""
        least = (self.thin or self.team.sampler.pace.least_thin) * self.draws
        most = self.team.sampler.pace.most_sweeps or self._budget.most_sampling(warmup)
        return least if self.fixed else max(least, most)

    def _expect(self, sweeps: int) -> None:
        """Set the bar's end at the most that can be left."""
        self.bar.total = self.bar.n + sweeps * len(self.team.chains)

    def run(self, warmup: int | None) -> Run:
        """Warm up and sample. Most chains need only a short warm-up, so one is tried first."""
        first = FIRST_WARMUP if warmup is None else warmup
        most = self._budget.most_warmup if warmup is None else warmup
        self._expect(most + self._cap(warmup or 0))
        if first:
            self._run("warming up", Stage(first, stride=first))
        outcome = self._sample(first, on_trial=warmup is None)
        while isinstance(outcome, int):
            outcome = self._sample(self._warm_up(first + outcome, most))
        return outcome

    def _warm_up(self, done: int, most: int) -> int:
        """Double a warm-up until the chains agree over the new part."""
        while done < most:
            more = max(min(done, most - done), FIRST_WARMUP)
            records, _ = self._run("warming up", Stage(more, stride=max(more // 200, 1)))
            done += more
            if self._agree(self._label(records)):
                break
        return done

    def _agree(self, trace: xr.Dataset, table: pd.DataFrame | None = None) -> bool:
        """Say whether the chains are near enough to each other for warm-up to end."""
        if table is not None and trace.sizes["chain"] > 1:
            r_hat = table["r_hat"].to_numpy()
        else:  # a lone chain can only be compared with itself
            values = diagnostics.flatten(trace)[1]
            r_hat = diagnostics.r_hat(halves(values) if values.shape[1] == 1 else values)
        return (r_hat > _WARMUP_R_HAT).sum() <= self.team.sampler.pace.stragglers * r_hat.size

    def _sample(self, warmup: int, on_trial: bool = False) -> Run | int:
        """Draw the imputations; unless the length is fixed, draw afresh until the trace passes.

        Each round doubles the trace, and the imputations come from the last round. If chains that
        are `on_trial` disagree in the first, it was warm-up too, and its length is returned.
        """
        thin, fixed, cap = self.thin, self.fixed, self._cap(warmup)
        spacing = thin or self.team.sampler.pace.least_thin
        wanted_sweeps = 0 if fixed else max(FIRST_SWEEPS, min(warmup, MAX_WARMUP, cap))
        done, stride = 0, 1
        kept: list[np.ndarray] = []
        while True:
            if thin is None:
                spacing = max(spacing, -(-wanted_sweeps // self.draws))
            sweeps = max(wanted_sweeps, spacing * self.draws)
            if not on_trial:
                self._expect(max(cap - done, sweeps))
            while (done + sweeps) // stride > self._record_limit():
                kept, stride = [records[:, 1::2] for records in kept], 2 * stride
            records, cells = self._run("sampling", Stage(sweeps, stride, done, self.draws, spacing))
            kept = [np.concatenate([*kept, records], axis=1)]
            done += sweeps
            trace = self._label(kept[0], stride)
            if fixed:
                return Run(cells, trace, warmup, spacing, sweeps=done)
            table = diagnostics.diagnose(trace)
            if on_trial and not self._agree(trace, table):
                return done
            on_trial = False
            lag = 1 if thin else diagnostics.decorrelation_lag(trace)
            needed = spacing if lag == 1 else stride * lag
            finished = diagnostics.passes(table) and needed <= spacing
            if finished or done >= cap or _is_hopeless(table, done, cap):
                capped_at = None if finished else cap
                return Run(cells, trace, warmup, spacing, table, needed, capped_at, sweeps=done)
            del cells  # the next round replaces them
            wanted_sweeps = min(done, cap - done)
            spacing = max(spacing, min(needed, (cap - done) // self.draws))

    def extend(self, extension: Extension) -> Run:
        """Lengthen an earlier trace, and draw the imputations evenly from the new sweeps."""
        sweeps, paused, trace, warmup, done = extension
        if sweeps < (least := self.team.sampler.pace.least_thin * self.draws):
            raise SpecificationError(
                f"Each chain gives {self.draws:,} new imputations, so sweeps must be at least "
                f"{least:,}, not {sweeps:,}."
            )
        assert paused is not None
        self.team.chains[:] = paused.resume(self.team.sampler)
        stride, spacing = trace.attrs["sweeps_per_draw"], sweeps // self.draws
        while (done + sweeps) // stride > self._record_limit():
            trace, stride = trace.isel(draw=slice(1, None, 2)), 2 * stride
        self._expect(sweeps)
        records, cells = self._run("sampling", Stage(sweeps, stride, done, self.draws, spacing))
        parts = [trace, self._label(records)] if records.size else [trace]
        trace = xr.concat(parts, "draw", coords="minimal", compat="override", join="exact")
        trace = trace.assign_coords(draw=np.arange(trace.sizes["draw"]))
        trace.attrs = parts[-1].attrs | {"sweeps_per_draw": stride}  # counts are from the start
        return Run(cells, trace, warmup, spacing, sweeps=done + sweeps)

    def _record_limit(self) -> int:
        width = self.team.monitors.n_slots + self.team.sampler.n_parameters
        return min(_MAX_RECORDS, max(_MAX_TRACE_VALUES // (width * len(self.team.chains)), 200))

    def _run(self, phase: str, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
        self.bar.set_description(phase if self.fixed else f"{phase}, at most", refresh=False)
        return self.team.run(stage, self.bar.update)

    def _label(self, records: np.ndarray, stride: int = 1) -> xr.Dataset:
        monitors = self.team.monitors
        trace = self.team.sampler.label(records[..., monitors.n_slots :])
        trace.update(monitors.label(records[..., : monitors.n_slots]))
        chains, length = records.shape[:2]
        trace.attrs["sweeps_per_draw"] = stride
        return trace.assign_coords(chain=np.arange(chains), draw=np.arange(length))


def _is_hopeless(table: pd.DataFrame, done: int, cap: int) -> bool:
    """Say whether the least effective size, growing as it has, would fall well short by the cap."""
    return bool(table["ess_bulk"].min() * _HOPELESS * cap < diagnostics.MIN_ESS * done)
