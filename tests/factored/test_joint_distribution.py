"""Joint-distribution tests of whole sweeps of `Factored`.

Parameters and data come from the model. Sweeps that keep the posterior leave the mean of any
function of the two as it was. The samples are small, so that the posteriors are far from normal.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from tests.blanks.studies import stretch
from tests.factored.worlds import World

GROUPS = np.repeat(np.arange(7), [1, 2, 3, 5, 8, 5, 4])
SWEEPS = 4
OUTCOMES = ["linear", "logistic", "ordinal", "multinomial", "poisson", "negbin"]
# Each family is a covariate's once, and each outcome comes with and without clusters.
CASES = [
    ("linear", "linear", "x * z + (1 + x | g)"),
    ("linear", "linear", "x * w + z + (1 + x | g)"),
    ("linear", "yeojohnson", "x + I(x**2) + z"),
    ("linear", "logistic", "x * w + (1 | g)"),
    ("logistic", "lognormal", "log(x) + z"),
    ("logistic", "poisson", "x + w + (1 | g)"),
    ("logistic", "logitnormal", "x * z"),
    ("ordinal", "multinomial", "x + z"),
    ("ordinal", "binned", "x + z + (1 | g)"),
    ("multinomial", "ordinal", "x + z"),
    ("multinomial", "multinomial", "z + x + w + (1 | g)"),
    ("poisson", "negbin", "log1p(x) + offset(z)"),
    ("poisson", "logistic", "x + z + (1 | g)"),
    ("negbin", "binned", "x + z"),
    ("negbin", "yeojohnson", "np.minimum(x, 2) + (1 | g)"),
]


def column(name, rng):
    n = GROUPS.size
    if name in ("logistic", "ordinal", "multinomial"):
        levels = {"logistic": 2, "ordinal": 4, "multinomial": 3}[name]
        codes = rng.permutation(n) % levels
        return pd.Series(1.0 * codes if levels == 2 else pd.Categorical(codes, ordered=True))
    makers = {
        "poisson": lambda: rng.poisson(3, n),
        "negbin": lambda: rng.poisson(3, n),
        "binned": lambda: rng.permutation(n) % 13,
        "lognormal": lambda: rng.lognormal(size=n),
        "logitnormal": lambda: rng.random(n),
    }
    return pd.Series(1.0 * makers.get(name, lambda: rng.standard_normal(n))())


def world(outcome, covariate, terms, monkeypatch):
    rng, rows = np.random.default_rng(0), np.arange(GROUPS.size)
    data = pd.DataFrame({"z": rng.standard_normal(rows.size), "y": column(outcome, rng)})
    data["x"] = column(covariate, rng).mask(rows % 4 == 0)
    models = {"x": "ordinal" if covariate == "binned" else covariate}
    if "| g" in terms:
        data["g"] = GROUPS
    if "w" in terms:
        numeric = covariate != "logistic"
        shared = rng.standard_normal(7) if numeric else np.array([0.0, 0, 1, 1, 0, 0, 1])
        data["w"] = pd.Series(shared[GROUPS]).mask(np.isin(GROUPS, [1, 3]))
        models["w"] = "linear" if numeric else "logistic"
    if outcome in ("logistic", "ordinal"):
        data["y"] = data["y"].mask(rows % 9 == 3)
    return World(data, jm.Factored(f"y ~ {terms}", outcome, models=models), monkeypatch)


def smallest_p_value(world, replicates, spoiled=None, censored=False):
    """Return the Bonferroni-adjusted p-value of the feature that moved most."""
    rng, changes = np.random.default_rng(1), []
    bounds, source = world.layout.bounds_of(0), world.state.targets[0]["source"]
    whole, rows = bounds.copy(), world.layout.rows_of(0)[0]
    for _ in range(replicates):
        bounds[:] = whole
        world.renew(rng, spoiled)
        if censored:
            limits = stretch(world.state.x[source, rows])
            discrete = world.state.targets[0]["discrete"]
            bounds[:] = whole.clip(
                *([np.ceil(limits[0]), np.floor(limits[1])] if discrete else limits)
            )
        before = world.features()
        world.chain.advance([0] * SWEEPS)
        changes.append(world.features() - before)
    changes = np.array(changes)
    assert np.isfinite(changes).all()
    moving = np.mean(np.abs(changes) > 1e-9, axis=0) > 0.3
    assert moving.mean() > 0.8  # sweeps that stood still would pass otherwise
    largest = np.abs(changes[:, moving].mean(axis=0) / stats.sem(changes[:, moving])).max()
    return 2 * stats.norm.sf(largest) * moving.sum()


@pytest.mark.parametrize("replicates", [300, pytest.param(3_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("outcome", "covariate", "terms"), CASES)
def test_sweeps_keep_the_joint_distribution(outcome, covariate, terms, replicates, monkeypatch):
    assert smallest_p_value(world(outcome, covariate, terms, monkeypatch), replicates) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("family", [*OUTCOMES, "yeojohnson", "lognormal", "logitnormal", "binned"])
def test_the_test_notices_a_wrong_likelihood(family, monkeypatch):
    if family in OUTCOMES:
        spoiled, case = 0, world(family, "linear", "x + z", monkeypatch)
    else:
        spoiled, case = 1, world("linear", family, "x + z", monkeypatch)
    assert smallest_p_value(case, 600, spoiled) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "covariate", "terms"), [CASES[k] for k in (0, 2, 4, 11)])
def test_censored_draws_keep_the_joint_distribution(outcome, covariate, terms, monkeypatch):
    case = world(outcome, covariate, terms, monkeypatch)
    assert smallest_p_value(case, 1_500, censored=True) > 1e-3
