import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import jointmi as jm
from tests.analysis.heard import advised, codes, heard, impute
from tests.analysis.imputed import hot_deck, with_missing

OUTCOMES = {"linear": "y", "logistic": "b", "poisson": "k", "cox": "Surv(t, b)"}


def study(effect, n=900, seed=0):
    """The slope of x is 1 under 55 years of age, and `effect` above."""
    rng = np.random.default_rng(seed)
    age, x, z = rng.integers(30, 80, n), rng.normal(size=n), rng.normal(size=n)
    index = np.where(age >= 55, effect, 1) * x + 0.3 * z + (age - 55) / 50
    columns = {"age": age, "stage": np.where(age >= 55, "late", "early"), "x": x, "z": z}
    columns |= {"y": index + rng.normal(size=n), "b": 1 * (rng.random(n) < expit(index))}
    columns |= {"k": rng.poisson(np.exp(index / 2)), "t": rng.exponential(np.exp(-index))}
    return pd.DataFrame(columns)


def said(*arguments, **options):
    notes = heard(jm.fit, *arguments, **options)[0].notes
    return [note.code for note in notes if note.code.startswith("subgroup")]


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize(("effect", "code"), [(0, "subgroup_differs"), (1, "subgroup")])
def test_it_is_a_warning_only_where_the_groups_differ(family, effect, code):
    imp = hot_deck(with_missing(study(effect), "x"), 2, reflects="lines")
    assert said(imp, f"{OUTCOMES[family]} ~ x + z", family, subset="stage == 'late'") == [code]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "subset", "missing", "remedy"),
    [
        ("stage", "stage == 'late'", "x", "by='stage'"),
        ("stage", "stage != 'early'", "y", "by='stage'"),
        ("age", "age >= 55 & age < 99", "x", "analysis="),
        ("stage", "stage == 'late'", "x stage", "analysis="),
    ],
)
def test_the_remedy_gives_the_subset_its_own_effect(columns, subset, missing, remedy):
    full = study(0, 5000)[["x", "y", columns]]
    rng, run = np.random.default_rng(1), {"m": 40, "warmup": 30, "thin": 3}
    data = full.assign(**{k: full[k].mask(rng.random(len(full)) < 0.4) for k in missing.split()})
    before, (note,) = heard(jm.fit, impute(data, **run), "y ~ x", "linear", subset=subset)
    assert (note.columns, remedy in note) == ((columns,), True)
    again = impute(data, **run | advised(note))
    after, warned = heard(jm.fit, again, "y ~ x", "linear", subset=subset)
    assert not warned
    right = jm.pool(jm.fit([full] * 2, "y ~ x", "linear", subset=subset)).table.loc["x"]
    errors = [abs(jm.pool(f).table["estimate"]["x"] - right["estimate"]) for f in (before, after)]
    lost = np.sqrt(jm.pool(after).table["between"]["x"])  # how far the full data's may lie
    assert errors[1] < 3 * lost < errors[0]


def test_matched_sets_use_the_values_whose_partner_is_missing():
    rng, row = np.random.default_rng(2), np.arange(2400)
    data = pd.DataFrame({"set": row // 2, "d": row % 2, "site": row // 2 % 3})
    data["x"] = rng.normal(0.7 * data["d"] * (data["site"] > 0))
    data["x"] = data["x"].mask(rng.random(row.size) < 0.4)
    design = jm.Matched("set", case="d")
    imp = hot_deck(data, 2, design, reflects="lines", groups="set", matching="set")
    assert codes(imp, "d ~ x", "clogit", subset="site == 0") == ["subgroup_differs"]


def test_a_function_that_chooses_its_own_rows():
    imp = hot_deck(with_missing(study(0), "x"), 2, reflects="lines")
    assert said(imp, lambda f: smf.ols("y ~ x", f[f["stage"] == "late"]).fit()) == [
        "subgroup_differs"
    ]
    assert said(imp, lambda f: smf.ols("y ~ x", f).fit()) == []
    given = said(imp, lambda f: smf.ols("y ~ x", f).fit(), subset="age >= 55")
    assert given == ["subgroup_differs"]


def test_only_differences_that_imputation_ignored_count():
    data, linear = with_missing(study(0), "x"), ("y ~ x", "linear")
    by_stage = hot_deck(data, 2, reflects="lines", by="stage")
    assert said(by_stage, *linear, subset="age >= 55") == []
    assert said(by_stage, *linear, subset="age >= 65") == ["subgroup"]
    for built, expected in [("y ~ x * stage", []), ("y ~ x + z * stage", ["subgroup_differs"])]:
        imp = hot_deck(data, 2, reflects="analysis", formula=built, family="linear")
        assert said(imp, *linear, subset="stage == 'late'") == expected
    few = hot_deck(data.fillna(study(0)[20:]), 2, reflects="lines")
    assert said(few, *linear, subset="age >= 55") == ["subgroup"]


def test_selection_on_the_outcome_is_no_difference():
    data = study(1, 4000)
    lost = np.random.default_rng(1).random(4000) < expit(3 * data["y"]) * (data["age"] >= 55)
    imp = hot_deck(data.assign(x=data["x"].mask(lost))[["x", "y", "stage"]], 2, reflects="lines")
    for subset in ["stage == 'late'", "y > 0"]:
        assert said(imp, "y ~ x", "linear", subset=subset) == ["subgroup"]


@pytest.mark.slow
def test_groups_formed_after_imputing():
    data = with_missing(study(1, 120), "x")[["x", "z", "b"]]
    imp = impute(data).assign(pair=lambda f: f["x"].rank() // 4, block=lambda f: f["z"].rank() // 4)
    fits, warned = heard(jm.fit, imp, "b ~ x + strata(pair)", "clogit")
    assert not warned
    assert "groups_formed_later" in [note.code for note in fits.notes]
    (note,) = heard(jm.fit, imp, "b ~ x + strata(block)", "clogit")[1]
    assert "after adding 'block' to the data" in note
    again = impute(data.assign(block=imp.data["block"]), **advised(note))
    assert codes(again, "b ~ x + strata(block)", "clogit") == []


def test_a_design_is_advised_only_for_rows_whose_group_is_known():
    data = study(1, 240)[["x", "y"]].assign(ward=np.repeat(list("abcdefgh"), 30))
    data = with_missing(data, "x", "ward")
    (note,) = heard(jm.fit, impute(data), "y ~ x + (1 | ward)", "linear")[1]
    assert "after dropping the rows in which 'ward' is missing" in note
    again = impute(data.dropna(subset="ward"), **advised(note))
    assert codes(again, "y ~ x + (1 | ward)", "linear") == []
