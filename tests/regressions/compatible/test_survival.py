import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit, logsumexp

import jointmi as jm
from examples.studies.factored import CAUSES, competing_risks
from jointmi.regressions.families import cox
from jointmi.regressions.families.cox import risk_slots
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


def log_likelihood(data, eta):
    """Integrate the baseline hazard out, for linear predictors as (..., row).

    Tied events with survivors are grouped, and their jump's integral is Frullani's.
    """
    t, entry, s, d = (data[k].to_numpy() for k in ("t", "entry", "s", "d"))
    risk, total = np.exp(eta), 0.0
    for time, stratum in set(zip(t[d == 1], s[d == 1], strict=True)):
        at_risk = (entry < time) & (t >= time) & (s == stratum)
        events = np.flatnonzero(at_risk & (t == time) & (d == 1))
        if 1 < events.size < at_risk.sum():
            at_risk[events] = False
            survivors = risk[..., at_risk].sum(axis=-1)
            subsets = np.array(list(itertools.product([0, 1], repeat=events.size)))
            parts = np.log1p(risk[..., events] @ subsets.T / survivors[..., None])
            total += np.log(np.maximum(parts @ -((-1.0) ** subsets.sum(axis=1)), 1e-300))
        else:
            total += eta[..., events].sum(-1) - events.size * np.log(risk[..., at_risk].sum(-1))
    return total


def completions(data):
    for fill in itertools.product([0, 1], repeat=len(MISSING)):
        x = data["x"].to_numpy(copy=True)
        x[MISSING] = fill
        yield x


def exact_posterior(data, sd):
    """Return E(β), E(β²) and each missing value's mean, by enumerating those and a grid of β."""
    beta, alpha = np.linspace(-7, 7, 1401), np.linspace(-12, 12, 2001)
    fills, logs = np.array(list(completions(data))), []
    for x in fills:
        margin = x.sum() * log_expit(alpha) + (1 - x).sum() * log_expit(-alpha)
        log = logsumexp(margin - 0.5 * (alpha / 10) ** 2) - 0.5 * (beta / sd) ** 2
        logs.append(log + log_likelihood(data, np.outer(beta, x)))
    weights = np.exp(logs - logsumexp(logs))
    return np.r_[
        weights.sum(0) @ beta, weights.sum(0) @ beta**2, weights.sum(1) @ fills[:, MISSING]
    ]


def sampled(data, formula, monkeypatch):
    """Return the prior SD of β, the trace and the missing values."""
    model = jm.Factored(formula, "cox", models={"x": ("x ~ 1", "logistic")})
    world = World(data, model, monkeypatch)
    world.chain.advance([-1] * 100)
    _, cells, parameters = world.chain.advance([0] * 100_000)
    sd = abs(world.assembly.equations[0].basis.whitening[1, 1]) * 2.5
    return sd, world.chain.sampler.label(parameters[None]).squeeze(), cells


def batches(*values):
    together = np.column_stack(values)
    return together.reshape(200, -1, together.shape[1]).mean(axis=1)


@pytest.mark.parametrize("hamiltonian", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_cox_draws_follow_the_exact_posterior_of_grouped_times(hamiltonian, monkeypatch):
    if hamiltonian:
        monkeypatch.setattr("jointmi.regressions.build.equation._LARGE", 1)
    data = small()
    sd, trace, cells = sampled(data, "Surv(entry, t, d) ~ x + strata(s)", monkeypatch)
    beta = trace["coefficient"].to_numpy()
    assert_mean(batches(beta, beta**2, cells), exact_posterior(data, sd))


def test_that_test_tells_grouped_times_from_breslows(monkeypatch):
    monkeypatch.setattr(cox, "risk_slots", lambda *given: risk_slots(*given) * np.c_[[1, 1, 1, 0]])
    sd, trace, cells = sampled(small(), "Surv(entry, t, d) ~ x + strata(s)", monkeypatch)
    beta = trace["coefficient"].to_numpy()
    with pytest.raises(AssertionError):
        assert_mean(batches(beta, beta**2, cells), exact_posterior(small(), sd))


def exact_with_frailty(data, sd):
    """Return E(β), E(log σ) and each missing value's mean, for two clusters.

    Only the difference δ of their frailties counts. x has random intercepts too, and is summed
    over their prior by Monte Carlo. Both standard deviations are half-t with 3 degrees of freedom.
    """
    rng, g = np.random.default_rng(1), data["g"].to_numpy()
    alpha = rng.normal(0, 2, 400_000)
    logits = alpha + np.abs(rng.standard_t(3, alpha.size)) * rng.standard_normal((2, alpha.size))
    reweighed = stats.norm.logpdf(alpha, 0, 10) - stats.norm.logpdf(alpha, 0, 2)
    up, down = log_expit(logits), log_expit(-logits)
    beta, log_sd = np.linspace(-7, 7, 141), np.linspace(-9, 5, 281)
    edges = np.sinh(np.linspace(-3.2, 3.2, 322))
    delta, spread = 0.5 * (edges[1:] + edges[:-1]), np.exp(log_sd)[:, None]
    prior = np.diff(stats.norm.cdf(edges / (2**0.5 * spread))) * stats.t.pdf(spread, 3) * spread
    fills, logs = np.array(list(completions(data))), []
    for x in fills:
        margin = logsumexp(np.bincount(g, x) @ up + np.bincount(g, 1 - x) @ down + reweighed)
        eta = beta[:, None, None] * x + delta[:, None] * g
        logs.append(margin - 0.5 * (beta[:, None] / sd) ** 2 + log_likelihood(data, eta))
    weights = np.exp(logs - np.max(logs))
    by_sd, weights = prior @ weights.sum(axis=(0, 1)), weights @ prior.sum(axis=0)
    means = [weights.sum(0) @ beta, by_sd @ log_sd, *(weights.sum(1) @ fills[:, MISSING])]
    return np.array(means) / weights.sum()


def test_cox_draws_with_a_frailty_follow_the_exact_posterior(monkeypatch):
    data = small().assign(s=0, g=lambda frame: 1 * (frame["t"] + frame.index % 4 > 4))
    sd, trace, cells = sampled(
        data.drop(columns="s"), "Surv(entry, t, d) ~ x + (1 | g)", monkeypatch
    )
    log_sd = 0.5 * np.log(trace["variance"].to_numpy())
    assert_mean(batches(trace["coefficient"], log_sd, cells), exact_with_frailty(data, sd))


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
