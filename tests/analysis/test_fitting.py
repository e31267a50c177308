import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import jointmi as jm
from jointmi.analysis.estimates import Estimates
from jointmi.sampling.diagnostics import arviz
from tests.analysis.imputed import hot_deck, with_missing
from tests.analysis.reference import FRAMES, first_fit, fit_family

DATA = FRAMES[0]
INCOMPLETE = with_missing(DATA, "x", "g")


def assert_same_pool(ours, expected, rtol=1e-6):
    ours, expected = jm.pool(ours), jm.pool(expected)
    assert ours.df_complete == expected.df_complete
    np.testing.assert_allclose(ours.table, expected.table, rtol=rtol)


def test_statsmodels_fits_from_a_function_or_in_a_list():
    def ols(frame):
        return smf.ols("y ~ x + z", frame).fit()

    assert_same_pool(jm.fit(FRAMES, ols), fit_family("linear", "x + z"))
    assert_same_pool([ols(frame) for frame in FRAMES], fit_family("linear", "x + z"))


@pytest.mark.parametrize("cov_type", ["HC3", "cluster"])
def test_a_robust_fit_keeps_its_own_covariance(cov_type):
    extra = {"groups": DATA["set"]} if cov_type == "cluster" else None
    fits = jm.fit(FRAMES, lambda f: smf.ols("y ~ x", f).fit(cov_type=cov_type, cov_kwds=extra))
    assert_same_pool(fits, fit_family("linear", "x", cov_type=cov_type))


@pytest.mark.parametrize("as_arrays", [False, True])
def test_a_multinomial_fit_has_every_term_labelled(as_arrays):
    y, x = DATA["g"], sm.add_constant(DATA["x"].rename("x1"))
    result = sm.MNLogit(*((y.to_numpy(str), x.to_numpy()) if as_arrays else (y, x))).fit(disp=False)
    table = jm.pool([result, result]).table
    assert list(table.index) == ["b, const", "b, x1", "c, const", "c, x1"]
    assert table.loc["c, const", "estimate"] == np.asarray(result.params)[0, 1]
    assert table.loc["c, const", "std_error"] == pytest.approx(np.asarray(result.bse)[0, 1])


def test_statsmodels_cox_conditional_and_mixed_fits():
    from statsmodels.discrete.conditional_models import ConditionalLogit

    def cox(f):
        return sm.PHReg(f["time"], f[["x", "z"]], f["event"], ties="efron").fit()

    def conditional(f):
        with warnings.catch_warnings(action="ignore"):  # that it drops uninformative sets
            return ConditionalLogit(f["d"], f[["x", "z"]], groups=f["set"]).fit(method="newton")

    assert_same_pool(jm.fit(FRAMES, cox), fit_family("cox", "x + z"))
    two = FRAMES[:2]
    assert_same_pool(jm.fit(two, conditional), fit_family("clogit", "x + z", two), 1e-3)
    mixed = jm.fit([DATA], lambda f: smf.mixedlm("y ~ x", f, groups="set").fit())
    expected = first_fit(fit_family("mixed", "x"))[0]
    pd.testing.assert_series_equal(first_fit(mixed)[0], expected, rtol=1e-4)


def test_lifelines_fits():
    lifelines = pytest.importorskip("lifelines")
    frames = [frame[["time", "event", "x", "z"]] for frame in FRAMES[:2]]
    plain = jm.fit(frames, lambda f: lifelines.CoxPHFitter().fit(f, "time", "event"))
    assert_same_pool(plain, jm.fit(frames, "Surv(time, event) ~ x + z", "cox"), 1e-3)
    robust = lifelines.CoxPHFitter().fit(frames[0], "time", "event", robust=True)
    weibull = lifelines.WeibullAFTFitter().fit(frames[0], "time", "event")
    for model in (robust, weibull):
        errors = jm.pool([model, model]).table["std_error"]
        np.testing.assert_allclose(errors, model.standard_errors_)
    assert "lambda_, x" in errors


def test_functions_may_return_plain_numbers():
    means = np.array([frame[["x", "y"]].mean() for frame in FRAMES])
    joint = jm.fit(FRAMES, lambda f: (f[["x", "y"]].mean(), f[["y", "x"]].cov() / len(f)))
    apart = jm.fit(FRAMES, lambda f: (f[["x", "y"]].mean(), f[["y", "x"]].sem() ** 2))
    scalar = jm.fit(FRAMES, lambda f: (f["x"].mean(), f["x"].sem() ** 2))
    assert_same_pool(joint, apart.draws)
    np.testing.assert_allclose(jm.pool(joint).table["estimate"], means.mean(axis=0))
    np.testing.assert_allclose(jm.pool(scalar).table, jm.pool(joint).table[:1])
    bare = jm.pool(jm.fit(FRAMES, lambda f: {"mean": f["x"].mean()}))
    assert bare.table.loc["mean", "estimate"] == pytest.approx(np.median(means[:, 0]))


