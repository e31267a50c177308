"""The verb `impute` and its arguments."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from jointmi.data.designs import Design
from jointmi.imputing.pipeline import run_imputation
from jointmi.sampling.imputations import Imputations
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model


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
    by: Any = None,
    subject: Hashable = None,
    time: Hashable = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Imputations:
    """Draw multiple imputations of every missing value in a table.

    Parameters
    ----------
    data : DataFrame, or anything with to_pandas()
        Never changed.
    model : model specification, optional
        Given `analysis`, the default is substantive-model-compatible: `SMCFCS`, with
        ``flexible=True``. Without it, the default is a joint model if the columns suit
        one (`GeneralLocation` under `Matched`, otherwise `LatentNormal`). If they do not, it is
        `FCS`, with the semiparametric conditional for irregular columns. A wide table has
        ``LatentNormal(factors="auto")``, also under an analysis of main effects. The notes say why.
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
        Sweeps before sampling (burn-in) and between imputations. By default the run goes on until
        it has converged. Given both, it is exactly that long, and is still diagnosed.
    seed : int or Generator, optional
        The same seed gives the same result whatever `n_jobs` or `executor`.
    exclude : column label or list of them
        Carried through untouched, and not imputed. Every other column takes part, apart from
        identifiers; those outside the analysis serve as auxiliary variables.
    kinds : dict, optional
        By column, "continuous", "binary", "ordinal" or "nominal", overriding the dtype.
    transform : dict, optional
        By column, "log", "log1p", "sqrt" or "logit": modelled on that scale, returned on its own.
    censored : dict, optional
        By column, the ``(low, high)`` between which its missing values lie. Each is None, a number,
        or the name of a column of limits, where a blank means no limit. Limits split off by `read`
        are used without being named.
    applies : dict, optional
        Skip patterns. By column, ``{filter question: value or list of values}``: the column applies
        only in those rows. Elsewhere it holds what the data show there, a blank or one constant.
        A filter question may have missing values.
    by : column label or list of them, optional
        Complete columns. Each level, or each combination of levels, has its own model.
    subject : column label, optional
        Says which rows are one person's. A column that never varies within a subject has one value
        for each.
    time : column label, optional
        With `subject`, the scheduled visit that each row records. Each visit's values are imputed
        from those of all the others, and rows are added for the visits that a subject missed.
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
    return run_imputation(data, model, RunOptions.among(locals()), extendable=True)
