"""Bayesian multiple imputation by joint models and chained equations.

Three verbs do the work: `impute`, `fit` and `pool`.
"""

from importlib import import_module
from typing import Any

from jointmi import cli, datasets  # noqa: F401  (cli first, for Ctrl-C while the rest loads)
from jointmi.analysis import Fits, fit
from jointmi.data import Clustered, Matched
from jointmi.errors import (
    ConvergenceWarning,
    DataError,
    JointMIError,
    JointMIWarning,
    SpecificationError,
)
from jointmi.files import export, read
from jointmi.imputing.impute import impute
from jointmi.joint import GeneralLocation, LatentNormal, Normal, Prior, PyMCModel, ReferenceBased
from jointmi.notes import Note
from jointmi.pooling import Pooled, pool
from jointmi.regressions import FCS, SMCFCS, Factored, method, methods, register_method
from jointmi.report import report
from jointmi.sampling import Imputations, load
from jointmi.studies.bootstrap import bootstrap
from jointmi.studies.compare import compare
from jointmi.studies.comparison import Comparison
from jointmi.studies.scan import scan
from jointmi.studies.simulate import simulate
from jointmi.studies.study import Study
from jointmi.studies.validate import validate
from jointmi.tables import table
from jointmi.workbench.ampute import Amputation, ampute
from jointmi.workbench.check import check
from jointmi.workbench.describe import describe
from jointmi.workbench.evaluate import evaluate
from jointmi.workbench.summarise import summarise

__all__ = [
    "FCS",
    "SMCFCS",
    "Amputation",
    "Clustered",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "Factored",
    "Fits",
    "GeneralLocation",
    "Imputations",
    "JointMIError",
    "JointMIWarning",
    "LatentNormal",
    "Matched",
    "Normal",
    "Note",
    "Pooled",
    "Prior",
    "PyMCModel",
    "ReferenceBased",
    "SpecificationError",
    "Study",
    "ampute",
    "bootstrap",
    "check",
    "compare",
    "datasets",
    "describe",
    "evaluate",
    "export",
    "fit",
    "impute",
    "load",
    "method",
    "methods",
    "plot",
    "pool",
    "read",
    "register_method",
    "report",
    "scan",
    "simulate",
    "summarise",
    "table",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # on first use, since it loads matplotlib
        return import_module("jointmi.plot")
    if name == "__version__":
        return import_module("jointmi.report.methods").version()
    raise AttributeError(f"module 'jointmi' has no attribute {name!r}")
