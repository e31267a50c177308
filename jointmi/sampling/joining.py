"""Several runs of one model on one table, as further chains."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jointmi.errors import SpecificationError
from jointmi.notes import as_note
from jointmi.sampling.contents import Contents, Result, collect_draws

_OF_ONE_RUN = ("default_m", "warmup", "thin", "extended", "one_chain", "not_converged", "copies")


def join(runs: Sequence[Result]) -> Result:
    """Do as `Imputations.concat` does, short of judging the result."""
    first = runs[0]
    for other in runs[1:]:
        _require_alike(first, other)
    seeds = [seed for run in runs for seed in _seeds(run)]
    repeated = any(a.draws.equals(b.draws) for a, b in itertools.combinations(runs, 2))
    if len(set(seeds)) < len(seeds) or (repeated and not seeds):
        raise SpecificationError(
            "Two of these runs have one seed, so they repeat each other's imputations, and would "
            "understate the variance between them. Run again with another seed."
        )
    length = math.gcd(*(run.draws.sizes["draw"] for run in runs))
    chains = sum(run.draws.sizes["chain"] * run.draws.sizes["draw"] for run in runs) // length
    columns = [
        (label, f, np.concatenate([run.draws.variables[f.name].data.ravel() for run in runs]))
        for label, f in first._filled.items()
    ]
    notes = (as_note(note) for run in runs for note in run.notes)
    return replace(
        first,
        draws=collect_draws(first.data, columns, chains, length)[1],
        trace=_join_traces([run.trace for run in runs]),
        seed=tuple(seeds) if len(seeds) > 1 else first.seed,
        warmup=first.warmup and min(run.warmup or 0 for run in runs),
        thin=first.thin and min(run.thin or 1 for run in runs),
        notes=tuple(dict.fromkeys(note for note in notes if note.code not in _OF_ONE_RUN)),
    )


def _seeds(run: Contents) -> tuple[Any, ...]:
    return run.seed if isinstance(run.seed, tuple) else () if run.seed is None else (run.seed,)


def _require_alike(one: Contents, other: Contents) -> None:
    def coding(run: Contents) -> list[Any]:
        return [
            (k, f.rows.tolist(), f.levels is None or f.levels.tolist())
            for k, f in run._filled.items()
        ]

    def quantities(run: Contents) -> dict[Any, Any]:
        return {
            k: run.trace[k].to_numpy().tolist()
            for k in run.trace.dims
            if k not in ("chain", "draw") and all(k in r.trace.dims for r in (one, other))
        }

    def shifts(run: Contents) -> set[str]:
        return {note for note in map(as_note, run.notes) if note.code == "shift"}

    alike = {
        "data": one.data.equals(other.data),
        "model": str(one.model) == str(other.model),
        "design": one.design == other.design,
        "shifts": shifts(one) == shifts(other),
        "options": one._assumptions == other._assumptions
        and coding(one) == coding(other)
        and quantities(one) == quantities(other),
    }
    if differing := [name for name, same in alike.items() if not same]:
        hint = " Join them first, and assign columns afterwards." * bool(one._assumptions.assigned)
        raise SpecificationError(
            f"These runs differ in their {differing[0]}, so they are not draws from one "
            f"distribution.{hint}"
        )


def _join_traces(traces: list[xr.Dataset]) -> xr.Dataset:
    """Thin each trace evenly to the shortest one's length.

    A run saved by an earlier release may lack some monitors, which are then left out.
    """
    if not traces[0].data_vars:
        return traces[0]
    shared = [name for name in traces[0].data_vars if all(name in trace for trace in traces)]
    traces = [trace[shared] for trace in traces]
    length = min(trace.sizes["draw"] for trace in traces)
    steps = [trace.sizes["draw"] // length for trace in traces]
    parts = [
        trace.isel(draw=slice(-step * length + step - 1, None, step)).drop_vars(["chain", "draw"])
        for trace, step in zip(traces, steps, strict=True)
    ]
    joined = xr.concat(parts, "chain", coords="minimal", compat="override")
    strides = [
        k * int(t.attrs.get("sweeps_per_draw", 1)) for k, t in zip(steps, traces, strict=True)
    ]
    joined.attrs["sweeps_per_draw"] = min(strides)
    return joined.assign_coords(chain=np.arange(joined.sizes["chain"]), draw=np.arange(length))
