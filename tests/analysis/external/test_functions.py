"""A function is checked as a formula is, and what cannot be pooled is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit

import jointmi as jm
from tests.analysis.compatibility.test_checks import DATA, incomplete, the_warning
from tests.analysis.heard import advised, codes, heard, impute

FIRST = DATA[:90]


@pytest.fixture(scope="module")
def imp():
    data = incomplete("x z y d b k t set ward count", "x", "k")[:90].assign(id=np.arange(90))
    return impute(
        data, jm.Normal(), exclude=["set", "ward", "count", "id"], kinds={"k": "continuous"}
    )


def arrays(frame, *columns):
    return sm.OLS(frame["y"].to_numpy(), sm.add_constant(np.column_stack(columns))).fit()


def own(values):
    return values + 1


def clustered(f):
    return smf.ols("x ~ z", f).fit(cov_type="cluster", cov_kwds={"groups": f["ward"]})


WARNED = {
    "groups_ignored": [
        (lambda f: smf.mixedlm("y ~ x", f, groups="ward").fit(), ("ward", "x")),
        (lambda f: ConditionalLogit(f.d, f[["x"]], groups=f["set"]).fit(), ("set", "x")),
        (lambda f: smf.gee("x ~ z", "ward", f).fit(), ("ward", "x")),
        (clustered, ("ward", "x")),
    ],
    "cox_not_reflected": [
        (lambda f: smf.phreg("t ~ x", f, status="b").fit(), ("x",)),
        (lambda f: sm.PHReg(f.t.to_numpy() / 7, f[["x"]].to_numpy(), f.b == 0).fit(), ("x",)),
        (lambda f: sm.PHReg(f.t, f[["x"]]).fit(), ("x",)),
    ],
    "term_not_reflected": [
        (lambda f: smf.logit("b ~ x * z", f).fit(disp=0), ("x", "z")),
        (lambda f: smf.ols("y ~ x + square", f.assign(square=f.x**2)).fit(), ("x",)),
        (lambda f: arrays(f, f.x, f.x * f.z), ("x", "z")),
    ],
    "fractions_as_levels": [
        (lambda f: smf.ols("y ~ I(k == 2)", f[f.z > -1]).fit(), ("k",)),
        (lambda f: arrays(f, 1.0 * (f.k == 2)), ("k",)),
    ],
    "analysed_but_excluded": [
        (lambda f: smf.glm("count ~ x", f, family=sm.families.Poisson()).fit(), ("count",)),
        (lambda f: smf.ols("y ~ own(x) + own(count)", f).fit(), ("count",)),
        (lambda f: arrays(f, f.x, np.log1p(f["count"])), ("count",)),
        (lambda f: (f.x.corr(f["count"]), 0.01), ("count",)),
        (lambda f, by="ward": f.groupby(by)["x"].mean(), ("ward",)),
    ],
}


@pytest.mark.parametrize(
    ("code", "function", "columns"), [(k, *case) for k, cases in WARNED.items() for case in cases]
)
def test_a_function_is_set_against_its_imputations(imp, code, function, columns):
    assert the_warning(code, imp, function).columns == columns


@pytest.mark.parametrize(
    "function",
    [
        lambda f: smf.ols("y ~ x + z + k", f).fit(),
        lambda f: smf.ols("y ~ I(k == 2)", f.assign(k=f.k.round())).fit(),
        lambda f: smf.ols("y ~ own(x)", f.sort_values("id")).fit(),
        lambda f: smf.mixedlm("y ~ z", f, groups="ward").fit(),
        lambda f: arrays(f, f.x, f.z),
        lambda f: f.drop(columns=["count", "set", "ward", "id"]).mean(),
        lambda f: f[["x", "count"]].mean(),
        lambda f: f.x.sum() / f.x.count() + np.random.default_rng().normal(),
    ],
)
def test_a_function_that_asks_no_more_is_quiet(imp, function):
    assert codes(imp, function) == []


def test_a_function_that_names_no_excluded_column_runs_once_for_each(imp):
    calls = []
    jm.fit(imp, lambda f: calls.append(1) or f["x"].mean())
    assert len(calls) == imp.m


def test_the_advice_for_a_function_runs():
    def function(f):
        return smf.ols("y ~ x * C(g) + z", f).fit()

    data = incomplete("x y z b").assign(g=DATA["k"].map({1: "a", 2: "b:c", 3: "d"}))
    note = the_warning("term_not_reflected", impute(data, jm.Normal()), function)
    built = impute(data, **advised(note))
    assert codes(built, function) == codes(built, "y ~ g * x", "linear") == []
    assert codes(built, lambda f: smf.logit("b ~ x", f).fit(disp=0)) == ["other_analysis"]
    assert codes(impute(data, jm.FCS(predictors={"x": "z"})), lambda f: arrays(f, f.x)) == [
        "predictors_omitted"
    ]


def test_lifelines_fits_are_checked(imp):
    lifelines = pytest.importorskip("lifelines")

    def cox(*columns, **options):
        return lambda f: lifelines.CoxPHFitter().fit(f[["t", "b", *columns]], "t", "b", **options)

    assert codes(imp, cox("z")) == []
    assert codes(imp, cox("x")) == ["cox_not_reflected"]
    assert "term_not_reflected" in codes(imp, cox("x", "z", formula="x * z"))
    assert "analysed_but_excluded" in codes(imp, cox("x", "ward", strata="ward"))
    for unfit in [lifelines.CoxPHFitter(), lifelines.KaplanMeierFitter().fit(FIRST["t"])]:
        with pytest.raises(jm.DataError, match="Cannot pool"):
            jm.pool([unfit, unfit])


def sparse(empty):
    levels = np.resize(["a", "b", "c"], len(FIRST))
    lacking = np.where(levels == empty, "b", levels)
    return [FIRST.assign(g=pd.Categorical(g, ["a", "b", "c"])) for g in (levels, lacking, levels)]


@pytest.mark.parametrize(("empty", "kept"), [("c", ["Intercept", "g[T.b]", "x"]), ("a", ["x"])])
@pytest.mark.parametrize("family", [sm.families.Gaussian(), sm.families.Binomial()])
def test_terms_that_a_function_could_not_estimate_are_left_out(empty, kept, family):
    def function(f):
        return smf.glm("b ~ g + x", f, family=family).fit()

    fits, (note,) = heard(jm.fit, sparse(empty), function)
    listed, (same,) = heard(jm.pool, [heard(function, frame)[0] for frame in sparse(empty)])
    assert (note.code, note.columns) == (same.code, same.columns) == ("term_left_out", ("g",))
    assert list(jm.pool(fits).table.index) == list(listed.table.index) == kept


def test_bare_coefficients_that_were_not_estimated():
    def function(f):
        result = smf.ols("y ~ g", f).fit()
        return result.params, result.cov_params()

    assert the_warning("zero_estimate", sparse("c"), function).columns == ("g",)


def test_separation_in_a_function_but_not_an_awkward_scale():
    def logit(f):
        return smf.glm("b ~ w + x", f, family=sm.families.Binomial()).fit()

    frames = [FIRST.assign(w=FIRST["b"] * FIRST["d"])] * 2
    assert the_warning("separation", frames, logit).columns == ("w",)
    assert codes([FIRST.assign(w=1e6 + FIRST["z"], x=FIRST["x"] / 1e6)] * 2, logit) == []


def bayesian():
    return sm.BinomialBayesMixedGLM.from_formula("b ~ x", {"a": "0 + C(d)"}, FIRST).fit_map()


def learner():
    return pytest.importorskip("sklearn.linear_model").Ridge().fit(FIRST[["x"]], FIRST["y"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (learner, "scikit-learn"),
        (lambda: smf.ols("y ~ x", FIRST).fit_regularized(alpha=0.1), "regularised"),
        (lambda: smf.ols("y ~ x", FIRST).fit_regularized(alpha=0.1, refit=True), "regularised"),
        (lambda: smf.logit("b ~ x", FIRST).fit_regularized(alpha=1, disp=0), "regularised"),
        (lambda: smf.logit("b ~ x", FIRST), "not fitted"),
        (bayesian, "posterior"),
        (lambda: stats.pearsonr(FIRST["x"], FIRST["y"]), "p-value"),
    ],
)
def test_what_cannot_be_pooled_is_refused(make, reason):
    result = make()
    for action in (lambda: jm.pool([result] * 2), lambda: jm.fit([FIRST] * 2, lambda f: result)):
        with pytest.raises(jm.DataError, match=f"Cannot pool .*{reason}"):
            action()


@pytest.mark.parametrize("term", ["g", "C(g)", "g:center(x)"])
@pytest.mark.parametrize(
    "code",
    [
        lambda i: pd.qcut(FIRST["z"] + i / 10, 3),
        lambda i: pd.cut(FIRST["z"], [-9, 0, 1, 2, 9 + i]),
        lambda i: FIRST["b"].map({0: "f", 1: ["m", "M"][i]}),
        lambda i: FIRST["b"].astype([int, str][i]),
    ],
)
def test_levels_that_differ_between_frames_are_refused(term, code):
    with pytest.raises(jm.DataError, match="Column 'g' has other levels in data set 1"):
        jm.fit([FIRST.assign(g=code(i)) for i in range(2)], f"y ~ {term}", "linear")


def test_an_unused_category_does_not_move_the_reference_level():
    g = np.resize(["low", "high"], len(FIRST))
    declared = [["low", "high"], ["low", "mid", "high"]]
    frames = [FIRST.assign(g=pd.Categorical(g, levels)) for levels in declared]
    assert list(jm.pool(jm.fit(frames, "y ~ g", "linear")).table.index)[1:] == ["g[T.high]"]
