"""Set the default, with and without `analysis=`, beside complete cases and mice's default.

    python -m examples.evidence.harder FOLDER

Needs R with mice. Every run has its default length and number of imputations. FOLDER keeps each
data set's estimates, so the command resumes where it stopped. To renew only some `--methods`, give
it a new folder.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import jointmi as jm
from examples.evidence import mice, results
from examples.evidence.designs import DESIGNS

BATCH = 50
METHODS = ["complete cases", "default", "told", "mice"]


def generate(design, number):
    return design.generate(np.random.default_rng([1, number]))


def estimate(design, complete):
    """Fit and pool what `complete()` gives; say too whether anything warned."""
    groups = design.design.set if design.family == "clogit" else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fits = jm.fit(complete(), design.formula, design.family, groups=groups)
        except jm.JointMIError as error:
            return {"error": str(error)}
        row = jm.pool(fits).table.loc[design.term]
    codes = {w.message.args[0].code for w in caught if issubclass(w.category, jm.JointMIWarning)}
    kept = row[["estimate", "std_error", "conf_low", "conf_high"]].to_dict()
    return kept | {"warnings": " ".join(sorted(codes))}


def by_method(design, number, wanted):
    """Return what becomes of one data set, by method."""
    study = generate(design, number)
    options = {"design": design.design, "seed": number, "n_jobs": 1, "progress": False}
    given = {"analysis": design.formula, "family": design.family} | (design.with_analysis or {})
    methods = {
        "complete data": lambda: [study.truth] * 2,
        "complete cases": lambda: [study.data.dropna()] * 2,
        "default": lambda: jm.impute(study.data, **options),
        "told": lambda: jm.impute(study.data, **options, **given),
        "mice": lambda: mice.completed(study.data, design.design, number),
    }
    names = [name for name in methods if name in ("complete data", *wanted)]
    return {name: estimate(design, methods[name]) for name in names}


def run_batch(design, numbers, wanted):
    return pd.DataFrame(
        {"replicate": number, "model": name} | row
        for number in numbers
        for name, row in by_method(design, number, wanted).items()
    )


def measures(rows, design):
    """Summarise the estimates as `jm.simulate` would, with the share of runs that warned."""
    whole = rows[rows["model"] == "complete data"].set_index("replicate")["estimate"]
    fitted = rows.dropna(subset="estimate")
    each = pd.DataFrame(
        {
            "bias": fitted["estimate"] - design.truth,
            "shift": fitted["estimate"] - fitted["replicate"].map(whole),
            "mean_se": fitted["std_error"],
            "coverage": (fitted["conf_low"] < design.truth) & (design.truth < fitted["conf_high"]),
            "warned": fitted["warnings"].notna() & (fitted["warnings"] != ""),
        }
    ).groupby(fitted["model"], sort=False)
    table = each.mean().join(each.sem().add_suffix("_mc_error"))
    table = table.assign(empirical_se=each["bias"].std(), replicates=each.size())
    table = table.assign(failures=len(whole) - each.size(), truth=design.truth, term=design.term)
    return table.set_index("term", append=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, metavar="TITLE")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    for title in arguments.designs or DESIGNS:
        design, path = DESIGNS[title], arguments.folder / f"{title}.csv"
        rows = pd.read_csv(path) if path.exists() else pd.DataFrame({"replicate": []}, dtype=int)
        left = np.setdiff1d(range(arguments.replicates), rows["replicate"]).tolist()
        tasks = (
            delayed(run_batch)(design, left[i : i + BATCH], arguments.methods)
            for i in range(0, len(left), BATCH)
        )
        for batch in Parallel(arguments.jobs, return_as="generator")(tasks):
            rows = pd.concat([rows, batch], ignore_index=True)
            rows.to_csv(path, index=False)
        table = measures(rows[rows["replicate"] < arguments.replicates], design)
        results.keep("harder", title, table)
        shown = table[["shift", "shift_mc_error", "coverage", "warned", "failures"]].round(3)
        print(title, shown, sep="\n", flush=True)


if __name__ == "__main__":
    main()
