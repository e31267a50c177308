"""The joint models against reference results, known truth, and the convergence criteria.

python -m examples.studies.joint_models [--stlouis PATH]
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import jointmi as jm

MODELS = (jm.GeneralLocation, jm.LatentNormal, jm.Normal)
PAPER = jm.Matched("set", case="d", on=["scat", "scon"])
BY_AGE = jm.Matched("set", case="d", on=["age"])
ENDOMETRIAL = ["set", "d", "gall", "hyp", "ob", "est", "non", "age"]

# Rows: mice 3.15 (logreg) and jomo 2.7-4, each with matching variables at m = 400.
REFERENCE_ESTIMATES = [[1.298, -0.090, 0.664, 2.135], [1.299, -0.090, 0.660, 2.136]]
REFERENCE_ERRORS = [[0.416, 0.351, 0.384, 0.453], [0.416, 0.351, 0.386, 0.453]]
MIX_ESTIMATES = [4.700, -0.108, -0.111, 0.041]  # mix 1.0-12 at m = 300


def endometrial_distances(model):
    """Return the largest distances from the reference estimates and standard errors."""
    model = replace(model, matching="variables")
    imp = jm.impute(jm.datasets.endometrial()[ENDOMETRIAL], model, design=BY_AGE, m=400, seed=1)
    table = jm.pool(jm.fit(imp, "d ~ gall + hyp + ob + est", "clogit")).table
    return (
        np.abs(table["estimate"].to_numpy() - REFERENCE_ESTIMATES).max(),
        np.abs(table["std_error"].to_numpy() - REFERENCE_ERRORS).max(),
    )


def st_louis_distance(path):
    """Impute one row per family, analyse one row per child, and compare with mix."""
    imp = jm.impute(pd.read_csv(path), jm.GeneralLocation(), kinds={"G": "nominal"}, m=300, seed=1)
    children = [
        pd.wide_to_long(frame.reset_index(), ["D", "R", "V"], "index", "child").reset_index()
        for frame in imp
    ]
    fits = jm.fit(children, "log(R) ~ C(G) + I(D - 1)", "mixed", groups="index")
    return np.abs(jm.pool(fits).table["estimate"].to_numpy()[:4] - MIX_ESTIMATES).max()


def implied_log_odds_ratios(matching, sets, seed=1):
    """Summarise the general location model's own log odds ratios on one large study."""
    data = jm.datasets.matched_study(sets, 4, seed=seed)
    model = jm.GeneralLocation(matching=matching)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.ConvergenceWarning)  # Ω needs longer; these do not
        imp = jm.impute(data, model, design=PAPER, m=2, warmup=40, thin=150, seed=1)
    draws = imp.trace["log_odds_ratio"].to_series().unstack()
    full = jm.datasets.matched_study(sets, 4, rate=0, seed=seed)
    fit = jm.fit([full], "d ~ xcat + xconA + xconB", "clogit", groups="set")
    known = {"truth": [5 / 12, 1 / 3], "complete data": fit.draws["estimate"][0, 0, :2].to_numpy()}
    return pd.DataFrame(known | {"mean": draws.mean(), "sd": draws.std()})


def intraclass_correlations(model, clusters=1000, size=10):
    """Return it for the full data, and after imputing 30% with and without the clusters."""
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(clusters), size)
    y = 0.3**0.5 * rng.standard_normal(clusters)[cluster] + 0.7**0.5 * rng.standard_normal(
        cluster.size
    )
    x = 0.3 * y + rng.standard_normal(y.size)
    full = pd.DataFrame(
        {"cluster": cluster, "y": y, "x": x, "b": 1.0 * (y + x > rng.normal(size=y.size))}
    )
    data = full.assign(**{c: full[c].mask(rng.random(y.size) < 0.3) for c in ("y", "b")})

    def correlation(frame):
        by_cluster = frame["y"].to_numpy().reshape(clusters, size)
        within = by_cluster.var(axis=1, ddof=1).mean()
        between = by_cluster.mean(axis=1).var(ddof=1) - within / size
        return between / (between + within)

    runs = [
        jm.impute(data, model, seed=1, **options)
        for options in ({"design": jm.Clustered("cluster")}, {"exclude": "cluster"})
    ]
    return correlation(full), *(np.mean([correlation(frame) for frame in imp]) for imp in runs)


def rare_binary():
    """10,000 rows with a binary column of 1.5% prevalence, a fifth of it missing."""
    rng = np.random.default_rng(1)
    z, x, noise = rng.standard_normal((3, 10_000))
    score = 0.4 * z + 0.3 * x + noise
    data = pd.DataFrame({"z": z, "x": x, "rare": 1.0 * (score > np.quantile(score, 0.985))})
    return data.mask(rng.random(data.shape) < [0, 0.2, 0.2]), None


WORKLOADS = {
    "endometrial": lambda: (jm.datasets.endometrial()[ENDOMETRIAL], BY_AGE),
    "endometrial with dur and cest": lambda: (
        jm.datasets.endometrial()[[*ENDOMETRIAL, "dur", "cest"]],
        BY_AGE,
    ),
    "paper": lambda: (jm.datasets.matched_study(500, 4, seed=1), PAPER),
    "epic": lambda: (
        jm.datasets.epic_study(seed=1),
        jm.Matched("set", case="d", on=["sex", "age"]),
    ),
    "rare binary": rare_binary,
}


def converge(workload, model):
    """Impute a workload with every default."""
    data, design = WORKLOADS[workload]()
    return jm.impute(data, model, design=design, seed=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stlouis", help="the stlouis table of the R package mix, as CSV")
    path = parser.parse_args().stlouis
    warnings.filterwarnings("ignore", ".*linearly dependent")
    for model in MODELS:
        estimate, error = endometrial_distances(model())
        print(model(), f"endometrial distances: estimate {estimate:.3f}, error {error:.3f}")
        print(model(), "intraclass correlation:", np.round(intraclass_correlations(model()), 3))
    print(
        "St. Louis distance:", f"{st_louis_distance(path):.4f}" if path else "skipped, no --stlouis"
    )
    for matching in ("variables", "set"):
        tables = [implied_log_odds_ratios(matching, 10_000, seed) for seed in range(1, 13)]
        by_term = pd.concat(tables).groupby(level=0)
        print(matching, by_term.mean().assign(error=by_term["mean"].sem()).round(3), sep="\n")
    for workload, load in WORKLOADS.items():
        for matching in ("variables", "both") if load()[1] else (None,):
            for model in MODELS:
                began = time.process_time()
                imp = converge(workload, model(matching=matching))
                table = imp.convergence()
                sweeps = imp.trace.sizes["draw"] * imp.trace.attrs["sweeps_per_draw"]
                print(
                    f"{workload}, {imp.model}: converged {imp.converged}, warm-up {imp.warmup}, "
                    f"sampling {sweeps}, R-hat {table['r_hat'].max():.3f}, ESS "
                    f"{table['ess_bulk'].min():.0f} ({table['ess_bulk'].idxmin()}), "
                    f"CPU {time.process_time() - began:.1f} s",
                    flush=True,
                )


if __name__ == "__main__":
    main()
