"""The verb that joins data, model and driver."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jointmi import defaults, guards
from jointmi.analysis.announced import foreseen, read_analyses
from jointmi.analysis.description import Analysis
from jointmi.data.designs import Design, Matched, group_label
from jointmi.data.encoding import Encoded, as_frame
from jointmi.errors import SpecificationError, listing
from jointmi.notes import record, withheld
from jointmi.sampling import diagnostics
from jointmi.sampling.assumptions import Assumptions, Imputed
from jointmi.sampling.driver import Plan, Run, make_plan, run_chains
from jointmi.sampling.imputations import Imputations, from_run
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, Sampler, build_sampler, leaves_matching_open, needs_of

# Families whose main effects a general model keeps.
_LINEAR_ENOUGH = ("linear", "mixed", "logistic", "probit", "clogit")


def impute(
    data: Any,
    model: Model | None = None,
    *,
    analysis: str | Sequence[str] | None = None,
    family: str | None = None,
    design: Design = None,
    m: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: Any = None,
    exclude: Any = (),
    kinds: Mapping[Hashable, str] | None = None,
    transform: Mapping[Hashable, str] | None = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Imputations:
    """Draw multiple imputations of every gap in a table.

    Parameters
    ----------
    data : DataFrame, or anything with ``to_pandas()``
        Never changed.
    model : model specification, optional
        By default, given an `analysis`, one that is built for it: `Factored`, or for "clogit"
        `GeneralLocation` or `SMCFCS`. Without one, a joint model where the columns suit one
        (`GeneralLocation` under `Matched`, and otherwise `LatentNormal`), and else `FCS` with
        donors for irregular columns. The notes say why.
    analysis, family : str, optional
        The analysis to come, as `fit` takes it; a list of Cox formulas is competing risks. If a
        named model does not suit it, that is warned of before sampling.
    design : Matched or Clustered, optional
        Without one, rows are independent.
    m : int, optional
        Number of imputations. By default the percentage of incomplete rows, at least 20, rounded
        up to a multiple of 4 (or of `chains`).
    chains : int, optional
        Each gives ``m / chains`` imputations. By default the divisor of `m` above 1 nearest to 4.
    warmup, thin : int, optional
        Sweeps before sampling and between imputations. By default the run goes on until it has
        converged. Given both, it is exactly that long, and is still diagnosed.
    seed : int or Generator, optional
        The same seed gives the same result whatever `n_jobs` or `executor`.
    exclude : column label or list of them
        Carried through untouched, gaps and all. Every other column but identifiers takes part.
    kinds : dict, optional
        By column, "continuous", "binary", "ordinal" or "nominal", overriding the dtype.
    transform : dict, optional
        By column, "log", "log1p", "sqrt" or "logit": modelled on that scale, returned on its own.
    n_jobs : int, optional
        Threads to run chains on. By default every available core.
    executor : concurrent.futures.Executor or Dask Client, optional
        Runs the chains instead.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook once a run proves slow.

    Returns
    -------
    Imputations

    Warns
    -----
    ConvergenceWarning
        If any quantity in the trace has R-hat above 1.05 or bulk ESS under 100.
    JointMIWarning
        If the imputations are in doubt for another reason. Every warning stays in ``notes``.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["set", "d", "gall", "ob", "est", "age"]]
    >>> jm.impute(data, design=jm.Matched("set", case="d", on="age"), seed=1).converged
    True
    """
    return run_imputation(data, model, RunOptions.among(locals()))


def run_imputation(
    data: Any, model: Model | None, options: RunOptions, matching: str | None = None
) -> Imputations:
    """Do as `impute` does. `matching` is for the default model, where none is named."""
    check_model(model)
    frame = as_frame(data)
    analyses = read_analyses(frame, options)
    if model is None:
        encoded, model, sampler = defaults.prepare(frame, options, matching)
    else:
        encoded, sampler = options.encode(frame, needs_of(model)), None
    share = incomplete_share(encoded)
    plan = make_plan(share, options)
    if options.m is None:
        encoded.note(f"m = {plan.m}, since {share:.0%} of rows are incomplete.", code="default_m")
    return draw_imputations(encoded, model, plan, True, sampler, analyses)


def needs_telling(data: Any, options: RunOptions, matching: str | None = None) -> bool:
    """Say whether the general default would not suit the analysis in `options`."""
    frame = as_frame(data)
    analyses = read_analyses(frame, options)
    with withheld():
        encoded, model, _ = defaults.prepare(frame, options.untold(), matching)
        if not encoded.incomplete:
            return False
        assumed = _with_encoding(build_sampler(model, encoded).assumptions, encoded)
    imputed = {str(column.label) for column in encoded.incomplete}
    if options.family not in _LINEAR_ENOUGH and any(imputed & set(a.columns) for a in analyses):
        return True
    return bool(foreseen(encoded, assumed, analyses))


def check_model(model: Any) -> None:
    """Refuse anything but a model specification or None."""
    if model is not None and not isinstance(model, Model):
        call = f" Call it: {model.__name__}()." if isinstance(model, type) else ""
        raise SpecificationError(
            f"model must be a specification, such as GeneralLocation(), not {model!r}.{call}"
        )


def incomplete_share(encoded: Encoded) -> float:
    """Return the share of rows with a cell to impute."""
    return float(np.isnan(encoded.values).any(axis=0).mean())


def draw_imputations(
    encoded: Encoded,
    model: Model,
    plan: Plan,
    judge: bool = False,
    sampler: Sampler | None = None,
    analyses: Sequence[Analysis] = (),
) -> Imputations:
    """Run a plan on encoded data, and if asked to `judge` it, warn unless it converged."""
    if encoded.incomplete:
        _note_matching(encoded, model)
        sampler = sampler or build_sampler(model, encoded)
        assumed = sampler.assumptions
        for note in foreseen(encoded, _with_encoding(assumed, encoded), analyses):
            record(encoded.notes, note)
        guards.check_data(encoded, assumed)
        run = run_chains(sampler, Monitors(encoded), plan)
        guards.check_draws(encoded, run.cells, assumed)
        _note_run(encoded, plan, run)
        for caution in sampler.cautions(run.trace):
            record(encoded.notes, caution)
    else:
        run = Run(np.empty((plan.chains, plan.m // plan.chains, 0)), xr.Dataset(), 0, 1)
        assumed = Assumptions()
        text = f"There is nothing to sample, so the {plan.m} imputations are copies."
        encoded.note(text, code="copies")
    if judge and run.diagnosis is None:
        run = run._replace(diagnosis=diagnostics.diagnose(run.trace))
    guards.check_run(encoded, model, plan, run)
    return from_run(encoded, model, plan.seed, run, _with_encoding(assumed, encoded))


def _with_encoding(assumed: Assumptions, encoded: Encoded) -> Assumptions:
    """Complete a sampler's assumptions with what was settled before it ran."""
    settled = {
        k: Imputed(c.kind, "settled", None, "anything") for k, (c, _) in encoded.known.items()
    }
    sampled = {column.label: Imputed(column.kind) for column in encoded.incomplete}
    return replace(
        assumed,
        columns=settled | sampled | dict(assumed.columns),
        excluded=tuple(encoded.carried),
        groups=group_label(encoded.design),
    )


def _note_matching(encoded: Encoded, model: Model) -> None:
    """Say which way of matching was chosen, if the model has the choice and left it open."""
    design = encoded.design
    if isinstance(design, Matched) and leaves_matching_open(model):
        used = "set membership" + f" and the variables {listing(design.on)}" * bool(design.on)
        encoded.note(f"Matching is allowed for through {used}.", code="matching", columns=design.on)


def _note_run(encoded: Encoded, plan: Plan, run: Run) -> None:
    if plan.warmup is None:
        encoded.note(f"Each chain warmed up for {run.warmup:,} sweeps.", code="warmup")
    if plan.thin is None:
        encoded.note(f"Imputations were drawn {run.thin:,} sweeps apart.", code="thin")
    if plan.chains == 1:
        encoded.note(
            "One chain has no R-hat, so convergence is judged on effective size alone.",
            code="one_chain",
        )
