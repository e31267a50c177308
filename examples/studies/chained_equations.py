"""Bias and coverage of chained equations in repeated sampling.

    python -m examples.studies.chained_equations STUDY [--replicates N] [--checkpoint PATH]

`shift` is the mean difference from the estimate that the same data gave before any values were
made. Thinning was fixed from pilot runs.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import jointmi as jm

SHOWN = ["truth", "mean", "bias_mc_error", "shift", "shift_mc_error"]
SHOWN += ["empirical_se", "mean_se", "coverage", "replicates"]


def hide(data, rng, chances):
    """Remove values with the given chances, by column."""
    amputed = {label: data[label].mask(rng.random(len(data)) < p) for label, p in chances.items()}
    return jm.Amputation(data.assign(**amputed), data)


def four_kinds(rng, n=1000):
    """One covariate of each kind, a fifth of each missing, more often where y is high."""
    z = rng.standard_normal(n)
    x = 0.5 * z + rng.standard_normal(n)
    b = (rng.logistic(size=n) < 0.5 * z).astype(int)
    o = np.digitize(0.7 * z + rng.logistic(size=n), [-0.7, 0.7])
    g = (np.outer(z, [0, 0.5, -0.5]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    y = 0.5 * (z + x + b + o + (g == 1) - (g == 2)) + rng.standard_normal(n)
    data = pd.DataFrame({"y": y, "z": z, "x": x, "b": b})
    data["o"], data["g"] = pd.Categorical(o, ordered=True), pd.Categorical(g)
    return hide(data, rng, dict.fromkeys("xbog", expit(-1.9 + 0.5 * y)))


def matched(rng, controls):
    """The design of Seaman and Keogh (2015) in 100 sets, with 25% missing completely at random."""
    data = jm.datasets.matched_study(100, controls, rate=0, seed=rng)
    return hide(data, rng, {"xcat": 0.25, "xconA": 0.25})


def interaction(rng, family, n=1000):
    """A continuous x and a binary b that interact, each 30% missing on average."""
    if family == "clogit":
        # Sets of 1:2 matched on z. Tilting the controls' law by exp(0.5 (x + b) + x b) gives this.
        z, y = rng.standard_normal(n // 2).repeat(3), np.tile([1, 0, 0], n // 2)
        b = (rng.logistic(size=y.size) < 0.5 * z + y * (1.5 + 0.3 * z)).astype(int)
        x = 0.3 * z + y * (0.5 + b) + rng.standard_normal(y.size)
        data = pd.DataFrame({"set": np.arange(y.size) // 3, "y": y, "z": z, "x": x, "b": b})
    else:
        z = rng.standard_normal(n)
        b = (rng.logistic(size=n) < 0.5 * z).astype(int)
        x = 0.3 * z + 0.3 * b + rng.standard_normal(n)
        y = 0.5 * (x + b + z) + x * b - 0.5
        y = y + rng.standard_normal(n) if family == "linear" else 1 * (rng.logistic(size=n) < y)
        data = pd.DataFrame({"y": y, "z": z, "x": x, "b": b})
    return hide(data, rng, dict.fromkeys("xb", expit(-0.9 + 0.4 * (y - y.mean()) / y.std())))


def methods_study():
    return {
        "generate": four_kinds,
        "analysis": "y ~ z + x + b + o + g",
        "family": "linear",
        "truth": {"x": 0.5, "b": 0.5, "o[T.1]": 0.5, "o[T.2]": 1, "g[T.1]": 0.5, "g[T.2]": -0.5},
        "models": {"defaults": jm.FCS(), "pmm": jm.FCS("pmm"), "midas": jm.FCS("midas")},
        "replicates": 500,
    } | {"m": 10, "warmup": 20, "thin": 10}


def sets_study(controls):
    return {
        "generate": partial(matched, controls=controls),
        "analysis": "d ~ xcat + xconA + xconB",
        "family": "clogit",
        "truth": {"xcat": 5 / 12, "xconA": 1 / 3, "xconB": 1 / 3},
        "models": {"set": jm.FCS(matching="set")},
        "design": jm.Matched("set", case="d", on=["scat", "scon"]),
        "replicates": 1000,
    } | {"m": 20, "warmup": 20, "thin": 5}


def interaction_study(family, matching=None):
    formula = "y ~ x * b" if family == "clogit" else "y ~ x * b + z"
    models = jm.FCS(matching=matching), jm.SMCFCS(formula, family, matching=matching)
    return {
        "generate": partial(interaction, family=family),
        "analysis": formula,
        "family": family,
        "truth": {"x": 0.5, "b": 0.5, "x:b": 1.0},
        "models": {type(model).__name__: model for model in models},
        "design": jm.Matched("set", case="y", on="z") if family == "clogit" else None,
        "replicates": 400,
    } | {"m": 10, "warmup": 30, "thin": {"linear": 4}.get(family, 8)}


STUDIES = {
    "methods": methods_study(),
    "sets": sets_study(4),
    "unequal": sets_study([1, 2, 4, 8]),
    "linear": interaction_study("linear"),
    "logistic": interaction_study("logistic"),
    "clogit": interaction_study("clogit"),
    "clogit-set": interaction_study("clogit", "set"),
}


def simulate(name, **changes):
    """Run one of the studies."""
    return jm.simulate(**STUDIES[name] | {"chains": 1, "seed": 1} | changes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("name", choices=STUDIES)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--checkpoint")
    parser.add_argument("--jobs", type=int, dest="n_jobs")
    print(simulate(**vars(parser.parse_args())).table[SHOWN].round(4).to_string())
