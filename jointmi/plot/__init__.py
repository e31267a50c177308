"""Diagnostic plots. Each returns a matplotlib Figure and changes no global state."""

from jointmi.plot.chains import rank, trace
from jointmi.plot.checks import check
from jointmi.plot.curves import curve
from jointmi.plot.distributions import box, density, proportions, scatter, strip
from jointmi.plot.forests import forest
from jointmi.plot.missingness import patterns
from jointmi.plot.posteriors import posterior
from jointmi.plot.results import evaluation
from jointmi.plot.scans import volcano
from jointmi.plot.studies import comparison, study, tipping_point, validation

__all__ = [
    "box",
    "check",
    "comparison",
    "curve",
    "density",
    "evaluation",
    "forest",
    "patterns",
    "posterior",
    "proportions",
    "rank",
    "scatter",
    "strip",
    "study",
    "tipping_point",
    "trace",
    "validation",
    "volcano",
]
