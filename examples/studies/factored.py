"""Bias and coverage of the substantive-model-compatible models, in repeated sampling.

    python -m examples.studies.factored STUDY [--replicates N] [--checkpoint PATH]

`shift` is the mean difference from the estimate that the same data gave before any values were
made. Warm-up and thinning were fixed from pilot runs.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

import jointmi as jm
from examples.studies.chained_equations import SHOWN, hide

CAUSES = ["Surv(t, cause == 1) ~ x + z", "Surv(t, cause == 2) ~ x + z"]
LOG_HAZARD_RATIO = 0.5


def competing_risks(rng, n=2000):
    """The design of Bonneville and others (2022), with x half missing completely at random."""
    z = rng.standard_normal(n)
    x = 0.5 * z + np.sqrt(0.75) * rng.standard_normal(n)
    hazards = rng.standard_exponential((3, n))
    times = [
        hazards[0] / 0.139,
        (hazards[1] / (0.1934 * np.exp(x + z))) ** (1 / 0.5848),
        (hazards[2] / (0.2112 * np.exp(0.5 * (x + z)))) ** (1 / 0.5262),
    ]
    data = pd.DataFrame({"t": np.min(times, 0), "cause": np.argmin(times, 0), "x": x, "z": z})
    return hide(data, rng, {"x": 0.5})


def cohort_and_sets(rng, n=15_000):
    """A cohort with about 600 events, and each case with one control from its risk set."""
    z, b = rng.standard_normal(n), rng.integers(2, size=n)
    x = 0.5 * z + 0.25 * b + np.sqrt(0.75) * rng.standard_normal(n)
    event = rng.standard_exponential(n) / (0.0028 * np.exp(LOG_HAZARD_RATIO * (x + z + b)))
    end = np.minimum(rng.exponential(20, n), 10)
    data = pd.DataFrame({"t": np.minimum(event, end), "d": 1 * (event < end)})
    data = data.assign(x=x, z=z, b=b).sort_values("t", ignore_index=True)
    cases = np.flatnonzero(data["d"])
    rows = np.c_[cases, rng.integers(cases + 1, n)].ravel()
    return data, data.loc[rows].assign(set=cases.repeat(2), d=np.tile([1, 0], cases.size))


def nested(rng):
    """That cohort, with x measured only in the sets."""
    data, sets = cohort_and_sets(rng)
    return jm.Amputation(data.assign(x=data["x"].where(data.index.isin(sets.index))), data)


def sets_alone(replicates):
    """Return the estimates of conditional logistic regression of the sets."""
    samples = [cohort_and_sets(rng)[1] for rng in np.random.default_rng(1).spawn(replicates)]
    fits = (jm.fit([s] * 2, "d ~ x + z + b", "clogit", groups="set") for s in samples)
    return pd.DataFrame(jm.pool(fit).table.loc["x"] for fit in fits)


def random_slope(rng, clusters=100, size=20):
    """x has a random slope, interacts with a cluster's w, and is missing more where y is high."""
    g = np.arange(clusters).repeat(size)
    w, level, u0, u1 = rng.standard_normal((4, clusters))[:, g]
    x = 0.2 * w + 0.5 * level + rng.standard_normal(g.size)
    y = (0.4 + 0.3 * w + 0.5 * u1) * x + 0.2 * w + 0.5 * u0 + rng.standard_normal(g.size)
    return hide(pd.DataFrame({"g": g, "w": w, "x": x, "y": y}), rng, {"x": expit(-1 + 0.5 * y)})


def skewed_pairs(rng, pairs=500):
    """Among controls x is gamma with shape 2, and its log odds ratio is 0.4."""
    d, z = np.tile([1, 0], pairs), rng.standard_normal(pairs).repeat(2)
    x = rng.gamma(2, 1 / (1.2 + 0.2 * np.tanh(z) - 0.4 * d))
    data = pd.DataFrame({"set": np.arange(d.size) // 2, "d": d, "z": z, "x": x})
    return hide(data, rng, {"x": 0.3})


def both(formula, family):
    return {"Factored": jm.Factored(formula, family), "SMCFCS": jm.SMCFCS(formula, family)}


STUDIES = {
    "competing": {
        "generate": competing_risks,
        "analysis": CAUSES[0],
        "family": "cox",
        "truth": {"x": 1.0, "z": 1.0},
        "models": both(CAUSES, "cox"),
        "replicates": 300,
    }
    | {"m": 20, "warmup": 100, "thin": 16},
    "nested": {
        "generate": nested,
        "analysis": "Surv(t, d) ~ x + z + b",
        "family": "cox",
        "truth": {"x": LOG_HAZARD_RATIO, "z": LOG_HAZARD_RATIO},
        "models": {"Factored": jm.Factored("Surv(t, d) ~ x + z + b", "cox")},
        "replicates": 300,
    }
    | {"m": 10, "warmup": 300, "thin": 50},
    "skewed-pairs": {
        "generate": skewed_pairs,
        "analysis": "d ~ x",
        "family": "clogit",
        "truth": {"x": 0.4},
        "models": {"SMCFCS": jm.SMCFCS("d ~ x", "clogit")},
        "design": jm.Matched("set", case="d", on="z"),
        "replicates": 300,
    }
    | {"m": 10, "warmup": 50, "thin": 13},
}


def by_default(name, **lengths):
    """Give one of the studies to the model that `analysis=` chooses."""
    model = STUDIES[name]["models"]["Factored"]
    flexible = jm.SMCFCS(model.formula, model.family, flexible=True)
    return STUDIES[name] | {"models": {"default": flexible}} | lengths


STUDIES["competing-default"] = by_default("competing", m=10, warmup=50, thin=8)
STUDIES["nested-default"] = by_default("nested")


def simulate(name, **changes):
    """Run one of the studies."""
    return jm.simulate(**STUDIES[name] | {"chains": 1, "seed": 1} | changes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("name", choices=STUDIES)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--checkpoint")
    parser.add_argument("--jobs", type=int, dest="n_jobs")
    options = vars(parser.parse_args())
    study = simulate(**options)
    print(study.table[SHOWN].round(4).to_string())
    if options["name"] == "nested":
        found = sets_alone(study.replicates)
        print(
            f"The sets alone: mean {found['estimate'].mean():.4f}, empirical standard error "
            f"{found['estimate'].std():.4f}"
        )
