import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import jointmi as jm
from tests.analysis.reference import FRAMES, OUTCOMES, R, fit_family

DATA = FRAMES[0]
NEW = pd.DataFrame({"x": [-1, 0.5], "z": [0.0, 1.0], "g": ["c", "c"]}, index=["p", "q"])
LOGISTIC = jm.pool(fit_family("logistic"))
EACH = "predict_then_combine"


@pytest.mark.parametrize("family", OUTCOMES)
def test_the_two_methods_agree_on_a_linear_scale(family):
    pooled = jm.pool(fit_family(family, "x * z + g"))
    first, second = pooled.predict(NEW, scale="link"), pooled.predict(NEW, EACH, "link")
    pd.testing.assert_frame_equal(first, second, rtol=0, atol=1e-10)
    assert list(first.index) == ["p", "q"]
    assert first.columns.equals(pooled.table.columns)


@pytest.mark.parametrize("method", ["combine_then_predict", EACH])
def test_equal_frames_predict_as_r_does(method):
    pooled = jm.pool(fit_family("logistic", frames=[DATA, DATA]))
    for table in (pooled.predict(DATA[:4], method), pooled.predict(method=method)[:4]):
        for column, expected in R["predicted"].items():
            np.testing.assert_allclose(table[column], expected, atol=1e-7)


def test_combining_first_is_the_delta_method_on_the_total_covariance():
    row = np.array([1, -1, 0, 0, 1])
    risk = 1 / (1 + np.exp(-row @ LOGISTIC.table["estimate"]))
    error = risk * (1 - risk) * np.sqrt(row @ LOGISTIC.cov @ row)
    ours = LOGISTIC.predict({"x": -1, "z": 0, "g": "c"}).iloc[0]
    assert [ours["estimate"], ours["std_error"]] == pytest.approx([risk, error])


@pytest.mark.parametrize("new", [NEW, None], ids=["new", "own"])
@pytest.mark.parametrize(("family", "model"), [("logistic", smf.logit), ("poisson", smf.poisson)])
def test_predicting_first_pools_statsmodels_predictions(family, model, new):
    each = [model(f"{OUTCOMES[family]} ~ x + z + g", f).fit(disp=False) for f in FRAMES]
    each = [result.get_prediction(new) for result in each]
    ours = jm.pool(fit_family(family)).predict(new, EACH)
    expected = jm.pool([p.predicted for p in each], std_errors=[p.se for p in each]).table
    columns = ["estimate", "within", "between"]
    np.testing.assert_allclose(ours[columns], expected[columns], rtol=1e-6)


def test_imputed_rows_carry_the_uncertainty_of_their_own_covariates():
    pooled = jm.pool(fit_family("linear", "x"))
    x = pd.DataFrame([frame["x"] for frame in FRAMES])
    own, at_mean = pooled.predict(), pooled.predict(x.mean().to_frame("x"))
    varies = (x.max() > x.min()).to_numpy()
    np.testing.assert_allclose(own["estimate"], at_mean["estimate"])
    np.testing.assert_allclose(own[~varies], at_mean[~varies])
    each = pooled.predict(method=EACH)
    assert each["total"][varies].mean() > 2 * at_mean["total"][varies].mean()
    np.testing.assert_allclose(own["std_error"], each["std_error"], rtol=0.2)


def test_an_offset_enters_the_prediction():
    pooled = jm.pool(fit_family("poisson", "x + offset(log(time))"))
    once, thrice = pooled.predict({"x": [1, 1], "time": [1, 3]})["estimate"]
    assert thrice == pytest.approx(3 * once)
    assert list(pooled.marginal_effects().index) == ["x"]


@pytest.mark.parametrize(
    ("right", "new", "message"),
    [
        ("x + g", NEW.assign(g="d"), "'g' holds 'd', which the fit has not seen"),
        ("x + g", NEW.assign(g=["a", None]), "'g' is missing at row positions 1"),
        ("x + g", NEW.assign(x=np.nan), "'x' is missing"),
        ("x + g", NEW.assign(x=np.inf), "not finite"),
        ("x + g", NEW.assign(x="high"), "fitted as numbers"),
        ("x + g", NEW[["x"]], "lack the columns 'g'"),
        ("x + g", [1, 2], "DataFrame or dict"),
        ("C(entry)", {"entry": [7]}, "has not seen.*7"),
        ("bs(x, df=4)", {"x": [99]}, "beyond"),
        ("I(x - x.mean())", NEW, r"center\(x\)"),
    ],
)
def test_rows_that_cannot_be_predicted(right, new, message):
    pooled = jm.pool(fit_family("linear", right))
    with pytest.raises(jm.JointMIError, match=message):
        pooled.predict(new)


@pytest.mark.parametrize(("family", "model"), [("logistic", smf.logit), ("poisson", smf.poisson)])
def test_average_effects_pool_those_of_statsmodels(family, model):
    each = [model(f"{OUTCOMES[family]} ~ event + x", f).fit(disp=False) for f in FRAMES]
    each = [result.get_margeff(dummy=True) for result in each]
    expected = jm.pool([e.margeff for e in each], std_errors=[e.margeff_se for e in each]).table
    pooled = jm.pool(fit_family(family, "event + x"))
    ours, columns = pooled.marginal_effects(method=EACH), ["estimate", "within", "between"]
    np.testing.assert_allclose(ours[columns], expected[columns], rtol=1e-5)
    np.testing.assert_allclose(pooled.marginal_effects()[columns[:2]], ours[columns[:2]], rtol=0.1)


@pytest.mark.parametrize("method", ["combine_then_predict", EACH])
def test_linear_effects_at_values_are_contrasts(method):
    pooled = jm.pool(fit_family("linear", "x * g + I(x**2) + C(entry)"))
    ours = pooled.marginal_effects(at={"x": [-1, 2], "g": "b"}, method=method)
    assert ours.index.names == ["term", "x", "g"]
    for where, contrast in {
        ("x", 2, "b"): "x + x:g[T.b] + 4 * I(x ** 2)",
        ("g[T.c]", -1, "b"): "g[T.c] - x:g[T.c]",
        ("entry[T.2]", 2, "b"): "C(entry)[T.2]",
    }.items():
        np.testing.assert_allclose(ours.loc[where], pooled.contrast(contrast).iloc[0], rtol=1e-7)


def test_a_splines_slope_is_found_up_to_its_ends():
    spline, cubic = (
        jm.pool(fit_family("linear", right, weights="w")).marginal_effects("z")
        for right in ("bs(z, df=3)", "z + I(z**2) + I(z**3)")
    )
    np.testing.assert_allclose(spline, cubic, rtol=1e-6)
    b = jm.pool(fit_family("linear", "z + I(z**2) + I(z**3)", weights="w")).table["estimate"]
    slopes = b.iloc[1] + 2 * b.iloc[2] * DATA["z"] + 3 * b.iloc[3] * DATA["z"] ** 2
    assert cubic["estimate"].item() == pytest.approx(np.average(slopes, weights=DATA["w"]), 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "xx"}, "Did you mean 'x'"),
        ({"at": {"w": 1}}, "Unknown predictor column"),
        ({"at": {"g": "d"}}, "has not seen"),
        ({"at": {"g": [None]}}, "none of them missing"),
        ({"at": [1]}, "must map columns"),
        ({"scale": "odds"}, "Unknown scale"),
    ],
)
def test_effects_that_cannot_be_taken(options, message):
    with pytest.raises(jm.JointMIError, match=message):
        LOGISTIC.marginal_effects(**options)
