"""The model that an analysis of long data gets, and what `fit` says of it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from tests.imputing.by_visit.trials import assert_kept_and_filled, by_subject, impute, trial

FULL, MADE = trial(160)
RNG = np.random.default_rng(7)
FULL = FULL.assign(
    sex=by_subject(FULL, RNG.integers(2, size=160)),
    centre=(FULL["id"] - 1) // 8,
    month=FULL["week"] / 4,
    pulse=RNG.normal(size=len(FULL)),
)
DATA = FULL[MADE].reset_index(drop=True)
HOLED = DATA.assign(baseline=DATA["baseline"].mask(DATA["id"] % 5 == 0))


@pytest.fixture(scope="module")
def general():
    return impute(DATA)


def warned(imp, formula, family="linear", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        notes = jm.fit(imp, formula, family, **options).notes
    return {note.code: note for note in notes if note.warning or note.code == "subgroup"}


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("score ~ arm + baseline", {"subset": "week == 12"}),
        ("score ~ arm + baseline", {"subset": "month == 3"}),
        ("score ~ (arm + baseline) * C(week) + (1 | id)", {}),
        ("score ~ arm * (month + I(month**2)) + (1 + month | id)", {}),
        ("score ~ arm * C(week)", {"groups": "id", "cov_type": "cluster"}),
    ],
)
def test_terms_in_time_draw_no_warning(general, formula, options):
    assert not warned(general, formula, **options)


@pytest.mark.parametrize(
    ("formula", "code"),
    [
        ("score ~ arm * sex * C(week) + (1 | id)", "term_not_reflected"),
        ("score ~ arm + pulse + (1 + pulse | id)", "slope_not_reflected"),
        ("score ~ arm + (1 | centre)", "groups_ignored"),
    ],
)
def test_what_the_model_lacks_is_warned_of(general, formula, code):
    assert list(warned(general, formula)) == [code]


def test_the_remedy_keeps_the_visits_unless_a_slope_needs_random_effects(general):
    formula = "score ~ arm * sex * C(week) + (1 | id)"
    advice = warned(general, formula)["term_not_reflected"]
    assert f"analysis={formula!r}, family='linear', subject='id', time='week')" in advice
    assert not warned(impute(DATA, analysis=formula, family="linear"), formula)
    advice = warned(general, "score ~ pulse + (1 + pulse | id)")["slope_not_reflected"]
    assert "subject='id')" in advice


def test_a_subgroup_at_one_visit_is_still_pointed_out(general):
    found = warned(general, "score ~ arm", subset="week == 12 and sex == 1")
    assert found["subgroup"].columns == ("sex",)


def test_main_effects_at_each_visit_need_no_special_model():
    imp = impute(HOLED, analysis="score ~ arm * C(week) + baseline + (1 | id)", family="linear")
    assert imp.model == impute(HOLED).model
    imp = impute(HOLED, analysis="score ~ arm * week + (1 | centre)", family="linear")
    assert imp.design == jm.Clustered("centre")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("score ~ arm * baseline * C(week) + pulse + (1 | id)", "linear"),
        ("log(score) ~ I(baseline**2) + arm:month + pulse:sex + (1 + arm | centre)", "linear"),
        ("change ~ arm * baseline", "linear"),
        ("high ~ arm * baseline + week", "logistic"),
        ("count ~ arm * baseline + offset(log(week))", "poisson"),
    ],
)
def test_products_get_a_regression_at_every_visit(formula, family):
    made = {
        "change": HOLED["score"] - HOLED["baseline"],
        "high": 1.0 * (HOLED["score"] + np.random.default_rng(0).normal(0, 6, len(HOLED)) > 46),
        "count": np.random.default_rng(0).poisson(HOLED["score"] / 10),
    }
    data = HOLED.assign(**{k: v for k, v in made.items() if formula.startswith(k)})
    imp = impute(data, analysis=formula, family=family)
    assert isinstance(imp.model, jm.Factored)
    assert_kept_and_filled(data, imp)
    assert not warned(imp, formula, family)


@pytest.mark.slow
def test_named_compatible_models_take_the_long_formula():
    formula = "score ~ arm * sex * week + baseline"
    for model in (jm.SMCFCS(formula, "linear"), jm.Factored(formula, "linear")):
        imp = impute(HOLED, model)
        assert_kept_and_filled(HOLED, imp)
        assert not warned(imp, formula, groups="id", cov_type="cluster")
    with pytest.raises(jm.SpecificationError, match=r"Use jm\.Factored"):
        impute(HOLED, jm.SMCFCS("score ~ arm * baseline", "linear"))


@pytest.mark.slow
def test_a_subjects_outcome_has_the_terms_of_every_visit():
    rng = np.random.default_rng(1)
    data = DATA.assign(
        years=by_subject(DATA, rng.exponential(size=160)),
        died=by_subject(DATA, rng.integers(2, size=160)),
    )
    formula = "Surv(years, died) ~ score + arm"
    imp = impute(data, analysis=formula, family="cox")
    assert "`score[2]` + arm + `score[4]`" in str(imp.model)
    assert not warned(imp, formula, "cox", subset="week == 8")


def modified_trial(rng, binary, n=3000):
    """The effect depends on a baseline value, of which a third is missing, more at later visits."""
    arm, x, visit = np.arange(n) % 2, rng.normal(size=n), np.arange(3)
    noise = rng.multivariate_normal(np.zeros(3), 0.7 ** abs(visit[:, None] - visit), n)
    y = np.outer(arm * x, 0.6 + 0.3 * visit) + noise
    y = 1.0 * (y > 0) if binary else y
    left = np.cumsum(rng.random((n, 2)) < expit(y[:, :2] - 1.5), axis=1) > 0
    columns = {"id": np.arange(n), "arm": arm, "x": x}
    full = pd.DataFrame({k: v.repeat(3) for k, v in columns.items()})
    full = full.assign(week=np.tile(visit, n), y=y.ravel())
    data = full.assign(x=np.where(rng.random(n) < 1 / 3, np.nan, x).repeat(3))
    return full, data[np.c_[np.ones(n, bool), ~left].ravel()]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_a_product_is_recovered_at_the_first_visit_and_the_last(family):
    rng, shifts = np.random.default_rng(1), []
    for seed in range(16):
        full, data = modified_trial(rng, family == "logistic")
        imp = impute(data, analysis="y ~ arm * x", family=family, m=4, warmup=40, thin=8, seed=seed)
        for subset in ("week == 0", "week == 2"):
            fits = (jm.fit(one, "y ~ arm * x", family, subset=subset) for one in (imp, [full] * 2))
            ours, theirs = (jm.pool(one).table["estimate"]["arm:x"] for one in fits)
            shifts.append(ours / theirs - 1)
    shifts = np.reshape(shifts, (-1, 2))
    errors = shifts.std(axis=0, ddof=1) / np.sqrt(len(shifts))
    assert (errors < 0.03).all()
    assert (np.abs(shifts.mean(axis=0)) < 3.5 * errors).all()
