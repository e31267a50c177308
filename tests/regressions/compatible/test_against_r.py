"""Means and variances over imputations, against R's on the same data. See `reference`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.regressions.helpers import run

REFERENCE = Path(__file__).parent / "reference"
M = 2400


@pytest.mark.slow
@pytest.mark.parametrize("model", [jm.Factored, jm.SMCFCS])
@pytest.mark.parametrize(
    ("table", "results", "formula", "family"),
    [
        ("interaction", "smcfcs", "y ~ x * b + z", "linear"),
        ("survival", "survival_smcfcs", "Surv(t, d) ~ x + I(x**2) + z", "cox"),
        ("clusters", "clusters_jomo", "y ~ x * w + (1 + x | g)", "linear"),
    ],
)
def test_estimates_agree_within_monte_carlo_error(model, table, results, formula, family):
    theirs = pd.read_csv(REFERENCE / f"{results}.csv", index_col="term")
    data = pd.read_csv(REFERENCE / f"{table}.csv")
    imp = run(data, model(formula, family), m=M, warmup=100, thin=12)
    pooled = jm.pool(jm.fit(imp, formula, family))
    ours = pooled.table.loc[theirs.index.intersection(pooled.table.index)]
    error = np.sqrt((ours["between"] / M + theirs["between"] / theirs["m"]).dropna())
    z = (ours["estimate"] - theirs["estimate"]).dropna() / error
    assert len(z) == len(pooled.table)
    assert (abs(z) < 3).all(), z
    ratio = np.log(ours["between"] / theirs["between"]).dropna()
    assert (abs(ratio) < 3 * np.sqrt(2 / M + 2 / theirs["m"].iloc[0])).all(), ratio
    for name, (estimate, between, m) in (
        theirs.loc[theirs.index.str.contains("[|]")].iloc[:, :3].iterrows()
    ):
        found = pooled.variance_components.loc[name, "estimate"]
        assert abs(found - estimate) < 3 * np.sqrt(between * (1 / m + 1 / M)), name
