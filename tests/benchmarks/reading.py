"""Time and weigh `jm.read` beside `pandas.read_csv`, on CSV files of ten columns. For Linux.

    python -m tests.benchmarks.reading [ROWS]

Each reading has a new interpreter, and the least of nine is shown. Time is that of all cores
together, since pandas may use several. Memory is the peak above what the imports took; the estimate
is the one that `jm.read` holds against its limit.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

MEASURE = """
import re, sys, time, warnings
import pandas as pd
import jointmi as jm
from jointmi.files.source import Source

def held(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

warnings.simplefilter("ignore")
reader, path, sep, decimal = sys.argv[1:]
estimates = [0]
Source.require_room = lambda self, needed: estimates.append(needed)
before, start = held("VmRSS"), time.process_time()
jm.read(path) if reader == "jointmi" else pd.read_csv(path, sep=sep, decimal=decimal)
print(time.process_time() - start, held("VmHWM") - before, max(estimates))
"""


def tables(rows):
    """Yield each workload's name, its frame, and the options to write it with."""
    rng = np.random.default_rng(1)
    floats = pd.DataFrame(rng.normal(50, 10, (rows, 10))).add_prefix("x")
    floats = floats.mask(rng.random(floats.shape) < 0.1)
    study = floats.round(2).assign(
        x0=np.arange(rows),
        x1=rng.integers(0, 5, rows),
        x2=rng.choice(["never", "former", "current"], rows),
        x3=rng.choice(["F", "M"], rows),
    )
    yield "A study: eight columns of numbers, two of words", study, {}
    yield "The same, with words quoted", study, {"quoting": csv.QUOTE_NONNUMERIC}
    yield "The same, with semicolons and decimal commas", study, {"sep": ";", "decimal": ","}
    yield "Numbers of 17 digits", floats, {}
    yield "Codes of one digit", pd.DataFrame(rng.integers(0, 5, (rows, 10))).add_prefix("x"), {}
    yield "A study with a comma in every row", study.assign(x2=study["x2"] + ", ever"), {}
    days = pd.to_datetime(rng.integers(10_000, 20_000, rows), unit="D")
    yield "A study with dates", study.assign(x0=days), {}
    yield "A study with a text identifier", study.assign(x0="P" + study["x0"].astype(str)), {}


def measure(reader, path, options):
    form = options.get("sep", ","), options.get("decimal", ".")  # which only pandas is told
    command = [sys.executable, "-c", MEASURE, reader, path, *form]
    return np.array(subprocess.check_output(command).split(), float)


def main(rows=1_000_000):
    print("| File | Size | Time | pandas' | Ratio | Memory | pandas' | Ratio | Estimate |")
    print("| --- " * 9 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, frame, options in tables(int(rows)):
            frame.to_csv(path, index=False, **options)
            runs = [[measure(by, path, options) for by in ("jointmi", "pandas")] for _ in range(9)]
            (time, memory, estimate), (its_time, its_memory, _) = np.min(runs, axis=0)
            print(
                f"| {name} | {path.stat().st_size / 1e6:.0f} MB "
                f"| {time:.2f} s | {its_time:.2f} s | {time / its_time:.1f} "
                f"| {memory / 1e6:.0f} MB | {its_memory / 1e6:.0f} MB | {memory / its_memory:.1f} "
                f"| {estimate / 1e6:.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
