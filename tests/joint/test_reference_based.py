"""Reference-based imputation, against conditional means that are worked out here from the paper."""

import os

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.imputing.by_visit.trials import assert_kept_and_filled, impute, trial

FULL, MADE = trial()
DATA = FULL[MADE].reset_index(drop=True)
JUMP = jm.ReferenceBased("arm", "placebo")

MEANS = {"control": [0, 1, 2, 3], "low": [1, 3, 3, 7], "high": [2, 5, 8, 12]}
SLOPES = np.array([[1.0, 1.5, 2.0, 3.0], [2.0, 0.0, -1.0, 2.0]])
SPREADS = np.array([1.0, 1.5, 2.0, 3.0])
COVARIANCE = np.outer(SPREADS, SPREADS) * 0.7 ** abs(np.subtract.outer(*[np.arange(4)] * 2))


@pytest.fixture(scope="module")
def three_arms():
    """The covariates are incomplete, and out of balance so that adjusting for them matters."""
    rng, n = np.random.default_rng(1), 6000
    arm, made = rng.choice(list(MEANS), n), rng.choice([1, 2, 3, 4, 4, 4], n)
    x = np.c_[rng.normal(arm == "high"), rng.random(n) < np.where(arm == "low", 0.7, 0.3)]
    own = np.array([MEANS[one] for one in arm]) + x @ SLOPES
    y = own + rng.multivariate_normal(np.zeros(4), COVARIANCE, n)
    seen = np.where(rng.random(x.shape) < 0.1, np.nan, x)
    columns = {"id": np.arange(n), "arm": arm, "age": seen[:, 0], "sex": seen[:, 1]}
    long = pd.DataFrame({k: v.repeat(4) for k, v in columns.items()})
    long = long.assign(week=np.tile(np.arange(4), n), y=y.ravel())
    long["y"] = long["y"].where(long["week"] < made.repeat(4))
    return long, arm, made, y, own, MEANS["control"] + x @ SLOPES


@pytest.mark.parametrize("strategy", ["jump", "copy", "increments"])
def test_draws_have_the_papers_conditional_distribution(three_arms, strategy):
    long, arm, made, y, own, reference = three_arms
    imp = impute(long, jm.ReferenceBased("arm", "control", strategy), m=8, warmup=40, thin=5)
    draws = np.array([frame["y"].to_numpy().reshape(-1, 4) for frame in imp])
    for level in MEANS:
        for k in (1, 2, 3):
            rows = (arm == level) & (made == k)
            mean = reference[rows].copy()
            if strategy != "copy":
                mean[:, :k] = own[rows, :k]
            if strategy == "increments":
                mean[:, k:] += (own - reference)[rows, k - 1, None]
            slopes = np.linalg.solve(COVARIANCE[:k, :k], COVARIANCE[:k, k:])
            left = draws[:, rows, k:] - mean[:, k:] - (y[rows, :k] - mean[:, :k]) @ slopes
            spread = np.sqrt(np.diag(COVARIANCE[k:, k:] - COVARIANCE[k:, :k] @ slopes))
            # The noise of the draws, and that of two arms' means from 1,000 subjects each.
            error = np.sqrt(spread**2 / left[..., 0].size + 2 * SPREADS[k:] ** 2 / 1000)
            assert (np.abs(left.mean(axis=(0, 1))) < 4 * error).all()
            np.testing.assert_allclose(left.std(axis=(0, 1)), spread, rtol=0.12)


def test_only_visits_after_leaving_differ_between_strategies():
    skipped = (DATA["week"] == 4) & (DATA["id"] % 5 == 0)
    data = DATA[~skipped].assign(baseline=lambda rows: rows["baseline"].mask(rows["id"] < 9))
    one, other = (impute(data, jm.ReferenceBased("arm", "placebo", s)) for s in ("jump", "copy"))
    assert_kept_and_filled(data, one)
    done = one.complete(1)
    left = done["week"] > done["id"].map(data.groupby("id")["week"].max())
    differs = (done != other.complete(1)).any(axis=1)
    assert differs.equals(left & (done["arm"] == "drug"))


