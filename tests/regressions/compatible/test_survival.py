import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit, logsumexp

import jointmi as jm
from examples.studies.factored import CAUSES, competing_risks
from tests.analysis.heard import codes, heard, impute
from tests.regressions.helpers import assert_mean
from tests.regressions.worlds import World

MISSING = [0, 3, 8, 13]


def small():
    """Two strata, tied times and delayed entry."""
    rng = np.random.default_rng(1)
    x = 1.0 * (rng.random(18) < 0.5)
    t = np.ceil(5 * rng.exponential(np.exp(-1.5 * x)))
    data = pd.DataFrame({"x": x, "t": t, "d": 1 * (rng.random(18) < 0.8), "s": np.arange(18) % 2})
    data["entry"] = np.floor(t * rng.random(18) ** 2)
    data.loc[MISSING, "x"] = np.nan
    return data


def exact_posterior(data, sd):
    """Return E(β), E(β²) and each missing value's mean, by enumerating those and a grid of β.

    The baseline hazard integrates out to Breslow's partial likelihood. x has the other covariates,
    of which there are none, as its predictors.
    """
    beta, alpha = np.linspace(-8 * sd, 8 * sd, 4001), np.linspace(-12, 12, 2001)
    t, entry, s = (data[k].to_numpy() for k in ("t", "entry", "s"))
    fills, logs = np.array(list(itertools.product([0, 1], repeat=len(MISSING)))), []
    for fill in fills:
        x = data["x"].to_numpy(copy=True)
        x[MISSING] = fill
        margin = x.sum() * log_expit(alpha) + (1 - x).sum() * log_expit(-alpha)
        log = logsumexp(margin - 0.5 * (alpha / 10) ** 2) - 0.5 * (beta / sd) ** 2
        for i in np.flatnonzero(data["d"]):
            at_risk = (entry < t[i]) & (t >= t[i]) & (s == s[i])
            log = log + beta * x[i] - logsumexp(np.outer(beta, x[at_risk]), axis=1)
        logs.append(log)
    weights = np.exp(logs - logsumexp(logs))
    return np.r_[weights.sum(0) @ beta, weights.sum(0) @ beta**2, weights.sum(1) @ fills]


def test_cox_draws_follow_the_exact_posterior(monkeypatch):
    data = small()
    model = jm.Factored(
        "Surv(entry, t, d) ~ x + strata(s)", "cox", models={"x": ("x ~ 1", "logistic")}
    )
    world = World(data, model, monkeypatch)
    sd = abs(world.assembly.equations[0].basis.whitening[1, 1]) * 2.5
    world.chain.advance([-1] * 100)
    _, cells, parameters = world.chain.advance([0] * 100_000)
    beta = world.chain.sampler.label(parameters[None])["coefficient"].to_numpy().ravel()
    batches = np.c_[beta, beta**2, cells].reshape(200, -1, 6).mean(axis=1)
    assert_mean(batches, exact_posterior(data, sd))


def test_the_default_models_each_cause_and_is_saved(tmp_path):
    data = competing_risks(np.random.default_rng(2), 300).data
    assert codes(impute(data), CAUSES[0], "cox") == ["cox_not_reflected"]
    impute(data, analysis=CAUSES[0], family="cox").save(tmp_path / "causes.nc")
    imp = jm.load(tmp_path / "causes.nc")
    assert imp.trace.sizes["term"] == 4
    assert [codes(imp, formula, "cox") for formula in CAUSES] == [[], []]
    assert codes(imp, "Surv(t, cause > 0) ~ x + z", "cox") == ["other_analysis"]


def test_missing_values_in_a_survival_outcome_are_filled_with_a_note():
    data = competing_risks(np.random.default_rng(3), 300).data
    data = data.assign(cause=1.0 * (data["cause"] == 1))
    data.loc[:19, "t"] = data.loc[15:29, "cause"] = np.nan
    imp = impute(data, analysis="Surv(t, cause) ~ x + z", family="cox")
    assert "survival_gaps" in [note.code for note in imp.notes]
    assert imp.long()["t"].min() > 0
    assert set(imp.long()["cause"]) == {0, 1}


def test_strata_with_missing_are_refused_and_the_default_says_so():
    data = small().assign(s=lambda d: d["s"].mask(d.index == 1))
    formula = "Surv(t, d) ~ x + strata(s)"
    with pytest.raises(jm.SpecificationError, match="strata 's' have missing values"):
        jm.impute(data, jm.Factored(formula, "cox"))
    notes = heard(jm.impute, data, analysis=formula, family="cox", m=2, warmup=2, thin=1)[1]
    assert "no_compatible_model" in [note.code for note in notes]
