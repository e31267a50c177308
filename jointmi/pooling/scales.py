"""Scales on which a bounded quantity is nearer to normal, and the way back from them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from jointmi.analysis.estimates import Estimates
from jointmi.errors import DataError, listing

Map = Callable[[np.ndarray], np.ndarray]


class Scale(NamedTuple):
    """An increasing transformation, its inverse, its derivative and its open domain."""

    forward: Map
    back: Map
    slope: Map
    low: float = 0.0
    high: float = 1.0


SCALES = {
    "log": Scale(np.log, np.exp, np.reciprocal, high=np.inf),
    "logit": Scale(logit, expit, lambda p: 1 / (p * (1 - p))),
    "fisher_z": Scale(np.arctanh, np.tanh, lambda r: 1 / (1 - r**2), low=-1.0),
    "cloglog": Scale(
        lambda p: np.log(-np.log1p(-p)),
        lambda z: -np.expm1(-np.exp(z)),
        lambda p: -1 / ((1 - p) * np.log1p(-p)),
    ),
    "loglog": Scale(
        lambda p: -np.log(-np.log(p)), lambda z: np.exp(-np.exp(-z)), lambda p: -1 / (p * np.log(p))
    ),
}


def to_scale(estimates: Estimates, name: str) -> Estimates:
    """Transform the estimates, and their variances by the delta method."""
    scale, values, spread = SCALES[name], estimates.values, estimates.spread
    outside = ((values <= scale.low) | (values >= scale.high)).any(axis=0)
    if outside.any():
        terms = [estimates.terms[j] for j in np.flatnonzero(outside)]
        raise DataError(
            f"transform={name!r} needs estimates strictly between {scale.low:g} and "
            f"{scale.high:g}; those of {listing(terms)} are not. Pool them apart, untransformed."
        )
    if spread is not None:
        slope = scale.slope(values)
        spread = spread * (slope**2 if spread.ndim == 2 else slope[:, None] * slope[:, :, None])
    return replace(estimates, values=scale.forward(values), spread=spread)


def from_scale(table: pd.DataFrame, given: str | Scale) -> pd.DataFrame:
    """Take back the estimates and limits exactly, and the variances by the delta method."""
    scale, table = SCALES[given] if isinstance(given, str) else given, table.copy()
    if "std_error" not in table:
        return table.apply(scale.back)
    located = ["estimate", "conf_low", "conf_high"]
    table[located] = scale.back(table[located].to_numpy())
    slope = scale.slope(table[["estimate"]].to_numpy())
    table[["std_error", "mc_error"]] /= slope
    table[["within", "between", "total"]] /= slope**2
    return table
