"""The verb that joins data, model and driver."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.data.designs import Design, Matched, group_label
from jointmi.data.encoding import Encoded
from jointmi.defaults import default_model
from jointmi.errors import ConvergenceWarning, SpecificationError, listing
from jointmi.notes import Note, record, warn
from jointmi.sampling import diagnostics
from jointmi.sampling.assumptions import Assumptions, Imputed
from jointmi.sampling.driver import Plan, Run, make_plan, run_chains
from jointmi.sampling.imputations import Imputations, diagnosis_of, from_run
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, build_sampler, matching_of


def impute(
    data: Any,
    model: Model | None = None,
    *,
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
        By default `GeneralLocation` under `Matched` (`FCS` past its size limit), and otherwise
        `LatentNormal`.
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
        Carried through untouched, gaps and all. Every other column takes part.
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
    encoded = options.encode(data, matching_of(model) or matching)
    share = incomplete_share(encoded)
    plan = make_plan(share, options)
    if options.m is None:
        encoded.note(f"m = {plan.m}, since {share:.0%} of rows are incomplete.", code="default_m")
    return draw_imputations(encoded, model or default_model(encoded, matching), plan, judge=True)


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
    encoded: Encoded, model: Model, plan: Plan, judge: bool = False
) -> Imputations:
    """Run a plan on encoded data, and if asked to `judge` it, warn unless it converged."""
    if encoded.incomplete:
        _note_matching(encoded, model)
        sampler = build_sampler(model, encoded)
        run, assumed = run_chains(sampler, Monitors(encoded), plan), sampler.assumptions
        _note_run(encoded, plan, run)
        for caution in sampler.cautions(run.trace):
            record(encoded.notes, caution)
    else:
        run = Run(np.empty((plan.chains, plan.m // plan.chains, 0)), xr.Dataset(), 0, 1)
        assumed = Assumptions()
        text = f"There is nothing to sample, so the {plan.m} imputations are copies."
        encoded.note(text, code="copies")
    imputations = from_run(encoded, model, plan.seed, run, _with_encoding(assumed, encoded))
    if judge and not imputations.converged:
        warn(_advice(diagnosis_of(imputations), plan, run), ConvergenceWarning)
    return imputations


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
    if isinstance(design, Matched) and getattr(model, "matching", "no such option") is None:
        used = f"the variables {listing(design.on)}" if design.on else "set membership"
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
    if run.needed_thin > run.thin:
        encoded.note(
            f"Sampling stopped at its cap with imputations {run.thin:,} sweeps apart, but they "
            f"stay correlated for {run.needed_thin:,}. Pass thin={run.needed_thin}.",
            code="correlated",
            warning=True,
        )


def _advice(table: pd.DataFrame, plan: Plan, run: Run) -> Note:
    shortfall = diagnostics.shortfall(table)
    failing = np.argsort(-shortfall, kind="stable")[: min(int(np.sum(shortfall > 1)), 3)]
    worst = "; ".join(
        f"{name} (R-hat {row.r_hat:.2f}, bulk ESS {row.ess_bulk:.0f})"
        for name, row in table.iloc[failing].iterrows()
    )
    given = plan.warmup is not None or plan.thin is not None
    remedy = "Raise `warmup` and `thin`" + (", or leave them out" if given else ", or m")
    if run.capped_at is not None:
        remedy = (
            f"Automatic sampling stops at {run.capped_at:,} sweeps. Give a longer `warmup` and "
            "`thin`, merge rare levels, exclude columns that duplicate others, or try another model"
        )
    return Note(
        f"The chains have not converged: {np.sum(shortfall > 1)} of {len(table)} quantities have "
        f"R-hat above {diagnostics.MAX_R_HAT} or bulk ESS under {diagnostics.MIN_ESS}. Worst: "
        f"{worst}. {remedy}; see .convergence().",
        code="not_converged",
    )
