"""Whole jobs, timed to a converged answer. `speed.py` runs these sections first."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

import jointmi as jm
from tests.benchmarks.timing import ONE_THREAD, best, duration, header, peer, row, rscript, seconds

SEEDS = range(1, 6)  # a run's length depends on its seed, so times are means over these
ROOT = Path(__file__).parents[2]
RELEASE = "560f505"
ANALYSES = {
    "nhanes2": ("chl ~ age + bmi", "linear"),
    "mammalsleep": ("sws ~ log(bw) + log(gt) + odi", "linear"),
    "airquality": ("log(Ozone) ~ `Solar.R` + Wind * Temp", "linear"),
    "lung": ("Surv(time, status == 2) ~ age + sex + `ph.ecog` + `wt.loss`", "cox"),
    "survey": ("Height ~ Sex * `Wr.Hnd` + Pulse", "linear"),
    "pbc": ("Surv(time, status == 2) ~ age + log(bili) + log(copper) + albumin + ascites", "cox"),
    "boys": ("hc ~ cr(age, df=4, constraints='center') + hgt + reg", "linear"),
    "walking": ("YA ~ age * sex", "ordinal"),
    "selfreport": ("bm ~ br * sex + age", "linear"),
    "brandsma": ("lpo ~ iqv * ses + sex + lpr", "linear"),
    "flchain": ("Surv(futime, death) ~ age + sex + log(kappa) + log(creatinine)", "cox"),
    "nafld1": ("Surv(futime, status) ~ age + male + bmi", "cox"),
}


def converging(data, model=None, **options):
    """Return the mean time of a run on one core, and how many of the runs converged."""
    go, runs = functools.partial(jm.impute, data, model, n_jobs=1, **options), []
    go(warmup=1, thin=2)
    spent = seconds(lambda: runs.extend(go(seed=seed).converged for seed in SEEDS))
    return spent / len(runs), f"{sum(runs)} of {len(runs)}"


def exported(folder, name):
    """Read a table that tables.R wrote, with its ordered factors."""
    orders = json.loads(Path(folder, f"{name}.json").read_text()) or {}
    dtypes = {label: pd.CategoricalDtype(levels, True) for label, levels in orders.items()}
    path = Path(folder, f"{name}.csv")
    return pd.read_csv(path, dtype=dtypes, keep_default_na=False, na_values="")


def tables():
    """The default on real tables at m = 40, against mice's default with 10 sweeps."""
    header("Table", "Rows", "Columns", "Model", "Converged", "Time", "mice's", "Ratio")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for name in rscript("tables.R", folder):
            data = exported(folder, name)
            ours, converged = converging(data, m=40)
            other = float(rscript("tables.R", folder, name)[-1])
            ratios.append(other / ours)
            model = type(jm.describe(data).model).__name__
            times = duration(ours), duration(other), f"{ratios[-1]:.1f}"
            row(name, f"{len(data):,}", data.shape[1], model, converged, *times)
    print(f"\nGeometric mean {gmean(ratios):.1f}; the target is 40, and 12 on each.")


def analysed(seeds=range(1, 21)):
    """The default on those tables given an analysis of each, against the default without it."""
    header("Table", "Analysis", "Converged", "Time", "Without it", "Ratio")
    ratios, variances = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name in rscript("tables.R", folder):
            data, (formula, family) = exported(folder, name), ANALYSES[name]
            go = functools.partial(jm.impute, data, m=40, n_jobs=1)
            ways, runs = [functools.partial(go, analysis=formula, family=family), go], []
            for way in ways:
                way(warmup=1, thin=2)

            def timed(way, seed, runs=runs):
                return seconds(lambda: runs.append(way(seed=seed).converged))

            # A run's length doubles by chance, and the machine drifts: many seeds, taken in turn.
            times = np.array([[timed(way, seed) for way in ways] for seed in seeds])
            means = times.mean(axis=0)
            ratios.append(means[0] / means[1])
            variances.append(np.diff(times / means).var(ddof=1) / len(seeds))
            converged = f"{sum(runs[::2])} of {len(seeds)}"
            row(name, family, converged, *map(duration, means), f"{ratios[-1]:.1f}")
    error = gmean(ratios) * np.sqrt(sum(variances)) / len(ratios)
    print(f"\nGeometric mean {gmean(ratios):.2f}, standard error {error:.2f}; the target is 3.")


