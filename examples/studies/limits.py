"""Two correlated log-normal markers under detection limits, in 500 matched sets.

    python -m examples.studies.limits [--replicates N] [--checkpoint PATH]

A fifth of the first and half of the second are under limits that differ by batch. Warm-up and
thinning were fixed from a pilot run.
"""

import argparse

import numpy as np
import pandas as pd

import jointmi as jm
from examples.studies.chained_equations import SHOWN

FORMULA = "d ~ log(a) + log(b)"
TRUTH = {"log(a)": 0.5, "log(b)": 0.4}
COVARIANCE = np.array([[1.0, 0.5], [0.5, 1.0]])
CENSORED = {"a": (None, "a_limit"), "b": (None, "b_limit")}
DESIGN = jm.Matched("set", case="d", on="age")


def markers(rng, sets=500):
    """A case's logarithms are a control's plus the covariance times the log odds ratios."""
    group, d = np.arange(sets).repeat(3), np.tile([1, 0, 0], sets)
    age, batch = rng.standard_normal(sets)[group], rng.integers(-1, 2, sets)[group]
    logs = rng.multivariate_normal([0, 0], COVARIANCE, d.size) + 0.3 * age[:, None]
    logs += np.outer(d, COVARIANCE @ list(TRUTH.values()))
    whole = pd.DataFrame({"set": group, "d": d, "age": age})
    whole[["a", "b"]] = np.exp(logs)
    whole[["a_limit", "b_limit"]] = np.exp(np.outer(batch, [0.4, -0.4]) + np.array([-0.72, 0.21]))
    hidden = {k: whole[k].mask(whole[k] < whole[f"{k}_limit"]) for k in "ab"}
    return jm.Amputation(whole.assign(**hidden), whole)


def simulate(**changes):
    """Impute within the limits."""
    models = {"GeneralLocation": jm.GeneralLocation(), "FCS": jm.FCS()}
    models["SMCFCS"] = jm.SMCFCS(FORMULA, "clogit")
    options = {"models": models, "truth": TRUTH, "replicates": 300, "design": DESIGN, "seed": 1}
    options |= {"censored": CENSORED, "transform": {"a": "log", "b": "log"}}
    run = {"m": 10, "chains": 1, "warmup": 100, "thin": 15}
    return jm.simulate(markers, FORMULA, "clogit", **options | run | changes)


def half_the_limit(replicates):
    """Return the mean estimate and coverage when each censored value becomes half its limit."""
    tables = []
    for rng in np.random.default_rng(1).spawn(replicates):
        data = markers(rng).data
        filled = data.fillna({k: data[f"{k}_limit"] / 2 for k in "ab"})
        table = jm.pool(jm.fit([filled] * 2, FORMULA, "clogit", groups="set")).table
        covers = pd.Series(TRUTH).between(table["conf_low"], table["conf_high"])
        tables.append(table[["estimate"]].assign(coverage=covers))
    return pd.concat(tables).groupby(level=0).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--checkpoint")
    parser.add_argument("--jobs", type=int, dest="n_jobs")
    study = simulate(**vars(parser.parse_args()))
    print(study.table[SHOWN].round(4).to_string())
    print("Half the limit:", half_the_limit(study.replicates).round(4), sep="\n")
