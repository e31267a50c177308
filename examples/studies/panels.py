"""Panels of 150 log-normal markers in 300 pairs, up to half under their limits and a tenth lost.

    python -m examples.studies.panels [--replicates N] [--sets N] [--markers N] [--factors N]

Eight factors are common to all the markers and to the sets' intercepts, and each block of five
markers has one of its own. The first of each block has a log odds ratio of 0.4. Warm-up and
thinning were fixed from a pilot run.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import jointmi as jm

DESIGN = jm.Matched("set", case="d")
EFFECT, BLOCK, PAIRS = 0.4, 5, 6
RUN = {"m": 10, "chains": 1, "warmup": 60, "thin": 8, "n_jobs": 1}


def panel(rng, sets=300, markers=150):
    """Return the full table, the observed one, its limits, and the logarithms' correlations."""
    general = 0.45 * rng.normal(size=(8, markers)) * (rng.random((8, markers)) < 0.5)
    loadings = np.vstack([general, 0.4 * np.eye(markers // BLOCK).repeat(BLOCK, axis=1)])
    spread = np.sqrt(np.sum(loadings**2, axis=0) + 0.6**2)
    logs = rng.normal(size=(2 * sets, len(loadings))) @ loadings
    logs = (logs + 0.6 * rng.normal(size=logs.shape)) / spread
    intercepts = rng.normal(size=(sets, 8)) @ general + rng.normal(size=(sets, markers))
    design = pd.DataFrame({"set": np.arange(2 * sets) // 2, "d": np.tile([1, 0], sets)})
    logs += 0.4 * intercepts.repeat(2, axis=0)
    logs += np.outer(design["d"], EFFECT * (np.arange(markers) % BLOCK == 0))
    full = pd.DataFrame(np.exp(logs)).add_prefix("m")
    limits = pd.Series({name: full[name].quantile(rng.uniform(0, 0.5)) for name in full})
    lost = rng.random(full.shape) < 0.1
    ends = pd.DataFrame(np.where(lost, np.nan, limits), columns=full.columns + "_limit")
    observed = design.join(full.mask(lost | (full < limits))).join(ends)
    censored = {name: (None, f"{name}_limit") for name in full}
    with_next = np.sum(loadings[:, :-1] * loadings[:, 1:], axis=0) / (spread[:-1] * spread[1:])
    return design.join(full), observed, censored, with_next


def each_alone(frames, names):
    """Do as `jm.scan` does for ``d ~ log({})``, for all markers at once, which pairs allow."""
    logs = np.log([frame[names].to_numpy() for frame in frames])
    apart, slopes = logs[:, ::2] - logs[:, 1::2], np.zeros((len(logs), 1, len(names)))
    for _ in range(6):  # Newton's steps
        chance = special.expit(slopes * apart)
        information = np.sum(apart**2 * chance * (1 - chance), axis=1, keepdims=True)
        slopes += np.sum(apart * (1 - chance), axis=1, keepdims=True) / information
    between = (1 + 1 / len(logs)) * slopes.var(axis=0, ddof=1)[0]
    estimate, total = slopes.mean(axis=0)[0], np.mean(1 / information, axis=0)[0] + between
    share, complete = between / total, apart.shape[1] - 1
    observed = complete * (complete + 1) / (complete + 3) * (1 - share)
    t = stats.t(1 / (share**2 / (len(logs) - 1) + 1 / observed), scale=np.sqrt(total))
    limits = {"conf_low": estimate + t.ppf(0.025), "conf_high": estimate + t.ppf(0.975)}
    q_value = stats.false_discovery_control(2 * t.sf(np.abs(estimate)))
    return pd.DataFrame({"estimate": estimate, "q_value": q_value} | limits, names)


def replicate(rng, factors, **size):
    """Return a row for each marker alone, and for the terms of some analyses of two markers."""
    full, data, censored, with_next = panel(rng, **size)
    options = RUN | {"design": DESIGN, "censored": censored, "seed": rng}
    if factors:
        options |= {"model": jm.LatentNormal(factors=factors)}
        options |= {"transform": dict.fromkeys(censored, "log")}
    names, rows = list(censored), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JointMIWarning)  # the notes are read instead
        both = jm.impute(data, **options), [full] * 2
        ours, right = (each_alone(one, names) for one in both)
        true = np.arange(len(names)) % BLOCK == 0
        kinds = np.where(true, "true, alone", "null, alone")
        rows.append(ours.assign(kind=kinds, truth=EFFECT * true, full=right["estimate"]))
        for j in np.flatnonzero(true)[:PAIRS]:
            formula, r = f"d ~ log({names[j]}) + log({names[j + 1]})", with_next[j]
            fits = [jm.fit(one, formula, "clogit", groups="set") for one in both]
            ours, right = (jm.pool(one).table for one in fits)
            rows.append(
                ours.assign(
                    kind=["true, adjusted", "its neighbour, adjusted"],
                    truth=EFFECT * np.array([1, -r]) / (1 - r**2),
                    full=right["estimate"],
                    warned=float(any(note.code == "few_factors" for note in fits[0].notes)),
                )
            )
    return pd.concat(rows, ignore_index=True)


def simulate(replicates=50, factors=None, **size):
    """Return the results by kind of term, and the false discovery rate at 5%, with its error."""
    streams = np.random.default_rng(1).spawn(replicates)
    rows = pd.concat({k: replicate(rng, factors, **size) for k, rng in enumerate(streams)})
    rows["shift"], rows["found"] = rows["estimate"] - rows["full"], rows["q_value"] < 0.05
    rows["coverage"] = rows["truth"].between(rows["conf_low"], rows["conf_high"])
    shown = ["truth", "full", "shift", "coverage", "found", "warned"]
    by_panel = rows.groupby(["kind", rows.index.get_level_values(0)])[shown].mean().groupby("kind")
    table = by_panel.mean().join(by_panel.sem()[["shift", "coverage"]].add_suffix("_error"))
    false = (rows["found"] & (rows["truth"] == 0)).groupby(level=0).sum()
    shares = false / rows["found"].groupby(level=0).sum().clip(lower=1)
    return table, shares.mean(), shares.sem()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    for flag in ("--replicates", "--sets", "--markers", "--factors"):
        parser.add_argument(flag, type=int)
    results, rate, error = simulate(**vars(parser.parse_args()))
    print(results.round(4).to_string())
    print(f"False discovery rate at 5%: {rate:.4f} ± {error:.4f}")
