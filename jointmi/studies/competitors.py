"""The entries of `models`: a model, a function that imputes, or imputations that are finished."""

import inspect
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.designs import as_labels
from jointmi.data.subtypes import with_subtypes
from jointmi.errors import DataError, SpecificationError
from jointmi.imputing.by_visit.long_form import LongForm
from jointmi.imputing.pipeline import check_model, run_imputation
from jointmi.notes import warn
from jointmi.regressions import method
from jointmi.sampling import Imputations
from jointmi.sampling.driver import make_plan
from jointmi.sampling.imputations import warnings_of
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model
from jointmi.studies.given_frames import as_imputations, cells_to_fill, require_same_table

Imputer = Callable[[pd.DataFrame, int, np.random.Generator], Any]
Competitor = Model | Imputer | Imputations | list[pd.DataFrame] | None


def is_model(entry: Any) -> bool:
    """Say whether jointmi runs an entry itself. None is the default model."""
    return entry is None or isinstance(entry, Model)


def is_finished(entry: Any) -> bool:
    """Say whether an entry holds imputations already."""
    if isinstance(entry, list | tuple):
        return bool(entry) and all(isinstance(frame, pd.DataFrame) for frame in entry)
    return isinstance(entry, Imputations)


def check_entry(label: Hashable, entry: Any, finished: bool) -> None:
    """Refuse what cannot impute. Only the verb that has one data set takes it `finished`."""
    if is_model(entry) or (isinstance(entry, type) and issubclass(entry, Model)):
        check_model(entry)
    elif is_finished(entry):
        if not finished:
            raise SpecificationError(
                f"{label!r} holds finished imputations, which only jm.compare can use, since here "
                "many data sets are imputed. Give its model, or a function (data, m, rng)."
            )
    elif not callable(entry):
        raise SpecificationError(
            f"{label!r} must be a model specification, such as jm.FCS(), or a function (data, m, "
            f"rng){', or finished imputations' * finished}, not a {type(entry).__name__}."
        )
    elif not _takes_three(entry):
        raise SpecificationError(
            f"The function {label!r} must take (data, m, rng) and return m completed frames, but "
            f"it takes {inspect.signature(entry)}."
        )


def _takes_three(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None, None, None)
    except TypeError:
        return False
    except ValueError:  # it has no signature to read, so only a call can tell
        pass
    return True


def impute_by(
    entry: Any,
    data: pd.DataFrame,
    options: RunOptions,
    matching: str | None = None,
    judge: bool = True,
) -> Imputations:
    """Do as `run_imputation` does, for an entry of any kind. Others' work is checked."""
    if is_model(entry):
        return run_imputation(data, entry, options, matching, judge)
    data = with_subtypes(data, options.design)
    if options.time is not None:  # others are given the absent visits too
        long = LongForm(data, options)
        data, excluded = long.long, [*as_labels(options.exclude), *long.carried - {options.subject}]
        options = replace(options, censored=long.censored, exclude=excluded)
    result = entry if is_finished(entry) else _call(entry, data, options)
    if not isinstance(result, Imputations):
        return as_imputations(data, result, options)
    require_same_table(data, result)
    for note in warnings_of(result) if result is entry else ():
        warn(note)
    return result


def _call(function: Imputer, data: pd.DataFrame, options: RunOptions) -> Any:
    """Return as many `Imputations` or frames as were asked for."""
    wanted = cells_to_fill(data, options).to_numpy()
    plan = make_plan(wanted.any(axis=1).mean(), options)
    if not wanted.any():  # as in the rows that `validate` fits first
        return [data] * plan.m
    result = function(data.copy(), plan.m, np.random.default_rng(plan.seed))
    if not isinstance(result, Imputations):
        result = [*map(_as_frame, itertools.islice(_iterable(result), plan.m + 1))]
    if len(result) != plan.m:
        count = len(result) if len(result) < plan.m else "more"
        raise DataError(f"The function was asked for m={plan.m} imputations, and returned {count}.")
    return result


def _iterable(result: Any) -> Iterable[Any]:
    single = isinstance(result, pd.DataFrame) or hasattr(result, "to_pandas")
    if single or isinstance(result, str | Mapping) or not isinstance(result, Iterable):
        split = " Split a stacked one by its imputation number." * single
        raise DataError(
            "The function must return a list of m completed DataFrames, or Imputations, but it "
            f"returned {'None' if result is None else f'one {type(result).__name__}'}.{split}"
        )
    return result


def _as_frame(item: Any) -> pd.DataFrame:
    """Copy a frame as it arrives, since a generator may go on to change it."""
    if isinstance(item, pd.DataFrame):
        return item.copy()
    if hasattr(item, "to_pandas"):
        return item.to_pandas()
    wrap = " Wrap it: pandas.DataFrame(array, columns=data.columns)." * isinstance(item, np.ndarray)
    raise DataError(f"Each imputation must be a DataFrame, not a {type(item).__name__}.{wrap}")


def self_contained(entry: Any) -> Any:
    """Look up a model's method names now, since a worker knows only the built-in ones."""

    def found(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {label: found(one) for label, one in given.items()}
        return method(given) if isinstance(given, str) else given

    named = is_model(entry) and hasattr(entry, "method")
    return replace(entry, method=found(entry.method)) if named else entry
