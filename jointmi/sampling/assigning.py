"""New columns, computed in each completed frame and then kept as values."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Filled, safe_names
from jointmi.data.dtypes import is_missing
from jointmi.data.long import as_draws, nullable
from jointmi.errors import SpecificationError, listing, require_memory
from jointmi.formulas.expressions import Written
from jointmi.formulas.functions import call_on, find_inputs
from jointmi.sampling.assumptions import Assigned, Assumptions, Functions
from jointmi.sampling.contents import Result, collect_draws


def assign(old: Result, frames: Iterable[pd.DataFrame], given: Mapping[str, Any]) -> Result:
    """Do as `Imputations.assign` does. A new column is missing where its inputs were imputed."""
    functions = {label: _read(label, function, old.data) for label, function in given.items()}
    chains, draws = old.draws.sizes["chain"], old.draws.sizes["draw"]
    size = 24 * chains * draws * len(old.data) * len(functions)
    require_memory(size, "The new columns", "Compute them inside a function for fit instead.")
    results: dict[str, list[pd.Series]] = {label: [] for label in functions}
    inputs: dict[Hashable, list[Hashable]] = {}
    for frame in frames:
        for label, function in functions.items():
            if label not in inputs:
                inputs[label] = find_inputs(function, label, frame)
            results[label].append(call_on(function, label, frame.copy(deep=False)))
            frame[label] = results[label][-1].array
    data, assigned = old.data.copy(), dict(old._assumptions.assigned)
    columns = {k: (f, old.draws[f.name].to_numpy()) for k, f in old._filled.items()}
    for label, each in results.items():
        stacked = pd.concat(each, ignore_index=True)
        codes = pd.factorize(stacked)[0].reshape(len(each), -1)
        imputed = (codes != codes[0]).any(axis=0)
        for source in filter(columns.__contains__, inputs[label]):
            imputed[columns[source][0].rows] = True
        imputed &= (codes >= 0).any(axis=0)
        held = nullable(stacked) if imputed.any() else stacked
        data[label] = (
            held[: len(data)].mask(imputed) if imputed.any() else held[: len(data)]
        ).array
        roots = (assigned[k].inputs if k in assigned else [k] for k in inputs[label])
        dtype = None if held.dtype == stacked.dtype else str(stacked.dtype)
        assigned[label] = Assigned(tuple(dict.fromkeys(k for own in roots for k in own)), dtype)
        if (rows := np.flatnonzero(imputed)).size:
            values, levels = as_draws(held)
            filled = Filled(safe_names(data.columns)[label], rows, levels)
            columns[label] = filled, values.reshape(codes.shape)[:, rows]
    by_label, every = collect_draws(
        data, ((k, *pair) for k, pair in columns.items()), chains, draws
    )
    known = Functions(old._assumptions.functions | dict(given))
    assumed = replace(old._assumptions, assigned=assigned, functions=known)
    return replace(old, data=data, draws=every, _filled=by_label, _assumptions=assumed)


def without(old: Result, labels: Collection[Hashable]) -> Result:
    """Drop some assigned columns."""
    filled = {label: own for label, own in old._filled.items() if label not in labels}
    assigned = {k: one for k, one in old._assumptions.assigned.items() if k not in labels}
    names = [own.name for label, own in old._filled.items() if label in labels]
    return replace(
        old,
        data=old.data.drop(columns=list(labels)),
        draws=old.draws.drop_dims([old.draws[name].dims[2] for name in names]),
        _filled=filled,
        _assumptions=replace(old._assumptions, assigned=assigned),
    )


def in_own_dtypes(frame: pd.DataFrame, assumed: Assumptions) -> pd.DataFrame:
    """Give completed columns back the dtypes that could not hold missing values."""
    assigned = {label: one.dtype for label, one in assumed.assigned.items()}
    for label, dtype in {**assumed.dtypes, **assigned}.items():
        if dtype is not None and not is_missing(frame[label]).any():
            frame[label] = frame[label].astype(np.dtype(dtype))
    return frame


def _read(label: str, function: Any, data: pd.DataFrame) -> Any:
    if label in data.columns:
        raise SpecificationError(
            f"There is a column {label!r} already. Give the new one another name."
        )
    if not (callable(function) or isinstance(function, str)):
        raise SpecificationError(
            f"{listing([label])} must be given as an expression or a function of the frame, not as "
            f"a {type(function).__name__}."
        )
    return Written(function) if isinstance(function, str) else function
