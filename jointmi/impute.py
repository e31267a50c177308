"""The verb that joins data, model and driver."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from jointmi import defaults, stages
from jointmi.analysis.announced import foreseen, read_analyses
from jointmi.analysis.description import Analysis
from jointmi.data.designs import Design
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import as_frame
from jointmi.errors import SpecificationError
from jointmi.grouped.running import impute_by
from jointmi.notes import record, withheld
from jointmi.sampling.driver import Plan, run_chains
from jointmi.sampling.imputations import Imputations, from_run
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, Sampler, build_sampler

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
    censored: Mapping[Hashable, Any] | None = None,
    applies: Mapping[Hashable, Any] | None = None,
    by: Hashable = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Imputations:
    """Draw multiple imputations of every gap in a table.

    Parameters
    ----------
    data : DataFrame, or anything with to_pandas()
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
    censored : dict, optional
        By column, the ``(low, high)`` between which its gaps lie. Each is None, a number, or the
        name of a column of limits, where a blank means no limit. Limits split off by `read` are
        used without being named.
    applies : dict, optional
        By column, ``{gate: value or list of values}``: it exists only in those rows, and elsewhere
        holds what the data show there, a blank or one constant. Gates may have gaps.
    by : column label, optional
        A complete column, each of whose levels has its own model.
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
    data: Any,
    model: Model | None,
    options: RunOptions,
    matching: str | None = None,
    judge: bool = True,
) -> Imputations:
    """Do as `impute` does. `matching` is for the default model, where none is named."""
    check_model(model)
    frame = as_frame(data)
    if options.by is not None:
        return impute_by(frame, model, options, matching, judge)
    analyses = read_analyses(frame, options)
    encoded, model, sampler = stages.prepare(frame, model, options, matching)
    plan = stages.plan_for(encoded, options)
    return draw_imputations(encoded, model, plan, judge, sampler, analyses)


def settle(
    frame: pd.DataFrame, model: Model | None, options: RunOptions
) -> tuple[Encoded, Model | None, RunOptions]:
    """Read a table, and return a model and options under which its variants are read alike.

    Where each group has a default of its own, or there is no gap yet, the model stays open.
    """
    with withheld():
        encoded, chosen, _ = stages.prepare(frame, model, options, None)
    if model is None and (options.by is not None or not encoded.incomplete):
        model, kinds, transform = None, options.kinds, options.transform
    else:
        kinds = {
            **{c.label: c.kind for c in encoded.columns if c.n_levels > 2},
            **(options.kinds or {}),
        }
        transform = {c.label: c.transform for c in encoded.columns if c.transform}
        model, options = chosen, options.untold()
    return (
        encoded,
        model,
        replace(
            options,
            design=encoded.design,
            exclude=encoded.carried,
            kinds=kinds,
            transform=transform,
            censored=encoded.censored,
            applies={label: skip.rule for label, skip in encoded.skips.items()},
        ),
    )


def needs_telling(data: Any, options: RunOptions, matching: str | None = None) -> bool:
    """Say whether the general default would not suit the analysis in `options`."""
    frame = as_frame(data)
    analyses = read_analyses(frame, options)
    with withheld():
        encoded, model, _ = defaults.prepare(frame, options.untold(), matching)
        if not encoded.incomplete:
            return False
        assumed = stages.with_encoding(build_sampler(model, encoded).assumptions, encoded)
    imputed = {str(column.label) for column in encoded.incomplete}
    if options.family not in _LINEAR_ENOUGH and any(imputed & set(a.columns) for a in analyses):
        return True
    return bool(foreseen(encoded, replace(assumed, by=options.by), analyses))


def check_model(model: Any) -> None:
    """Refuse anything but a model specification or None."""
    if model is not None and not isinstance(model, Model):
        call = f" Call it: {model.__name__}()." if isinstance(model, type) else ""
        raise SpecificationError(
            f"model must be a specification, such as GeneralLocation(), not {model!r}.{call}"
        )


def draw_imputations(
    encoded: Encoded,
    model: Model,
    plan: Plan,
    judge: bool = False,
    sampler: Sampler | None = None,
    analyses: Sequence[Analysis] = (),
) -> Imputations:
    """Run a plan on encoded data, and if asked to `judge` it, warn unless it converged."""
    ready = stages.get_ready(encoded, model, sampler, analyses)
    if ready.sampler is None:
        run = stages.copies(encoded, plan)
    else:
        run = run_chains(ready.sampler, Monitors(encoded), plan)
        stages.check_draws(ready, run.cells)
        stages.note_run(encoded, plan, run)
        for caution in ready.sampler.cautions(run.trace):
            record(encoded.notes, caution)
    run = stages.judged(encoded, model, plan, run, judge)
    return from_run(encoded, model, plan.seed, run, ready.assumed)
