"""Bias and coverage where a person has several rows, in repeated sampling.

    python -m examples.studies.subjects STUDY [--replicates N] [--jobs N]
    python -m examples.studies.subjects time

Each study is imputed by the default, without and with `analysis=`. `shift` is the mean difference
from the estimate that the same data gave before any values were hidden. Warm-up and thinning were
fixed from pilot runs.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import jointmi as jm
from examples.studies.chained_equations import SHOWN

EFFECT = 0.5


def hide_by_person(rng, data, column, chance):
    """Make a column missing in all the rows of some people, each with their own chance."""
    lost = rng.random(data["id"].max() + 1)[data["id"]] < chance
    return jm.Amputation(data.assign(**{column: data[column].mask(lost)}), data)


def sampled_sets(rng, people, hazard, controls, areas=1):
    """Follow a cohort, and give each case controls who are still at risk in the same area."""
    area = rng.integers(areas, size=people)
    z, smokes = rng.standard_normal(people), 1 * (rng.random(people) < 0.3)
    x = 0.4 * z + 0.3 * smokes + rng.standard_normal(people) + rng.standard_normal(areas)[area]
    event = rng.exponential(np.exp(-EFFECT * (x - x.mean() + z)) / hazard)
    end = np.minimum(event, rng.uniform(0.5, 1.5, people))
    sets = []
    for case in np.flatnonzero(event == end):
        at_risk = np.flatnonzero((end > end[case]) & (area == area[case]))
        if at_risk.size >= controls:
            sets.append([case, *rng.choice(at_risk, controls, replace=False)])
    who = np.ravel(sets)
    place, member = np.divmod(np.arange(who.size), controls + 1)
    data = pd.DataFrame({"set": place, "d": 1 * (member == 0), "id": who})
    data = data.assign(x=x[who], z=z[who], smokes=smokes[who])
    return hide_by_person(rng, data, "x", expit(-0.8 + 0.5 * data["z"]))


def nested(rng):
    """About 330 sets of four. A third of the people who are controls are in another set too."""
    return sampled_sets(rng, 2000, 0.135, 3)


def neighbours(rng):
    """Controls come from the case's area, which is not recorded, and sways the exposure."""
    return sampled_sets(rng, 1500, 0.2, 2, areas=150)


def start_stop(rng, people=1000, years=6):
    """Yearly rows. A baseline x raises the hazard, and the chance of starting a treatment."""
    z = rng.standard_normal(people)
    x, treated = 0.4 * z + rng.standard_normal(people), np.zeros(people)
    alive, rows = np.ones(people, bool), []
    for year in range(years):
        lived = rng.exponential(np.exp(2.2 - EFFECT * (x + z - treated)))
        now = {"id": np.arange(people), "start": year, "stop": year + lived.clip(max=1)}
        rows.append(
            pd.DataFrame(now | {"d": 1 * (lived < 1), "x": x, "z": z, "on": treated})[alive]
        )
        alive &= lived >= 1
        treated = np.maximum(treated, rng.random(people) < expit(-1.5 + 0.8 * x))
    data = pd.concat(rows).sort_values(["id", "start"], ignore_index=True)
    died = data.groupby("id")["d"].transform("max")
    return hide_by_person(rng, data, "x", 0.45 - 0.2 * died)


def repeated(rng, people=400):
    """One to six correlated outcomes for each person, on a baseline x."""
    who = np.arange(people).repeat(rng.integers(1, 7, people))
    z, noise, own = rng.standard_normal((3, people))[:, who]
    x = 0.4 * z + noise
    y = EFFECT * (x + z) + own + rng.standard_normal(who.size)
    data = pd.DataFrame({"id": who, "y": y, "x": x, "z": z})
    return hide_by_person(
        rng, data, "x", expit(-0.5 + 0.5 * data.groupby("id")["y"].transform("mean"))
    )


MATCHED = {
    "analysis": "d ~ x + z + smokes",
    "family": "clogit",
    "design": jm.Matched("set", case="d"),
    "truth": {"x": EFFECT, "z": EFFECT},
}
STUDIES = {
    "nested": MATCHED | {"generate": nested},
    "neighbours": MATCHED | {"generate": neighbours},
    "start-stop": {
        "generate": start_stop,
        "analysis": "Surv(start, stop, d) ~ x + z + on",
        "family": "cox",
        "truth": {"x": EFFECT, "z": EFFECT, "on": -EFFECT},
    },
    "repeated": {
        "generate": repeated,
        "analysis": "y ~ x + z",
        "family": "linear",
        "cov_type": "cluster",
        "truth": {"x": EFFECT, "z": EFFECT},
    },
}


def simulate(name, replicates=300, n_jobs=None):
    """Run one of the studies."""
    study = STUDIES[name]
    flexible = jm.SMCFCS(study["analysis"], study["family"], flexible=True)
    models = {"without the analysis": jm.FCS(), "given the analysis": flexible}
    lengths = {"m": 10, "chains": 1, "warmup": 20, "thin": 3}
    run = {"replicates": replicates, "n_jobs": n_jobs, "seed": 1}
    return jm.simulate(**study, models=models, subject="id", **lengths, **run)


def cox_seconds(replicates=5):
    """Time the default for start-stop rows until it converges, with `subject` and without."""
    data, formula = start_stop(np.random.default_rng(1)).data, STUDIES["start-stop"]["analysis"]
    tables = {
        "baseline covariates": (data.drop(columns="on"), formula.removesuffix(" + on")),
        "a treatment too": (data, formula),
    }
    rows = []
    for seed in range(replicates + 1):
        for name, (table, text) in tables.items():
            for option in ("subject", "exclude"):
                run = {"analysis": text, "family": "cox", "seed": seed, "n_jobs": 1, option: "id"}
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", jm.JointMIWarning)
                    began = time.process_time()
                    converged = jm.impute(table, **run).converged
                rows.append((seed, name, option, time.process_time() - began, converged))
    found = pd.DataFrame(rows, columns=["seed", "table", "id", "seconds", "converged"])
    return found.query("seed > 0").drop(columns="seed").groupby(["table", "id"]).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("name", choices=[*STUDIES, "time"])
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--jobs", type=int, dest="n_jobs")
    options = vars(parser.parse_args())
    table = cox_seconds() if options["name"] == "time" else simulate(**options).table[SHOWN]
    print(table.round(4).to_string())
