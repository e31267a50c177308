"""What the benchmarks share: clocks, R's peers, and Markdown tables."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from jointmi.imputing.pipeline import run_imputation
from jointmi.sampling.options import RunOptions

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def best(action, repeats=3):
    return min(seconds(action) for _ in range(repeats))


def run(data, design, model, **plan):
    """Impute as `impute` does, monitors and trace included, but without ArviZ's diagnostics."""
    options = RunOptions(**{"design": design, "seed": 1, "n_jobs": 1} | plan)
    return run_imputation(data, model, options, judge=False)


def per_sweep(data, design, model, budget=0.7, warmup=30):
    """Time a sweep after warm-up, as the difference of two run lengths."""
    go = functools.partial(run, data, design, model, m=1, warmup=warmup)
    go(thin=10)
    short, sweeps = best(lambda: go(thin=10)), 20
    while seconds(lambda k=sweeps: go(thin=10 + k)) < short + max(budget / 2, 2 * short):
        sweeps *= 3
    return (best(lambda: go(thin=10 + sweeps)) - short) / sweeps


def peer(task, data, sweeps=0):
    """Return the time that peers.R measures, and the chain that it saved, if any."""
    with tempfile.TemporaryDirectory() as folder:
        table, chain = Path(folder, "data.csv"), Path(folder, "chain.csv")
        data.to_csv(table, index=False)
        printed = rscript("peers.R", task, table, sweeps, chain)
        return float(printed[-1]), pd.read_csv(chain) if chain.exists() else None


def rscript(name, *arguments):
    """Run a script of this folder, and return the words that it prints."""
    command = ["Rscript", Path(__file__).with_name(name), *map(str, arguments)]
    return subprocess.check_output(command, env=ONE_THREAD, text=True).split()


def python(code, **environment):
    """Run code in a new interpreter, and return the number that it prints."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    return float(subprocess.check_output(command, env=ONE_THREAD | environment))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"