def test_it_combines_with_centres_groups_limits_and_transforms():
    centre = (DATA["id"] - 1) // 10
    data = DATA.assign(centre=centre, beds=np.where(centre == 0, np.nan, centre**2 % 7 + 0.5))
    data["score"] += 30 * (data["arm"] == "drug")
    data["score"] = data["score"].where(data["score"] > 36)
    options = {"censored": {"score": (None, 36)}, "transform": {"score": "log"}}
    for given, more in [
        (data, {"design": jm.Clustered("centre")}),
        (DATA.assign(score=data["score"], half=centre // 6), {"by": "half"}),
    ]:
        imp = impute(given, JUMP, warmup=60, **options, **more)
        assert_kept_and_filled(given, imp, apart=["score_below"])
        drug = imp.complete(0).query("arm == 'drug'").groupby("added_row")["score"].mean()
        assert drug[False] - drug[True] > 20


def test_draws_under_a_floor_are_kept_and_noted():
    imp = impute(DATA.assign(score=(DATA["score"] - 36).clip(lower=0)), JUMP)
    assert imp.long()["score"].min() < 0
    assert "do not cut them off" in next(note for note in imp.notes if note.code == "implausible")


def test_the_summary_says_which_variance_it_shows():
    fits = jm.fit(impute(DATA, JUMP), "score ~ arm", "linear", subset="week == 12")
    text = " ".join(jm.pool(fits).summary().split())
    assert "jump to reference" in text
    assert "Rubin's rules give the information-anchored variance" in text


@pytest.mark.parametrize(
    ("data", "model", "options", "message"),
    [
        (DATA, JUMP, {"time": None}, "with `subject` and `time`"),
        (DATA, jm.ReferenceBased("arm", "Placebo"), {}, "holds 'placebo', 'drug'"),
        (DATA, jm.ReferenceBased("arms", "placebo"), {}, "Did you mean 'arm'"),
        (DATA, jm.ReferenceBased("score", 1), {}, "one value for each subject"),
        (DATA, JUMP, {"by": "arm"}, "neither `by` nor `exclude`"),
        (DATA[DATA["arm"] == "placebo"], JUMP, {}, "two arms or more"),
        (DATA.assign(arm=DATA["arm"].mask(DATA["id"] == 1)), JUMP, {}, "where 'id' is 1\\."),
        (DATA.assign(score=DATA["score"] > 45), JUMP, {}, "continuous measurements"),
        (DATA.assign(week=DATA["week"].map({2: "a", 4: "b", 8: "c", 12: "d"})), JUMP, {}, "order"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, model, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        impute(data, model, **options)


def test_an_unknown_strategy_is_refused():
    with pytest.raises(jm.SpecificationError, match="increments"):
        jm.ReferenceBased("arm", "placebo", "increment")


@pytest.mark.skipif("JOINTMI_ANTIDEPRESSANT" not in os.environ, reason="needs rbmi's example")
@pytest.mark.parametrize(
    ("strategy", "expected"),
    [(None, 2.802), ("jump", 2.126), ("copy", 2.371), ("increments", 2.449)],
)
def test_the_antidepressant_trial(strategy, expected):
    columns = ["PATIENT", "VISIT", "THERAPY", "BASVAL", "CHANGE"]
    data = pd.read_csv(os.environ["JOINTMI_ANTIDEPRESSANT"])[columns]
    model = strategy and jm.ReferenceBased("THERAPY", "PLACEBO", strategy)
    imp = jm.impute(data, model, subject="PATIENT", time="VISIT", m=1000, seed=1)
    fits = jm.fit(imp, "CHANGE ~ THERAPY + BASVAL", "linear", subset="VISIT == 7")
    found = jm.pool(fits).table.loc["THERAPY[T.PLACEBO]"]
    assert abs(found["estimate"] - expected) < 3.5 * found["mc_error"]