def by_set():
    """The general location model on the epic workload, to convergence."""
    header("Matching", "Converged", "Time", "Against variables")
    data, design = jm.datasets.epic_study(seed=1), jm.Matched("set", case="d", on=["sex", "age"])
    times = {}
    for matching in ("variables", "set"):
        model = jm.GeneralLocation(matching=matching)
        times[matching], converged = converging(data, model, design=design)
        ratio = times[matching] / times["variables"]
        row(matching, converged, duration(times[matching]), f"{ratio:.1f}")


def derived():
    """Three sum scores of five items each, on 1,000 rows, to convergence."""
    header("Scores", "Converged", "Time", "Against none")
    rng = np.random.default_rng(1)
    traits = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 1000)
    names = [f"{score}{k}" for score in "abc" for k in range(5)]
    items = pd.DataFrame(np.repeat(traits, 5, 1) + rng.standard_normal((1000, 15)), columns=names)
    items = items.mask(rng.random(items.shape) < 0.1)
    sums = {score: " + ".join(name for name in names if name[0] == score) for score in "abc"}
    scored = items.assign(**{score: items.eval(text) for score, text in sums.items()})
    plain, converged = converging(items, jm.FCS())
    row("None", converged, duration(plain), "1")
    spent, converged = converging(scored, jm.FCS(derived=sums))
    row("As expressions", converged, duration(spent), f"{spent / plain:.1f}")


def logistic():
    """30 logistic fits of 1,000 rows, pooled, against R's glm and mice."""
    header("Time", "Peer's time", "Ratio", "Target")
    data = jm.datasets.matched_study(200, 4, seed=1)
    imputations = jm.impute(data, m=30, seed=1, exclude="set")
    formula = "d ~ xcat + xconA + xconB + scon"
    ours = best(lambda: jm.pool(jm.fit(imputations, formula, "logistic")), 5)
    other = peer("logistic", data)[0]
    row(duration(ours), duration(other), f"{other / ours:.1f}", 5)


def validation():
    """`validate` on the README's study, on one core."""
    header("Time", "Target")
    data = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
    options = {"design": jm.Matched("set", case="d", on="age"), "seed": 1, "n_jobs": 1}
    go = functools.partial(jm.validate, data, "d ~ gall + hyp + ob + est", "clogit", **options)
    row(duration(best(go)), "3 s")


def demo():
    """`jointmi demo` from a new interpreter, against an earlier release's; the best of three."""
    header("Run", "Time", RELEASE, "Share")
    times = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "jointmi"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        (launcher := Path(folder, "bin", "jointmi")).parent.mkdir()
        launcher.write_text("from jointmi.cli import main; raise SystemExit(main())")
        command = [sys.executable, launcher, "demo"]
        for k, source in enumerate([ROOT, folder] * 3):
            own = {"NUMBA_CACHE_DIR": f"{folder}/cache{k}", "PYTHONPATH": os.fspath(source)}
            go = functools.partial(
                subprocess.run,
                command,
                cwd=source,
                env=ONE_THREAD | own,
                capture_output=True,
                check=True,
            )
            times.append((seconds(go), best(go, 2)))
    least = np.reshape(times, (3, 2, 2)).min(axis=0).T
    for name, (ours, other) in zip(("First", "Warm"), least, strict=True):
        row(name, duration(ours), duration(other), f"{ours / other:.2f}")


SECTIONS = tables, analysed, by_set, derived, logistic, validation, demo
