"""A matched study with imputations that need no sampler, and a way to read a table."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import jointmi as jm

M, SETS = 3, 90


@cache
def imputations():
    rng, n = np.random.default_rng(3), 3 * SETS
    sets, case = np.arange(SETS).repeat(3), np.tile([1, 0, 0], SETS)
    stages = ["low", "mid", "high"]
    full = pd.DataFrame(
        {
            "set": sets,
            "d": case,
            "x": np.exp(rng.normal(0.3 * case)),
            "z": rng.normal(size=n),
            "time": rng.exponential(size=n),
            "sex": pd.Categorical(rng.choice(["F", "M"], SETS)[sets]),
            "site": pd.Categorical(rng.choice(["a", "b", "c"], n)),
            "stage": pd.Categorical(rng.choice(stages, n), stages, ordered=True),
            "smokes": rng.random(n) < 0.4,
        }
    )
    missing = {"x": np.arange(n) % 5 == 0, "site": np.arange(n) % 10 == 1}
    frames = [full.assign(**{k: full[k].mask(rows) for k, rows in missing.items()})]
    for _ in range(M):
        drawn = {k: full[k].take(rng.permutation(n)).array for k in missing}
        frames.append(full.assign(**{k: full[k].mask(missing[k], drawn[k]) for k in missing}))
    stacked = pd.concat([f.assign(**{".imp": i, ".id": f.index}) for i, f in enumerate(frames)])
    return jm.Imputations.from_long(stacked, jm.Matched("set", case="d"))


@cache
def pooled(formula, family="clogit", **options):
    with warnings.catch_warnings(action="ignore", category=jm.JointMIWarning):
        return jm.pool(jm.fit(imputations(), formula, family, **options))


def rows(table):
    """Return the cells by label; an indented row's follows its heading's, after a slash."""
    found, heading = {}, ""
    for row in table._layout.rows:
        heading = heading if row.indented else row.label
        found[f"{heading} / {row.label}" if row.indented else heading] = list(row.cells)
    return found


def notes(table):
    return "\n".join(table._layout.notes)


def ratio(row):
    return "{:.2f} ({:.2f}, {:.2f})".format(*np.exp(row[["estimate", "conf_low", "conf_high"]]))
