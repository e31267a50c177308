from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from jointmi.analysis.compatibility.nelson_aalen import cumulative_hazard
from jointmi.sampling.imputations import assumptions_of
from tests.analysis.heard import advised, codes, heard, impute
from tests.analysis.imputed import hot_deck, with_missing


def study(n=240):
    rng = np.random.default_rng(0)
    z, x, row = rng.normal(size=n), rng.normal(size=n), np.arange(n)
    columns = {"x": x, "z": z, "y": x + z + rng.normal(size=n), "d": 1 * (row % 3 == 0)}
    columns |= {"set": row // 3, "ward": row // 12, "k": rng.integers(1, 4, n).astype(float)}
    columns |= {"count": rng.poisson(np.exp(x / 2)), "b": 1 * (rng.random(n) < expit(x))}
    return pd.DataFrame(columns | {"t": np.ceil(30 * rng.exponential(np.exp(-x)))})


DATA = study()
MODELS = [jm.Normal(), jm.LatentNormal(), jm.GeneralLocation(), jm.FCS(), jm.FCS("pmm")]
every_model = pytest.mark.parametrize("model", MODELS, ids=str)


def incomplete(names, *missing):
    return with_missing(DATA[names.split()], *(missing or ["x"]))


def the_warning(code, *arguments, **options):
    fits, (note,) = heard(jm.fit, *arguments, **options)
    assert note.code == code
    assert note in fits.notes
    return note


@every_model
@pytest.mark.parametrize(
    ("formula", "family", "groups"), [("d ~ x + z", "clogit", "set"), ("y ~ x", "mixed", "ward")]
)
def test_groups_that_imputation_ignored(model, formula, family, groups):
    data = incomplete(f"x z y d {groups}")
    imp = impute(data, model, exclude=groups)
    note = the_warning("groups_ignored", imp, formula, family, groups=groups)
    assert note.columns == (groups, "x")
    assert codes(impute(data, model, **advised(note)), formula, family) == []
    assert codes(imp, formula.replace("x", "z"), family, groups=groups) == []


@pytest.mark.parametrize("matching", ["set", "variables", "both"])
def test_other_groups_are_warned_of_but_not_the_same_renamed(matching):
    data = incomplete("x y d set ward").assign(name=lambda f: "s" + (99 - f["set"]).astype(str))
    imp = hot_deck(data, reflects="lines", groups="set", matching=matching)
    assert codes(imp, "y ~ x", "mixed", groups="ward") == ["groups_ignored"]
    assert codes(imp, "d ~ x", "clogit", groups="name") == []


def test_a_clustered_sandwich_warns_only_of_an_imputed_outcome():
    imp = impute(incomplete("x y ward", "x", "y"), jm.Normal(), exclude="ward")
    options = {"groups": "ward", "cov_type": "cluster"}
    assert codes(imp, "y ~ x", "linear", **options) == ["groups_ignored"]
    fits, warned = heard(jm.fit, imp, "y ~ x", "linear", drop_imputed_outcome=True, **options)
    assert not warned
    assert "groups_only_in_errors" in [note.code for note in fits.notes]


@pytest.mark.parametrize("method", [None, "pmm"])
@pytest.mark.parametrize(
    ("predictors", "columns"),
    [({"x": "z"}, ("x", "y")), ({"x": "y"}, ("x", "z")), ({"y": []}, ("y", "x", "z"))],
)
def test_predictors_that_omit_a_column_of_the_analysis(method, predictors, columns):
    data = incomplete("x y z k", "x", "y")
    imp = impute(data, jm.FCS(method, predictors=predictors))
    note = the_warning("predictors_omitted", imp, "y ~ x + z", "linear")
    assert note.columns == columns
    assert codes(impute(data, **advised(note)), "y ~ x + z", "linear") == []


@every_model
def test_columns_that_cannot_predict_are_not_missed(model):
    data = incomplete("x y d set ward").assign(one=1.0)
    design = jm.Matched("set", case="d", on="ward")
    imp = impute(data, replace(model, matching="set"), design=design)
    assert codes(imp, "y ~ x + ward + set + offset(one)", "linear") == []


def test_a_derived_column_is_not_missed_among_its_inputs_predictors():
    data = incomplete("x y").assign(square=lambda f: f["x"] ** 2)
    imp = impute(data, jm.FCS(derived={"square": lambda f: f["x"] ** 2}))
    assert codes(imp, "y ~ x + square", "linear") == []


SURVIVAL = incomplete("x z t b").assign(
    start=lambda f: np.floor(f["t"] * (DATA["k"] - 1) / 3),
    state=lambda f: f["b"].map({0: "alive", 1: "dead"}),
)


@pytest.mark.parametrize(
    ("model", "outcome", "extra"),
    [
        *((model, "Surv(t, b)", ["b"]) for model in MODELS),
        (jm.FCS(), "Surv(start, t, b)", ["start", "b"]),
        (jm.Normal(), "Surv(I(t / 7), state == 'dead')", ["state"]),
    ],
    ids=str,
)
def test_cox_advice_runs_and_a_hazard_column_leaves_a_note(model, outcome, extra):
    data, formula = SURVIVAL[["x", "z", "t", *extra]].copy(), f"{outcome} ~ x + z"
    note = the_warning("cox_not_reflected", impute(data, model), formula, "cox")
    assert note.columns == ("x",)
    assert codes(impute(data, **advised(note)), formula, "cox") == []
    entry = data["start"] if "start" in data else 0 * data["t"]
    data["hazard"] = cumulative_hazard(np.column_stack([entry, data["t"], SURVIVAL["b"]]))
    for exclude in [(), "t"]:
        fits, warned = heard(jm.fit, impute(data, model, exclude=exclude), formula, "cox")
        assert not warned
        assert "cox_approximate" in [note.code for note in fits.notes]
    assert codes(impute(data, model, exclude="hazard"), formula, "cox") == ["cox_not_reflected"]


def test_cox_is_quiet_on_complete_covariates_and_misses_the_event():
    data = SURVIVAL[["x", "z", "t", "b"]]
    assert codes(impute(data, jm.Normal()), "Surv(t, b) ~ z", "cox") == []
    data = data.assign(h=cumulative_hazard(np.column_stack([0 * data["t"], data["t"], data["b"]])))
    imp = impute(data, jm.FCS(predictors={"x": ["h"]}))
    assert the_warning("predictors_omitted", imp, "Surv(t, b) ~ x", "cox").columns == ("x", "b")


@pytest.mark.parametrize(
    ("formula", "family"),
    [("y ~ x * z", "linear"), ("b ~ x", "linear"), ("count ~ x", "poisson"), ("d ~ x", "probit")],
)
def test_another_analysis_than_smcfcs_was_given(formula, family):
    data = incomplete("x z y b d count")
    imp = impute(data, jm.SMCFCS("b ~ x * z", "logistic"))
    note = the_warning("other_analysis", imp, formula, family)
    assert note.columns == (formula.split()[0], "x")
    assert codes(impute(data, **advised(note)), formula, family) == []
    assert codes(imp, "I(b == 1) ~ z * x", "probit") == []


@pytest.mark.parametrize(
    ("formula", "family", "design", "missing"),
    [
        ("y ~ x * z", "linear", None, "x"),
        ("b ~ I(x**2)", "probit", None, "x"),
        ("d ~ x * z", "clogit", jm.Matched("set", case="d"), "x"),
        ("d ~ x * z", "clogit", jm.Clustered("set"), "x"),
        ("count ~ x * z", "poisson", None, "x"),
        ("y ~ x * z", "mixed", jm.Clustered("set"), "x"),
        ("y ~ I(x - x.mean()) * z", "linear", None, "x"),
        ("exp(y) ~ x * z", "linear", None, "y"),
    ],
)
def test_the_advice_for_a_curve_runs_in_every_family(formula, family, design, missing):
    data = incomplete("x z y b d count set", missing)
    note = the_warning("term_not_reflected", impute(data, jm.FCS(), design=design), formula, family)
    keywords = {"design": design} | advised(note)
    if isinstance(keywords.get("model"), jm.FCS):
        pytest.importorskip("sklearn")
    assert codes(impute(data, **keywords), formula, family) == []


@pytest.mark.parametrize("model", MODELS[:4], ids=str)
def test_fractions_used_as_levels(model):
    data = incomplete("k y z", "k")
    imp = impute(data, model, kinds={"k": "continuous"})
    for term in ["I(k == 1)", "I(2 != k)", "I(k.isin([1, 3]))", "I(k >= 2)", "I(k.between(2, 3))"]:
        note = the_warning("fractions_as_levels", imp, f"y ~ {term}", "linear")
        assert note.columns == ("k",)
    assert codes(imp, "I(k == 3) ~ z", "logistic") == ["fractions_as_levels"]
    assert codes(imp, "y ~ C(k)", "linear")[0] == "fractions_as_levels"
    assert codes(imp, "y ~ k + I(k > 1.5) + I(z > 0)", "linear") == []
    assert codes(impute(data, model, **advised(note)), "y ~ C(k)", "linear") == []


def test_hundreds_of_fractions_are_refused_as_levels():
    data = incomplete("k y", "k")
    with pytest.raises(jm.DataError, match="kinds") as error:
        jm.fit(impute(data, jm.Normal(), m=8, kinds={"k": "continuous"}), "y ~ C(k)", "linear")
    assert codes(impute(data, **advised(str(error.value))), "y ~ C(k)", "linear") == []


def test_a_heap_that_imputed_values_miss():
    data = incomplete("x y").assign(x=lambda f: f["x"].clip(lower=0))
    imp = impute(data, jm.Normal())
    note = the_warning("fractions_as_levels", imp, "y ~ x + I(x == 0)", "linear")
    assert codes(impute(data, **advised(note)), "y ~ x + I(x == 0)", "linear") == []


def graded(effects, n=800):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    grade = np.digitize(0.4 * z + rng.normal(size=n), [-0.8, 0, 0.8])
    y = np.array(effects)[grade] + z + rng.normal(size=n)
    return with_missing(pd.DataFrame({"y": y, "z": z, "grade": grade}), "grade")


@pytest.mark.parametrize(
    ("model", "kind", "term"),
    [
        (jm.LatentNormal(), "category", "grade"),
        (jm.FCS(), "category", "grade"),
        (jm.FCS("pmm"), "category", "grade"),
        (jm.FCS({"grade": "polr"}), "ordinal", "I(grade == 1)"),
        (jm.LatentNormal(), "ordinal", "C(grade)"),
        (jm.FCS("pmm"), "continuous", "C(grade)"),
    ],
    ids=str,
)
def test_an_order_is_warned_of_only_where_observed_rows_deny_it(model, kind, term):
    def imputed(effects, **keywords):
        data = graded(effects)
        if kind == "category":
            data["grade"] = pd.Categorical(data["grade"], ordered=True)
        kinds = None if kind == "category" else {"grade": kind}
        return impute(data, **{"model": model, "kinds": kinds} | keywords)

    bent, formula = [0, -1, -1, 0.3], f"y ~ z + {term}"
    note = the_warning("order_not_reflected", imputed(bent), formula, "linear")
    assert note.columns == ("grade",)
    assert codes(imputed(bent, **advised(note)), formula, "linear") == []
    fits, warned = heard(jm.fit, imputed([0, 0.5, 1, 1.5]), formula, "linear")
    assert not warned
    assert "order_assumed" in [note.code for note in fits.notes]
    if kind != "category":
        assert codes(imputed(bent), "y ~ z + grade", "linear") == []


def test_a_few_missing_values_along_a_wrong_order_do_no_harm():
    data = graded([0, -1, -1, 0.3])
    data = data[data["grade"].notna() | (data.index < 10)]
    imp = impute(data, jm.LatentNormal(), kinds={"grade": "ordinal"})
    assert codes(imp, "y ~ z + C(grade)", "linear") == []


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("d ~ x * z", "clogit", {"groups": "set"}),
        ("y ~ C(k)", "mixed", {"groups": "ward"}),
        ("y ~ x", "linear", {"groups": "ward", "cov_type": "cluster"}),
        ("Surv(t, b) ~ x", "cox", {}),
    ],
)
def test_an_unknown_record_gives_no_warning(formula, family, options):
    assert codes(hot_deck(with_missing(DATA, "x", "k", "y")), formula, family, **options) == []


def test_an_unknown_family_is_not_another_family():
    imp = impute(incomplete("x b"), jm.SMCFCS("b ~ x", "logistic"))
    old = replace(imp, _assumptions=replace(assumptions_of(imp), family=None))
    assert (codes(imp, "b ~ x", "linear"), codes(old, "b ~ x", "linear")) == (
        ["other_analysis"],
        [],
    )


def test_the_first_example_gives_no_warning():
    data = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
    imp = jm.impute(
        data, jm.GeneralLocation(), design=jm.Matched("set", case="d", on="age"), seed=1
    )
    fits, warned = heard(jm.fit, imp, "d ~ gall + hyp + ob + est", "clogit")
    assert not warned
    assert "WARNING" not in jm.pool(fits).summary()
