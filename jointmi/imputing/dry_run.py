"""What a run would choose, found without sampling, for the verbs that impute many times."""

from dataclasses import replace
from typing import Any

import pandas as pd

from jointmi.analysis.compatibility.before_imputing import checked_analyses, foreseen_warnings
from jointmi.data.censoring import limit_columns
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import as_frame
from jointmi.data.subtypes import with_subtypes
from jointmi.imputing.by_visit.task import VisitsTask
from jointmi.imputing.task import Task
from jointmi.notes import withheld
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, factors_of

# Families whose main effects a general model keeps.
_LINEAR_ENOUGH = ("linear", "mixed", "logistic", "probit", "clogit")


def settle(
    frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None = None
) -> tuple[Encoded, Model | None, RunOptions]:
    """Fix the model and options for a table, so that resampled or masked copies are read alike.

    Where each group or visit has a default of its own, or nothing is missing yet, the model stays
    open.
    """
    checked_analyses(frame, options)
    with withheld():
        if options.time is not None:
            return VisitsTask(frame, model, options, matching).encoded, model, options
        task = Task(frame, model, options, matching)
    encoded = task.encoded
    if model is None and (options.by is not None or not encoded.incomplete):
        model, kinds, transform = None, options.kinds, options.transform
    else:
        limits = limit_columns(encoded.censored)  # those that the analysis named stay predictors
        kinds = {
            **{c.label: c.kind for c in encoded.columns if c.n_levels > 2 or c.label in limits},
            **(options.kinds or {}),
        }
        transform = {c.label: c.transform for c in encoded.columns if c.transform}
        model = task.model  # one with factors takes its regressors from the analysis
        options = options if factors_of(model) else options.without_analysis()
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


def needs_compatible_model(data: Any, options: RunOptions, matching: str | None = None) -> bool:
    """Say whether the general default would not suit the analysis in `options`."""
    frame = with_subtypes(as_frame(data), options.design)
    analyses = checked_analyses(frame, options)
    with withheld():
        kind = Task if options.time is None else VisitsTask
        task = kind(frame, None, options.without_analysis(), matching)
        task.build()
    if not (encoded := task.encoded).incomplete:
        return False
    imputed = {str(column.label) for column in encoded.incomplete}
    linear = options.family in _LINEAR_ENOUGH or options.time is not None
    if not linear and any(imputed & set(a.columns) for a in analyses):
        return True
    assumed = replace(task.with_encoding(task.assumed), by=options.by)
    return bool(foreseen_warnings(encoded, assumed, analyses))
