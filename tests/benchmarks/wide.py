"""Time all that surrounds the sampler, on panels of markers with a limit each. For Linux.

    python -m tests.benchmarks.wide [ROWS [MARKERS...]]

The sampler is a stand-in that costs next to nothing. Times are CPU seconds, after a small panel has
loaded the libraries.
"""

import resource
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jointmi as jm
from jointmi.sampling.assumptions import Assumptions, Imputed, others
from jointmi.sampling.protocol import Model, Sampler
from tests.benchmarks.timing import header, row

DESIGN = jm.Matched("set", case="d")
RUN = {"m": 20, "warmup": 0, "thin": 5, "seed": 1, "n_jobs": 1}
SCANNED = 30  # markers


@dataclass(frozen=True, repr=False)
class StandIn(Model):
    """Independent draws under the limits, with the record that a joint model leaves."""

    def _honours(self):
        return ("censored",)

    def _sampler(self, encoded):
        columns = encoded.incomplete
        sampler = Noise(np.concatenate([encoded.limits_of(c)[1].clip(max=1) for c in columns]))
        each = {c.label: Imputed(c.kind, "noise", others(c, encoded), "lines") for c in columns}
        sampler.assumptions = Assumptions(each, matching=encoded.matching)
        return sampler


@dataclass
class Noise(Sampler):
    ceilings: np.ndarray

    def start(self, rng):
        return ()

    def advance(self, state, rng, sweeps):
        sweeps.cells[:] = self.ceilings - rng.random(sweeps.cells.shape)

    def label(self, parameters):
        return xr.Dataset()


def write_panel(path, rows, markers):
    """Write log-normal markers in pairs, with up to half under their limits and a tenth lost."""
    rng = np.random.default_rng(1)
    columns = {"set": np.arange(rows) // 2, "d": np.arange(rows) % 2}
    for j in range(markers):
        values = np.exp(rng.normal(3, 1, rows)).round(3)
        limit = np.quantile(values, rng.uniform(0.02, 0.5)).round(3)
        cells = np.where(values < limit, f"<{limit}", values.astype(str))
        columns[f"m{j}"] = pd.array(np.where(rng.random(rows) < 0.1, "", cells), "string[pyarrow]")
    pd.DataFrame(columns).to_csv(path, index=False)
    return list(columns)[2:]


def measure(folder, rows, markers):
    """Return each step's seconds."""
    names, times = write_panel(folder / "panel.csv", rows, markers), {}

    def timed(name, verb, *given, **options):
        began = time.process_time()
        result = verb(*given, **options)
        times[name] = time.process_time() - began
        return result

    data = timed("`read`", jm.read, folder / "panel.csv", limits=True)
    timed("`describe`", jm.describe, data, design=DESIGN)
    options = RUN | {"design": DESIGN, "transform": dict.fromkeys(names, "log")}
    imp = timed("`impute`, around the sampler", jm.impute, data, StandIn(), **options)
    timed("`complete`, once", imp.complete, 0)
    timed("`save`", imp.save, folder / "panel.nc")
    timed("`load`", jm.load, folder / "panel.nc")
    timed("`report`", jm.report, imp, folder / "panel.html")
    options = {"exposures": names[:SCANNED], "n_jobs": 1}
    timed(f"`scan` of {SCANNED} markers", jm.scan, imp, "d ~ log({})", "clogit", **options)
    return times


def main(rows=2_000, *widths):
    warnings.simplefilter("ignore", jm.JointMIWarning)
    widths = [int(width) for width in widths] or [300, 3_000]
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), 60, 3)
        runs = [measure(Path(folder), int(rows), width) for width in widths]
    header("Step", *(f"{width:,} markers" for width in widths), "Ratio")
    for step in runs[0]:
        row(step, *(f"{run[step]:.2f} s" for run in runs), f"{runs[-1][step] / runs[0][step]:.1f}")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9:.1f} GB")


if __name__ == "__main__":
    main(*sys.argv[1:])
