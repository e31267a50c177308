"""Whether `check` picks the right model, and whether `bootstrap` mends Rubin's variance.

    python -m examples.studies.checks ranking|subgroup [--replicates N]

Warm-up and thinning were fixed from pilot runs.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jointmi as jm

RUN = {"chains": 1, "warmup": 30, "thin": 5, "n_jobs": 1}


def skewed(rng, n=400):
    """Return a table whose x is log-normal, with the right model and a wrong one."""
    z = rng.standard_normal(n)
    data = pd.DataFrame({"z": z, "x": np.exp(0.6 * z + 0.8 * rng.standard_normal(n))})
    return data, {"model": jm.Normal(), "transform": {"x": "log"}}, {"model": jm.Normal()}


def curved(rng, n=400):
    """Likewise, where x follows a parabola in z."""
    z = rng.standard_normal(n)
    data = pd.DataFrame({"z": z, "x": 0.5 * z + 0.4 * z**2 + rng.standard_normal(n)})
    return data, {"model": jm.Factored("x ~ z + I(z**2)", "linear")}, {"model": jm.Normal()}


def ranking(make, replicates):
    """Return each data set's scores under the right model and the wrong one."""
    rows = []
    for seed, rng in enumerate(np.random.default_rng(1).spawn(replicates)):
        data, *choices = make(rng)
        data["x"] = data["x"].mask(rng.random(len(data)) < 0.2)
        right, wrong = (jm.check(data, **one, **RUN, seed=seed).table.loc["x"] for one in choices)
        first = right["crps"] < wrong["crps"]
        rows.append({"first": first, "right": right["coverage"], "wrong": wrong["coverage"]})
    return pd.DataFrame(rows)


def subgroup(replicates, resamples=100, n=400):
    """Return, by data set and method, the interval for the mean of y in a quarter of the rows.

    The truth is 0 there and elsewhere. The imputer knows that, and takes every row alike.
    """
    rows = []
    for seed, rng in enumerate(np.random.default_rng(1).spawn(replicates)):
        z = rng.standard_normal(n)
        y = np.where(rng.random(n) < 0.6, np.nan, 0.3 * z + rng.standard_normal(n))
        data = pd.DataFrame({"z": z, "y": y, "few": np.arange(n) % 4 == 0})
        options = (
            {"model": jm.FCS(), "exclude": "few", "seed": seed} | RUN | {"warmup": 2, "thin": 1}
        )
        imp = jm.impute(data, m=50, **options)
        results = {
            "Rubin": jm.pool(jm.fit(imp, "y ~ 1", "linear", subset="few")),
            "bootstrap": jm.bootstrap(
                data, "y ~ 1", "linear", subset="few", resamples=resamples, **options
            ),
        }
        rows += [result.table.assign(method=name) for name, result in results.items()]
    table = pd.concat(rows)
    return table.assign(covers=table["conf_low"] * table["conf_high"] < 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=["ranking", "subgroup"])
    parser.add_argument("--replicates", type=int, default=300)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jm.JointMIWarning)  # short chains, and wrong models on purpose
    if options.name == "ranking":
        print(
            pd.DataFrame(
                {f.__name__: ranking(f, options.replicates).mean() for f in (skewed, curved)}
            )
        )
    else:
        found = subgroup(options.replicates).groupby("method")
        print(found.agg({"estimate": ["mean", "std"], "std_error": "mean", "covers": "mean"}))
