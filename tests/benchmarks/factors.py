"""Time the default on panels of markers in pairs, until it converges. For Linux.

    python -m tests.benchmarks.factors [ROWS [MARKERS...]]

Times are CPU seconds, after a small panel has loaded the libraries and the kernels.
"""

import resource
import sys
import time
import warnings

import numpy as np

import jointmi as jm
from examples.studies.panels import DESIGN, panel
from jointmi.sampling.imputations import assumptions_of
from tests.benchmarks.timing import header, row


def impute(rows, markers, **run):
    """Return the imputations of a panel, and the time that they took."""
    data, censored = panel(np.random.default_rng(1), rows // 2, markers)[1:3]
    began = time.process_time()
    imp = jm.impute(data, design=DESIGN, censored=censored, m=20, seed=1, n_jobs=1, **run)
    return imp, time.process_time() - began


def main(rows=2_000, *widths):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JointMIWarning)
        impute(200, 40, warmup=2, thin=1)
    header("Markers", "Factors", "Warm-up", "Sweeps after it", "Converged", "Time", "Peak memory")
    for width in map(int, widths or (300, 3_000)):
        imp, spent = impute(int(rows), width)
        sweeps = imp.trace.sizes["draw"] * imp.trace.attrs["sweeps_per_draw"]
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
        counts = f"{width:,}", assumptions_of(imp).factors, imp.warmup, sweeps
        row(*counts, imp.converged, f"{spent:.0f} s", f"{memory:.1f} GB")
        del imp


if __name__ == "__main__":
    main(*sys.argv[1:])
