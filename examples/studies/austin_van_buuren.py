"""Run any scenario shaped like Austin and van Buuren's: pmm against polyreg or polr.

    python -m examples.studies.austin_van_buuren --rows 1000 --levels 4 --rate 0.3 --kind ordinal

The paper crosses 500 to 5,000 rows, 3 to 6 levels and 5 to 50% missing. Its text lacks the
coefficients, so those of jm.datasets.categorical_study are ours.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import jointmi as jm
from examples.studies.reporting import add_run_options, markdown, run_options, with_error

FORMULA = "y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + z"
# With one incomplete column, a sweep does not depend on the one before.
LENGTHS = {"chains": 1, "warmup": 5, "thin": 1}


def generate(rng, *, rate, **shape):
    """Make one study twice from the same seed: incomplete, and complete."""
    study = partial(jm.datasets.categorical_study, seed=rng.integers(2**63), **shape)
    return jm.Amputation(study(rate=rate), study(rate=0))


def time_imputation(model, scenario, m):
    """Return the median CPU seconds of jm.impute alone, its diagnostics included."""
    times = []
    for seed in range(15):
        data = jm.datasets.categorical_study(**scenario, seed=seed)
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=jm.ConvergenceWarning):
            jm.impute(data, model, m=m, seed=seed, **LENGTHS)  # too few sweeps for an ESS of 100
        times.append(time.process_time() - began)
    return np.median(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--levels", type=int, choices=range(3, 7), default=4)
    parser.add_argument("--rate", type=float, default=0.3)
    parser.add_argument("--kind", choices=["nominal", "ordinal"], default="nominal")
    parser.add_argument("--outcome", choices=["binary", "continuous"], default="binary")
    parser.add_argument("--m", type=int, help="by default the percentage missing, as in the paper")
    add_run_options(parser)
    arguments = parser.parse_args()
    names = ["rows", "levels", "rate", "kind", "outcome"]
    parametric = "polyreg" if arguments.kind == "nominal" else "polr"
    scenario = {name: getattr(arguments, name) for name in names}
    models = {name: jm.FCS(name) for name in (parametric, "pmm")}
    m = arguments.m or max(round(100 * arguments.rate), 2)
    with run_options(arguments) as options:
        study = jm.simulate(
            partial(generate, **scenario),
            FORMULA,
            "logistic" if arguments.outcome == "binary" else "linear",
            models=models,
            truth={f"z[T.{'abcdef'[k]}]": 0.25 * k for k in range(1, arguments.levels)},
            m=m,
            **LENGTHS,
            **options,
        )
    table = study.table
    columns = {
        "Bias": with_error(table, "bias"),
        "Shift": with_error(table, "shift"),
        "SE": with_error(table, "empirical_se"),
        "Error of mean SE, %": with_error(table, "relative_se_error", 100, 0),
        "Coverage": with_error(table, "coverage", 100, 1),
        "Efficiency": with_error(study.relative_to(parametric), "relative_efficiency", 1, 2),
    }
    print(markdown(pd.DataFrame(columns, table.index)))
    print(f"\n{study.replicates} replicates; {len(study.failures)} failures.")
    for name, model in models.items():
        print(
            f"{name}: {1000 * study.seconds[name]:.0f} ms of CPU to impute, fit and pool; "
            f"{1000 * time_imputation(model, scenario, m):.0f} ms to impute and diagnose."
        )


if __name__ == "__main__":
    main()
