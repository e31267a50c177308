"""The generators, against the equations of the papers."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from jointmi.datasets import categorical_study, cohort_study, epic_study, matched_study
from jointmi.pooling import single_fit_table

LIMIT = 4  # standard errors


def assert_near(estimates, errors, expected):
    distance = np.abs(np.asarray(estimates) - expected) / np.asarray(errors)
    assert (distance < LIMIT).all(), distance


def assert_regression(model, y, columns, expected):
    x = sm.add_constant(np.column_stack(columns).astype(float))
    result = model(np.asarray(y, float), x).fit(disp=0)
    free = np.isnan(expected)
    assert_near(result.params[~free], result.bse[~free], np.array(expected)[~free])
    return result


def assert_mean(values, expected):
    assert_near(np.mean(values), np.std(values) / np.sqrt(len(values)), expected)


@pytest.mark.parametrize("scenario", ["main", "interaction", "lognormal"])
@pytest.mark.parametrize(("controls", "cases"), [(1, 1), ([1, 4], [1, 2])])
def test_matched_study_has_the_stated_log_odds_ratios(scenario, controls, cases):
    data = matched_study(12_000, controls, cases=cases, rate=0, scenario=scenario, seed=1)
    table = single_fit_table(jm.fit([data], "d ~ xcat + xconA + xconB", "clogit", groups="set"))
    assert_near(table["estimate"], table["std_error"], [5 / 12, 1 / 3, 1 / 3])
    sets = data.groupby("set")
    assert (sets[["scat", "scon"]].nunique() == 1).all(axis=None)
    assert set(sets["d"].sum()) == set(np.atleast_1d(cases))
    assert set(sets.size() - sets["d"].sum()) == set(np.atleast_1d(controls))


@pytest.mark.parametrize(("scenario", "product"), [("main", 0), ("interaction", 0.5)])
def test_matched_study_follows_the_papers_equations(scenario, product):
    s = matched_study(15_000, rate=0, scenario=scenario, seed=2)
    assert_mean(s.scat[s.d == 1], 0.6)
    assert_mean(s.scon[s.d == 1] ** 2, 1)
    assert_regression(sm.Logit, s.xcat, [s.scat, s.scon, s.d], [-2.5, 0.5, 0.5, 0.75])
    columns, expected = [s.xcat, s.scat, s.scon, s.d, s.scat * s.scon], [0, *[0.5] * 4, product]
    a, b = (assert_regression(sm.OLS, y, columns, expected).resid for y in (s.xconA, s.xconB))
    for values, moment in ((a * a, 1), (b * b, 1), (a * b, 0.5)):
        assert_mean(values, moment)


def test_lognormal_cases_are_those_of_the_papers_population():
    rng, n = np.random.default_rng(3), 200_000
    scat, scon = rng.integers(2, size=n), rng.normal(size=n)
    xcat = rng.logistic(size=n) < -2.5 + 0.5 * (scat + scon)
    skewed = np.exp(rng.multivariate_normal([0, 0], [[1, 0.169], [0.169, 1]], n))
    assert_mean((skewed - np.exp(0.5)).prod(axis=1), 0.5)
    xcon = 0.5 * (xcat + scat + scon)[:, None] + skewed
    d = rng.logistic(size=n) < -4.68 + 0.25 * (scat + scon) + 5 / 12 * xcat + xcon.sum(axis=1) / 3
    theirs = pd.DataFrame({"scat": scat, "scon": scon, "xcat": xcat * 1.0, "xconA": xcon[:, 0]})[d]
    ours = matched_study(8_000, rate=0, scenario="lognormal", seed=4).query("d == 1")[list(theirs)]
    assert_near(ours.mean(), np.hypot(ours.sem(), theirs.sem()), theirs.mean().to_numpy())


@pytest.mark.parametrize(
    ("mechanism", "slope", "product"), [("MCAR", 0, 0), ("MAR-A", 0.25, 0), ("MAR-B", 0.25, 0.25)]
)
def test_missingness_follows_its_mechanism(mechanism, slope, product):
    s = matched_study(10_000, mechanism=mechanism, rate=0.1, seed=5)
    for missing in (s.xcat.isna(), s.xconA.isna()):
        assert_mean(missing, 0.1)
        columns = [s.xconB, s.scat, s.scon, s.d, s.xconB * s.d]
        assert_regression(sm.Logit, missing, columns, [np.nan, *[slope] * 4, product])


@pytest.mark.parametrize(
    ("levels", "kind", "outcome"),
    [(3, "nominal", "binary"), (4, "ordinal", "binary"), (6, "nominal", "continuous")],
)
def test_categorical_study_has_the_stated_coefficients(levels, kind, outcome):
    study = partial(categorical_study, 30_000, levels, kind=kind, outcome=outcome, seed=6)
    data, slopes = study(rate=0), [0.3, -0.2] * 4 + [0.3]
    columns = [data.filter(like="x"), pd.get_dummies(data.z, drop_first=True)]
    expected = [-2, *slopes, *(0.25 * np.arange(1, levels))]
    assert_regression(sm.Logit if outcome == "binary" else sm.OLS, data.y, columns, expected)
    assert data.z.cat.ordered == (kind == "ordinal")
    assert_mean(data.z == "a", 1 / levels)
    score = (data.filter(like="x") @ slopes).groupby(data.z, observed=True).mean()
    assert score.is_monotonic_decreasing == (kind == "ordinal")
    missing = study(rate=0.3).z.isna()
    assert_mean(missing, 0.3)
    tilt = [np.nan, 0.25, 0.25, 0.75 if outcome == "binary" else 0.15, 0]
    assert_regression(sm.Logit, missing, [data.x1, data.x2, data.y, data.z.cat.codes], tilt)


@pytest.mark.parametrize(
    "generate",
    [categorical_study, matched_study, partial(matched_study, scenario="lognormal")],
)
def test_rate_zero_gives_the_same_study_complete(generate):
    data, truth = generate(200, seed=7), generate(200, rate=0, seed=7)
    assert truth.notna().all(axis=None)
    assert jm.Amputation(data, truth).mask.any(axis=None)


@pytest.mark.parametrize("generate", [categorical_study, cohort_study, epic_study, matched_study])
def test_a_seed_or_its_generator_repeats_a_study(generate):
    assert generate(50, seed=1).equals(generate(50, seed=np.random.default_rng(1)))
    assert not generate(50, seed=1).equals(generate(50, seed=2))


def test_the_case_studies_have_their_papers_shapes():
    epic, cohort = epic_study(seed=1), cohort_study(seed=1)
    assert epic.filter(like="cat").nunique().tolist() == [3, 4, 6, 4, 2]
    assert_mean(epic.isna().any(axis=1), 0.21)
    assert_mean(cohort["nominal"].isna(), 0.146)
    assert_mean(cohort.isna().any(axis=1), 0.45)


def test_the_endometrial_study_has_its_real_missing_values():
    missing = jm.datasets.endometrial().isna().sum()
    assert missing[missing > 0].to_dict() == {"ob": 50, "dur": 17, "duration": 17, "cest": 8}


@pytest.mark.parametrize(
    ("generate", "options", "message"),
    [
        (matched_study, {"rate": 25}, "rate must be at least 0 and under 1, not 25"),
        (matched_study, {"rate": "0.1"}, "rate must be"),
        (matched_study, {"mechanism": "MAR-b"}, "Did you mean 'MAR-B'"),
        (matched_study, {"controls": []}, "controls must be a whole number"),
        (categorical_study, {"levels": 7}, "Choose from 3, 4, 5, 6"),
        (categorical_study, {"outcome": "linear"}, "Unknown outcome"),
    ],
)
def test_bad_options_are_refused(generate, options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        generate(**options)
