"""Performance measures of a simulation study, with their Monte Carlo errors.

Every measure is a smooth function of means over replicates. It is carried with each replicate's
influence on it, so its Monte Carlo error follows by the delta method, pairing included, without
assuming that the estimates are normal.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Measure(NamedTuple):
    """A value, and each replicate's first-order influence on it."""

    value: float
    influence: np.ndarray

    @property
    def mc_error(self) -> float:
        count = self.influence.size
        return float(np.sqrt(np.square(self.influence).sum() / (count * (count - 1))))


_UNKNOWN = Measure(np.nan, np.full(2, np.nan))


def performance(own: pd.DataFrame, truth: float) -> dict[str, float]:
    """Measure one method's estimates of one term, given one row for each replicate."""
    estimates = own["estimate"].to_numpy()
    bias, empirical = _mean(estimates - truth), _root(_variance(estimates))
    reported = _mean(own["std_error"].to_numpy())
    ratio = _ratio(reported, empirical)
    covered = (own["conf_low"] <= truth) & (truth <= own["conf_high"])
    rejected = (own["conf_low"] > 0) | (own["conf_high"] < 0)
    return {"mean": bias.value + truth} | _columns(
        bias=bias,
        relative_bias=_mean(estimates / truth - 1) if truth else _UNKNOWN,
        empirical_se=empirical,
        mean_se=reported,
        relative_se_error=ratio._replace(value=ratio.value - 1),
        mse=_mean(np.square(estimates - truth)),
        coverage=_mean(covered.to_numpy(float)),
        rejection_rate=_mean(rejected.to_numpy(float)),
    )


def relative_performance(own: pd.Series, reference: pd.Series, truth: float) -> dict[str, float]:
    """Set estimates against a reference method's, over the replicates that both have."""
    ours, theirs = (series.to_numpy() - truth for series in own.align(reference, join="inner"))
    return _columns(
        shift=_mean(ours - theirs),
        relative_precision=_ratio(_variance(theirs), _variance(ours)),
        relative_efficiency=_ratio(_mean(np.square(theirs)), _mean(np.square(ours))),
    )


def _columns(**measures: Measure) -> dict[str, float]:
    columns: dict[str, float] = {}
    for name, measure in measures.items():
        columns |= {name: measure.value, f"{name}_mc_error": measure.mc_error}
    return columns


def _mean(values: np.ndarray) -> Measure:
    if values.size < 2:
        return _UNKNOWN
    return Measure(values.mean(), values - values.mean())


def _variance(values: np.ndarray) -> Measure:
    if values.size < 2:
        return _UNKNOWN
    shifted = values - values[0]  # so that equal values vary by exactly zero
    return _mean(np.square(shifted - shifted.mean()) * values.size / (values.size - 1))


def _root(measure: Measure) -> Measure:
    root = np.sqrt(measure.value)
    return Measure(root, measure.influence / (2 * root) if root else measure.influence)


def _ratio(above: Measure, below: Measure) -> Measure:
    if not below.value > 0:
        return _UNKNOWN
    ratio = above.value / below.value
    return Measure(ratio, (above.influence - ratio * below.influence) / below.value)
