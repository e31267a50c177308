"""``jointmi compile``: small runs that between them reach every kernel."""

import argparse
import time
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis import fit
from jointmi.cli.console import Console
from jointmi.data import Clustered, Matched
from jointmi.errors import JointMIError
from jointmi.imputing.impute import impute
from jointmi.joint import GeneralLocation, LatentNormal
from jointmi.numerics.linalg import dot
from jointmi.regressions import FCS, SMCFCS, Factored
from jointmi.sampling.chains import resolve_jobs
from jointmi.sampling.protocol import Model
from jointmi.studies.workers import in_processes

_SETS, _CLUSTERS = Matched("set", case="d"), Clustered("set")
_ROWS = 240


def compile_all(options: argparse.Namespace, console: Console) -> None:
    """Compile every model, with one process for each core."""
    if not (own := getattr(getattr(dot, "stats", None), "cache_path", None)):
        raise JointMIError("No folder can hold the machine code. Set NUMBA_CACHE_DIR.")
    began, workers = time.perf_counter(), min(resolve_jobs(options.jobs), len(_JOBS))
    for _, name in in_processes(_run, list(range(len(_JOBS))), workers):
        console.tell(f"compiled {name}.")
    print(f"Compiled in {time.perf_counter() - began:.0f} s, under {Path(own).parents[1]}")


def _run(number: int) -> str:
    name, job = _JOBS[number]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these are no real studies
        job()
    return name


def _study() -> pd.DataFrame:
    """Return a table with a column of every sort, of which the last twelve are incomplete."""
    rng, sets = np.random.default_rng(1), np.arange(_ROWS) // 4
    z, y, x, heavy = rng.standard_normal((4, _ROWS))
    complete = {"set": sets, "d": 1 * (np.arange(_ROWS) % 4 == 0), "z": z, "t": np.exp(y)}
    complete |= {name: np.cos(k * np.arange(_ROWS)) for k, name in enumerate("uvw", 1)}
    incomplete = {
        "y": y,
        "x": x,
        "skewed": np.exp(heavy),
        "binary": rng.integers(2, size=_ROWS),
        "rare": 1 * (np.arange(_ROWS) % 41 == 0),
        "count": rng.poisson(6, _ROWS),
        "nominal": pd.Categorical(rng.integers(3, size=_ROWS)),
        "ordinal": pd.Categorical(rng.integers(4, size=_ROWS), ordered=True),
    }
    masked = pd.DataFrame(incomplete).mask(rng.random((_ROWS, len(incomplete))) < 0.1)
    shared = np.where(sets % 10 == 0, np.nan, np.sin(sets))
    apart = {"early": np.where(sets < 33, x + z, np.nan), "late": np.where(sets > 26, y, np.nan)}
    asked = masked["x"].where(masked["binary"] == 1) + z
    return pd.DataFrame(complete).join(masked).assign(shared=shared, asked=asked, **apart)


def _impute(columns: str, model: Model, design: Any = None, **options: Any) -> Any:
    data = _study()[[*(["set", "d"] if design else []), *columns.split()]]
    short: dict[str, Any] = {"m": 2, "warmup": 2, "thin": 10, "seed": 1, "n_jobs": 1}
    return impute(data, model, design=design, progress=False, **short, **options)


def _joint(model: Model) -> None:
    for design in (None, _SETS):
        _impute("z x binary nominal ordinal", model, design)
    _impute("z x binary shared", model, _SETS)
    _impute("z t u v w rare", model)  # no continuous column is drawn, and slopes are shrunk


def _chained() -> None:
    columns = "z x y skewed binary nominal ordinal"
    for design in (None, _CLUSTERS):
        _impute(columns, FCS({"y": "pmm", "skewed": "midas", "ordinal": "polr"}), design)
        _impute("z x skewed", FCS("semiparametric"), design)
    if find_spec("sklearn"):  # learners are an extra
        _impute("z x", FCS("cart"))
    _impute("z x binary asked", FCS(), applies={"asked": {"binary": 1}})
    _impute("z early late", FCS())  # a correlation that few rows inform is monitored
    _impute("z x y asked", FCS(derived={"asked": "x + z"}))


def _factored() -> None:
    outcomes = {"linear": "y", "logistic": "binary", "poisson": "count", "negbin": "count"}
    outcomes |= {"ordinal": "ordinal", "multinomial": "nominal"}
    for family, outcome in outcomes.items():
        _impute(f"z x {outcome}", Factored(f"{outcome} ~ x + z", family))
    for family in ("yeojohnson", "lognormal", "ordinal", "multinomial", "negbin"):
        column = "count" if family in ("multinomial", "negbin") else "skewed"
        model = Factored(f"y ~ I({column} ** 2)", "linear", models={column: family})
        _impute(f"z y {column}", model)
    _impute("z y count", Factored("count ~ y", "linear"))
    _impute("t d x binary", Factored("Surv(t, d) ~ x + binary", "cox"))
    _impute(
        "y x binary shared",
        Factored("y ~ x * shared + binary + (1 + x | set)", "linear"),
        _CLUSTERS,
    )
    _impute("y x skewed", SMCFCS("y ~ x + skewed", "linear", flexible=True), _CLUSTERS)
    _impute("x binary", SMCFCS("d ~ x * binary", "clogit"), _SETS)


def _analyses() -> None:
    data = _study().assign(many=lambda frame: frame["set"] // 2)
    for groups, penalty in (("set", None), ("many", None), ("set", "firth")):
        fit([data, data.assign(z=data["t"])], "d ~ z", "clogit", groups=groups, penalty=penalty)
    fit([data], "Surv(t, d) ~ z", "cox")
    fit([data], "d ~ z", "logistic")


_JOBS = [  # the longest first
    ("Factored and SMCFCS", _factored),
    ("FCS", _chained),
    ("GeneralLocation", lambda: _joint(GeneralLocation())),
    ("LatentNormal and Normal", lambda: _joint(LatentNormal())),
    ("the factor model", lambda: _impute("z x", LatentNormal(factors=1))),
    ("the analyses", _analyses),
]
