"""Effects by subtype, and attributable fractions, in repeated matched studies.

subtypes      500 pairs, whose cases are 60% of one subtype and 40% of another. The exposure is
              missing at random in 40% of rows, more often in controls and where z is high.
attributable  Intervals for an attributable fraction, with the exposure missing in 30% of rows.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import jointmi as jm
from examples.studies.reporting import markdown

# Too short to pass the default criteria for effective sample size, and long enough to mix.
RUN = {"m": 20, "chains": 1, "warmup": 50, "thin": 8, "n_jobs": 1, "progress": False}
SUBTYPES = {  # the share of cases whose subtype is unknown, and the options of impute
    "No analysis": (0, {}),
    "Given the analysis": (0, {"analysis": "d ~ x * kind + z", "family": "clogit"}),
    "30% of subtypes unknown": (0.3, {}),
}


def subtype_study(rng, effects, unknown=0.0, sets=500):
    """Return matched pairs in which the log odds ratio of x is `effects`, by subtype."""
    pair, d = np.repeat(np.arange(sets), 2), np.tile([1, 0], sets)
    second = (rng.random(sets) < 0.4)[pair]
    effect = np.take(effects, second)
    z = rng.normal((0.18 + 0.3 * effect) * d)  # so that its own log odds ratio is 0.18 in both
    x = rng.normal(0.3 * z + rng.normal(0, 0.5, sets)[pair] + effect * d)
    hidden = rng.random(2 * sets) < expit(-0.28 - 0.4 * d + 0.4 * z)
    known = (d == 1) & (rng.random(2 * sets) >= unknown)
    data = pd.DataFrame({"set": pair, "d": d, "z": z, "x": np.where(hidden, np.nan, x)})
    return data.assign(kind=pd.Series(np.where(second, "b", "a")).where(known))


def by_subtype(rng, effects, unknown, options):
    design = jm.Matched("set", case="d", subtype="kind")
    data = subtype_study(rng, effects, unknown)
    imputations = jm.impute(data, design=design, seed=rng, **options, **RUN)
    found = jm.pool(jm.fit(imputations, "d ~ x * kind + z", "clogit")).by("kind", "x")
    rejects = [found.table["p_value"].iloc[1] < 0.05, found.heterogeneity.p_value < 0.05]
    return [*found.table["estimate"], *rejects]


def subtypes(replicates, rng):
    rows = {}
    for name, scenario in SUBTYPES.items():
        unequal, equal = (
            np.array([by_subtype(rng, effects, *scenario) for _ in range(replicates)])
            for effects in [(0.6, 0.0), (0.4, 0.4)]
        )
        rows[name] = {
            "Effect of 0.6": mean(unequal[:, 0]),
            "Effect of 0": mean(unequal[:, 1]),
            "The null one rejects, %": mean(100 * unequal[:, 2], 1),
            "Equal effects are called unequal, %": mean(100 * equal[:, 3], 1),
        }
    return pd.DataFrame(rows).T.rename_axis("imputation")


def binary_exposure(rng):
    """Return 300 pairs with an odds ratio of 3, in which 30% of controls are exposed."""
    d = np.tile([1, 0], 300)
    share = np.where(d, 0.9 / 1.6, 0.3)
    data = pd.DataFrame({"set": np.arange(600) // 2, "d": d, "x": rng.random(600) < share})
    return data.astype(float), "d ~ x", "clogit", 1 - 1 / 1.6


def continuous_exposure(rng):
    """Return 300 cases and 600 controls, whose exposure is N(1, 1), with a log odds ratio of ½."""
    d = np.repeat([1, 0], [300, 600])
    z = rng.normal(0.3 * d)
    x = rng.normal(1 + 0.5 * d)
    return pd.DataFrame({"d": d, "z": z, "x": x}), "d ~ x + z", "logistic", 1 - np.exp(-0.625)


def counts(rng):
    """Return a cohort of 500 with a rate ratio of 2, of whom 40% are exposed."""
    x, z = 1.0 * (rng.random(500) < 0.4), rng.normal(size=500)
    y = rng.poisson(0.5 * 2**x * np.exp(0.3 * z))
    return pd.DataFrame({"y": y, "z": z, "x": x}), "y ~ x + z", "poisson", 1 - 1 / 1.4


def fractions(rng, generate):
    full, formula, family, truth = generate(rng)
    design = jm.Matched("set", case="d") if family == "clogit" else None
    data = full.assign(x=full["x"].mask(rng.random(len(full)) < 0.3))
    analysis = {"analysis": formula, "family": family} if family == "poisson" else {}
    imputations = jm.impute(data, design=design, seed=rng, **analysis, **RUN | {"m": 10})
    found = []
    for completed in ([full, full], imputations):
        pooled = jm.pool(jm.fit(completed, formula, family, groups=design and "set"))
        row = pooled.attributable_fraction("x", reference=0).iloc[0]
        found += [row["estimate"], row["conf_low"] < truth < row["conf_high"]]
    return [truth, *found]


def attributable(replicates, rng):
    rows = {}
    for name, generate in [
        ("Matched pairs, binary exposure", binary_exposure),
        ("Unmatched, continuous exposure", continuous_exposure),
        ("Counts in a cohort, given the analysis", counts),
    ]:
        found = np.array([fractions(rng, generate) for _ in range(replicates)])
        rows[name] = {
            "Truth": f"{found[0, 0]:.3f}",
            "Full data": f"{mean(found[:, 1])}, {mean(100 * found[:, 2], 1)}%",
            "Imputed": f"{mean(found[:, 3])}, {mean(100 * found[:, 4], 1)}%",
        }
    return pd.DataFrame(rows).T.rename_axis("study")


def mean(values, decimals=3):
    error = values.std(ddof=1) / len(values) ** 0.5
    return f"{values.mean():z.{decimals}f} ({error:.{decimals}f})"


def main():
    studies = {"subtypes": subtypes, "attributable": attributable}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--replicates", type=int, default=300)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.ConvergenceWarning)
    for name in arguments.studies:
        print(markdown(studies[name](arguments.replicates, np.random.default_rng(1))), flush=True)


if __name__ == "__main__":
    main()
