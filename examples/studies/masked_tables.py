"""Mask complete real tables at random, and see how far imputing moves each analysis.

    Rscript examples/studies/masked_tables.R FOLDER
    python -m examples.studies.masked_tables FOLDER

FOLDER may also hold cvd_accidents.csv, the table of that name in the R package multipleNCC. The
same masks serve each of the `--models`: the default without the analysis and given it, the narrow
model that takes the analysis to be true, and the first with `pmm` for `semiparametric`.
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
    return data.astype(dict.fromkeys(study.masked.split(), float)).reset_index(drop=True), design


def with_donors(model):
    if not isinstance(model, jm.FCS) or not model.method:
        return model
    methods = {k: "pmm" if name == "semiparametric" else name for k, name in model.method.items()}
    return replace(model, method=methods)


def narrow(study):
    return (jm.SMCFCS if study.family == "clogit" else jm.Factored)(study.formula, study.family)


def by_donors(masked, study, options):
    ours = jm.impute(masked, **options | {"m": 2, "warmup": 1, "thin": 1})
    levels = [note.columns for note in ours.notes if note.code == "codes_as_levels"]
    kinds = dict.fromkeys([label for labels in levels for label in labels], "nominal")
    return jm.impute(masked, with_donors(ours.model), kinds=kinds, **options)


MODELS = {
    "default": lambda masked, study, options: jm.impute(masked, **options),
    "analysis": lambda masked, study, options: jm.impute(
        masked, analysis=study.formula, family=study.family, **options
    ),
    "narrow": lambda masked, study, options: jm.impute(masked, narrow(study), **options),
    "pmm": by_donors,
}


def masked_by(seed, data, study, share):
    rng, labels = np.random.default_rng(seed), study.masked.split()
    return data.assign(**data[labels].mask(rng.random((len(data), len(labels))) < share))


def one_mask(data, design, study, seed, share, lengths, models):
    """Return each term's move under each model, in the full table's standard errors."""
    warnings.simplefilter("ignore", jm.JointMIWarning)
    masked, groups = masked_by(seed, data, study, share), {"groups": "stratum"} if design else {}

    def pooled(frames):
        return jm.pool(jm.fit(list(frames), study.formula, study.family, **groups)).table

    full, options = pooled([data, data]), {"design": design, "seed": seed, **lengths}
    moves = [
        (pooled(MODELS[name](masked, study, options))["estimate"] - full["estimate"])
        / full["std_error"]
        for name in models
    ]
    return pd.concat(moves, keys=models).drop("Intercept", level=1, errors="ignore")


def flagged(data, design, study, share, jobs):
    """Say which of the two models built for the analysis `validate` flags, on one masked table."""
    models = {"analysis": jm.SMCFCS(study.formula, study.family, flexible=True)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JointMIWarning)
        table = jm.validate(
            masked_by(0, data, study, share),
            study.formula,
            study.family,
            models=models | {"narrow": narrow(study)},
            design=design,
            seed=1,
            n_jobs=jobs,
        ).table
    return ", ".join(table[table["flagged"]].index.unique("model")) or "neither"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--masks", type=int, default=60)
    parser.add_argument("--tables", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--share", type=float, default=0.3, help="of each column, to mask")
    parser.add_argument("--longer", type=int, default=1, help="multiplies warm-up and thinning")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, worst = parser.parse_args(), {}
    lengths = LENGTHS | {name: LENGTHS[name] * arguments.longer for name in ("warmup", "thin")}
    models, share = arguments.models, arguments.share
    print(f"| Table | Rows | Analysis | {' | '.join(models)} | Flagged by `validate` |")
    print("|---" * (len(models) + 4) + "|")
    for name in (k for k in arguments.tables if (arguments.folder / f"{k}.csv").exists()):
        (data, design), study, cells = table_of(arguments.folder, name), STUDIES[name], []
        jobs = (
            delayed(one_mask)(data, design, study, seed, share, lengths, models)
            for seed in range(arguments.masks)
        )
        moves = pd.DataFrame(Parallel(arguments.jobs)(jobs))
        for model in models:
            own = moves[model, moves[model].mean().abs().idxmax()]
            worst[name, model] = abs(own.mean())
            cells.append(f"{abs(own.mean()):.2f} ± {own.sem():.2f} (`{own.name[1]}`)")
        cells.append(flagged(data, design, study, share, arguments.jobs))
        print(f"| {name} | {len(data):,} | {study.family} | {' | '.join(cells)} |", flush=True)
    medians = pd.Series(worst).unstack().median()
    print(f"| **Median** | | | {' | '.join(f'**{medians[model]:.2f}**' for model in models)} | |")


if __name__ == "__main__":
    main()
