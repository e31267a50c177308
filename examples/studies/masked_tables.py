"""Mask complete real tables at random, and see how far imputing moves each analysis.

    Rscript examples/studies/masked_tables.R FOLDER
    python -m examples.studies.masked_tables FOLDER

FOLDER may also hold cvd_accidents.csv, the table of that name in the R package multipleNCC. The
default is set against the same model with `pmm` for `semiparametric`, on the same masks.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import jointmi as jm

# Doubling the warm-up and thinning moves the median figures by 0.04 or less.
LENGTHS = {"m": 10, "chains": 1, "warmup": 50, "thin": 5, "n_jobs": 1}


class Study(NamedTuple):
    formula: str
    family: str
    masked: str
    matched: str | None = None  # the cases, for each of whom two controls of like age are drawn


STUDIES = {
    "boys": Study("hgt ~ age + wgt", "linear", "hgt wgt"),
    "Boston": Study("medv ~ crim + rm + lstat + dis + chas", "linear", "crim rm lstat"),
    "birthwt": Study("low ~ age + lwt + smoke + ptl", "logistic", "lwt smoke ptl"),
    "Pima": Study("type ~ glu + bmi + ped + npreg + age", "logistic", "glu ped npreg"),
    "quakes": Study("stations ~ mag + depth", "linear", "mag depth"),
    "pbc": Study(
        "Surv(time, status == 2) ~ age + log(bili) + albumin + protime",
        "cox",
        "bili albumin protime",
    ),
    "gbsg": Study("status ~ age + size + nodes + pgr + hormon", "logistic", "size nodes pgr"),
    "infert": Study("case ~ spontaneous + induced", "clogit", "spontaneous induced"),
    "rotterdam": Study(
        "case ~ nodes + log1p(pgr) + er + chemo", "clogit", "nodes pgr er", "death == 1"
    ),
    "flchain": Study(
        "case ~ kappa + lam + log(creatinine)", "clogit", "kappa lam creatinine", "death == 1"
    ),
    "cvd_accidents": Study(
        "case ~ C(smoking3gr) + bmi + sbp + sex", "clogit", "smoking3gr bmi sbp", "samplestat == 2"
    ),
}


def sampled(cohort, cases, most=500):
    """Draw sets of a case and two controls, matched on five-year bands of age."""
    rng, sets = np.random.default_rng(1), []
    for _, band in cohort.assign(case=1 * cohort.eval(cases)).groupby(cohort["age"] // 5):
        own, others = (rng.permutation(band.index[band["case"] == k]) for k in (1, 0))
        pairs = others[: others.size // 2 * 2].reshape(-1, 2)
        sets += [[case, *controls] for case, controls in zip(own, pairs, strict=False)]
    rows = rng.permutation(sets)[:most].ravel()
    place = np.arange(rows.size)
    return cohort.loc[rows].assign(stratum=place // 3, case=1 * (place % 3 == 0))


def table_of(folder, name):
    study, data = STUDIES[name], pd.read_csv(folder / f"{name}.csv")
    data = data.rename(columns={"lambda": "lam", "agestart": "age"})
    if study.matched:
        used = [
            label
            for label in data
            if label in study.formula.replace("(", " ").replace(")", " ").split()
        ]
        data = sampled(data.dropna(subset=used), study.matched)[["stratum", "case", "age", *used]]
    design = jm.Matched("stratum", case="case") if "stratum" in data else None
    return data.reset_index(drop=True), design


def with_donors(model):
    if not isinstance(model, jm.FCS) or not model.method:
        return model
    methods = {k: "pmm" if name == "semiparametric" else name for k, name in model.method.items()}
    return replace(model, method=methods)


def one_mask(data, design, study, seed, share, lengths):
    """Return each term's move, in the full table's standard errors, by default and by donors."""
    warnings.simplefilter("ignore", jm.JointMIWarning)
    rng, labels = np.random.default_rng(seed), study.masked.split()
    masked = data.assign(**data[labels].mask(rng.random((len(data), len(labels))) < share))
    groups = {"groups": "stratum"} if design else {}

    def pooled(frames):
        return jm.pool(jm.fit(frames, study.formula, study.family, **groups)).table

    full, ours = pooled([data, data]), jm.impute(masked, design=design, seed=seed, **lengths)
    levels = [note.columns for note in ours.notes if note.code == "codes_as_levels"]
    kinds = dict.fromkeys([label for labels in levels for label in labels], "nominal")
    donors = jm.impute(
        masked, with_donors(ours.model), design=design, kinds=kinds, seed=seed, **lengths
    )
    moves = [
        (pooled(list(imp))["estimate"] - full["estimate"]) / full["std_error"]
        for imp in (ours, donors)
    ]
    return pd.concat(moves, keys=["default", "pmm"]).drop("Intercept", level=1, errors="ignore")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--masks", type=int, default=30)
    parser.add_argument("--tables", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--share", type=float, default=0.3, help="of each column, to mask")
    parser.add_argument("--longer", type=int, default=1, help="multiplies warm-up and thinning")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, worst = parser.parse_args(), {}
    lengths = LENGTHS | {name: LENGTHS[name] * arguments.longer for name in ("warmup", "thin")}
    print("| Table | Rows | Analysis | The default | `pmm` |\n|---|---|---|---|---|")
    with Parallel(arguments.jobs) as parallel:
        for name in (k for k in arguments.tables if (arguments.folder / f"{k}.csv").exists()):
            (data, design), study, cells = table_of(arguments.folder, name), STUDIES[name], []
            jobs = (
                delayed(one_mask)(data, design, study, s, arguments.share, lengths)
                for s in range(arguments.masks)
            )
            moves = pd.DataFrame(parallel(jobs))
            for model in ("default", "pmm"):
                term = moves[model].mean().abs().idxmax()
                own = moves[model, term]
                worst[name, model] = abs(own.mean())
                cells.append(f"{abs(own.mean()):.2f} ± {own.sem():.2f} (`{term}`)")
            print(f"| {name} | {len(data):,} | {study.family} | {' | '.join(cells)} |", flush=True)
    medians = pd.Series(worst).unstack().median()
    print(f"| **Median** | | | **{medians['default']:.2f}** | **{medians['pmm']:.2f}** |")


if __name__ == "__main__":
    main()
