"""Seven designs that are harder than the paper's, and what a user would say of each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import jointmi as jm
from examples.studies import limits
from examples.studies.factored import random_slope


class Design(NamedTuple):
    generate: Any  # takes a generator, and returns a jm.Amputation
    formula: str
    family: str
    term: str
    truth: float
    design: Any = None
    with_analysis: Any = None  # options that go with `analysis=`


def at_random(rng, data, columns, by="y", rate=0.3):
    return jm.ampute(data, columns=columns, rate=rate, mechanism="MAR", by={by: 0.8}, seed=rng)


def neighbours(rng):
    """Pairs share a neighbourhood, which is not recorded, as well as an age."""
    pair, d = np.repeat(np.arange(300), 2), np.tile([1, 0], 300)
    age, place = rng.standard_normal((2, 300))[:, pair]
    x = 0.7 * age + place + 0.5 * d + rng.standard_normal(600)
    data = pd.DataFrame({"set": pair, "d": d, "age": age, "x": x})
    return jm.ampute(data, columns="x", rate=0.3, seed=rng)


def skewed(rng, link=np.positive):
    """A log-normal x, which is missing more often where y is high."""
    z, noise, error = rng.standard_normal((3, 1000))
    x = np.exp(0.3 * z + 0.7 * noise)
    return at_random(rng, pd.DataFrame({"y": 0.5 * (link(x) + z) + error, "z": z, "x": x}), "x")


def survival(rng, n=1000):
    """Weibull times with a log hazard ratio of 1 for x, half of which is missing."""
    z = rng.standard_normal(n)
    x = 0.5 * z + np.sqrt(0.75) * rng.standard_normal(n)
    event = (rng.standard_exponential(n) / (0.19 * np.exp(x + z))) ** (1 / 0.58)
    end = rng.exponential(1 / 0.14, n)
    data = pd.DataFrame({"t": np.minimum(event, end), "d": 1 * (event < end), "x": x, "z": z})
    return jm.ampute(data, columns="x", rate=0.5, seed=rng)


def smokers(rng, n=1000):
    """Only smokers give a number of cigarettes, and the two answers are missing together."""
    age, error = rng.standard_normal((2, n))
    smoker = 1.0 * (rng.logistic(size=n) < -0.8 + 0.4 * age)
    cigarettes = smoker * np.ceil(np.exp(rng.normal(2.4, 0.6, n)))
    y = 0.5 * smoker + 0.04 * cigarettes + 0.3 * age + error
    data = pd.DataFrame({"y": y, "age": age, "smoker": smoker, "cigarettes": cigarettes})
    missing = rng.random(n) < expit(-1.2 + 0.8 * y)
    return jm.Amputation(data.mask(np.outer(missing, [False, False, True, True])), data)


def clinics(rng):
    """60 clusters of 2 to 24 rows that differ widely. x is missing more often where y is high."""
    clinic = np.repeat(np.arange(60), rng.integers(2, 25, 60))
    level, intercept = rng.standard_normal((2, 60))[:, clinic]
    own, z, error = rng.standard_normal((3, clinic.size))
    x = level + own
    data = pd.DataFrame({"clinic": clinic, "x": x, "z": z, "y": 0.5 * (x + z) + intercept + error})
    return at_random(rng, data, "x")


DESIGNS = {
    "Unrecorded matching": Design(
        neighbours, "d ~ x", "clogit", "x", 0.5, jm.Matched("set", case="d", on="age")
    ),
    "Skew": Design(skewed, "y ~ x + z", "linear", "x", 0.5),
    "Survival": Design(survival, "Surv(t, d) ~ x + z", "cox", "x", 1.0),
    "Random slopes": Design(
        random_slope, "y ~ x * w + (1 + x | g)", "linear", "x:w", 0.3, jm.Clustered("g")
    ),
    "Detection limits": Design(
        limits.markers,
        limits.FORMULA,
        "clogit",
        "log(b)",
        0.4,
        limits.DESIGN,
        {"censored": limits.CENSORED},
    ),
    "Skip pattern": Design(
        smokers,
        "y ~ smoker + cigarettes + age",
        "linear",
        "smoker",
        0.5,
        with_analysis={"applies": {"cigarettes": {"smoker": 1}}},
    ),
    "Clusters": Design(
        clinics, "y ~ x + z + (1 | clinic)", "linear", "x", 0.5, jm.Clustered("clinic")
    ),
}