def test_a_failure_names_its_imputation_and_loses_nothing():
    imputed = hot_deck(INCOMPLETE)
    before = imputed.long()

    def analysis(frame):
        if frame.equals(imputed.complete(2)):
            raise ZeroDivisionError("no luck")
        frame["x"] = 0.0
        return 1.0

    for source in (imputed, list(imputed)):
        with pytest.raises(jm.DataError, match=r"imputation 2 .*ZeroDivisionError: no luck"):
            jm.fit(source, analysis)
        assert next(iter(source))["x"].any()
    pd.testing.assert_frame_equal(imputed.long(), before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DATA, "y ~ x", "linear"), r"pass \[frame\]"),
        (([], "y ~ x", "linear"), "an empty list"),
        (([DATA, DATA[["y"]]], "y ~ x", "linear"), "Data set 1 lacks 'x'"),
        (([DATA[:0]], "y ~ x", "linear"), "no rows"),
        (([DATA, INCOMPLETE], "y ~ x", "linear"), "'x' still has .* in data set 1"),
        (([DATA], 3), "formula or a function"),
        (([DATA], len, "linear"), "apply to a formula"),
        (([DATA], lambda f: None), "Cannot read estimates from a NoneType"),
        (([DATA], lambda f: smf.ols("y ~ x", f)), r"after .fit\(\)"),
        (([DATA], lambda f: np.nan), "not finite in imputations 0"),
    ],
)
def test_bad_calls_are_refused(arguments, message):
    with pytest.raises(jm.JointMIError, match=message):
        jm.fit(*arguments)


def test_an_excluded_column_is_warned_of_and_its_missing_values_drop_no_rows():
    imputed = hot_deck(INCOMPLETE, exclude=["z", "g"])
    with pytest.warns(jm.JointMIWarning, match="'z', which took no part in imputation"):
        jm.fit(imputed, "y ~ x + z", "linear")
    with pytest.raises(jm.DataError, match=r"'g' still has .* drops no rows"):
        jm.fit(imputed, "y ~ x + g", "linear")


@pytest.mark.parametrize("term", ["x:z", "I(x**2)", "I(x * z)", "bs(x, df=3)", "g:z"])
def test_terms_that_the_model_cannot_reflect_name_the_call(term):
    with pytest.warns(jm.JointMIWarning, match="cannot reflect .* analysis="):
        jm.fit(hot_deck(INCOMPLETE, reflects="lines"), f"y ~ z + {term}", "linear")


@pytest.mark.filterwarnings("error::jointmi.errors.JointMIWarning")
def test_terms_that_it_can_reflect_pass_quietly():
    jm.fit(
        hot_deck(INCOMPLETE, reflects="lines"), "y ~ I(x / 10) + C(g) + z * w + I(z**2)", "linear"
    )
    built = hot_deck(INCOMPLETE, reflects="analysis", formula="y ~ x * z")
    jm.fit(built, "y ~ z * x", "linear")
    with pytest.warns(jm.JointMIWarning, match="cannot reflect 'x:w'"):
        jm.fit(built, "y ~ x * z + x:w", "linear")


@pytest.mark.parametrize("analysis", [("y ~ x", "linear"), (lambda f: (f["x"].mean(), 1.0),)])
def test_pooling_a_baseline_method_warns(analysis):
    fits = jm.fit(hot_deck(INCOMPLETE, baselines=("x",)), *analysis)
    with pytest.warns(jm.JointMIWarning, match="'x': imputed by a baseline method"):
        jm.pool(fits)


def test_threads_and_pickling_change_nothing():
    fits = fit_family("clogit", "x + bs(z, df=3)")
    assert fit_family("clogit", "x + bs(z, df=3)", n_jobs=2).draws.identical(fits.draws)
    restored = pickle.loads(pickle.dumps(fits))
    pd.testing.assert_frame_equal(jm.pool(restored).predict(DATA), jm.pool(fits).predict(DATA))


def test_r_hat_notices_a_chain_that_stands_apart():
    values = np.random.default_rng(0).normal(size=(200, 2))
    values[:50, 1] += 3
    fits = jm.Fits(Estimates(["steady", "stuck"], values, None), (4, 50))
    table = fits.convergence()
    assert list(table.index) == ["stuck", "steady"]
    assert table.loc["stuck", "r_hat"] > 1.3 > 1.05 > table.loc["steady", "r_hat"]
    theirs = arviz().rhat(fits.to_arviz())["estimate"].sel(term=list(table.index))
    np.testing.assert_allclose(table["r_hat"], theirs)
