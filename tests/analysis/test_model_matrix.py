import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

import jointmi as jm
from jointmi.analysis import complete_cases
from tests.analysis.imputed import hot_deck, with_missing
from tests.analysis.reference import FRAMES, first_fit

DATA = FRAMES[0]
IMPUTED = hot_deck(with_missing(DATA, "x", "g", "y"), design=jm.Clustered("set"))


def estimates(fits):
    return fits.draws["estimate"].to_numpy().reshape(fits.m, -1)


def least_squares(formula, frame):
    y, x = model_matrix(formula, frame, output="numpy")
    return np.linalg.lstsq(x, np.ravel(y))[0]


@pytest.mark.parametrize("stacked", [True, False])
@pytest.mark.parametrize("source", [IMPUTED, list(IMPUTED)], ids=["imputations", "list"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x * g + I(z**2)",
        "exp(y / 9) ~ 0 + g + C(x > 0)",
        "y ~ I(x - x.mean()) + I(x > np.median(x))",
        "I(y / y.std()) ~ z",
        "y ~ 1",
    ],
)
def test_every_route_equals_formulaic_on_each_frame(formula, source, stacked, monkeypatch):
    if not stacked:
        monkeypatch.setattr("jointmi.analysis.model_matrix._MOST_STACKED_ROWS", 0)
    expected = [least_squares(formula, frame) for frame in IMPUTED]
    np.testing.assert_allclose(estimates(jm.fit(source, formula, "linear")), expected, atol=1e-10)


def test_knots_are_shared_and_cover_every_imputation():
    # With shared knots, data that lie on one cubic have the same coefficients in its basis.
    frames = [pd.DataFrame({"x": DATA["z"] * stretch}) for stretch in (1, 1.5, 0.9)]
    frames = [frame.assign(y=frame["x"] ** 3) for frame in frames]
    values = estimates(jm.fit(frames, "y ~ bs(x, df=5)", "linear"))
    np.testing.assert_allclose(values, values[[0, 0, 0]], atol=1e-8)


def test_learned_terms_on_equal_frames_are_the_complete_data_ones():
    formula = "scale(y) ~ poly(x, 2) + bs(z, df=4) + center(w)"
    fits = jm.fit([DATA] * 3, formula, "linear")
    np.testing.assert_allclose(estimates(fits)[2], least_squares(formula, DATA), atol=1e-10)


@pytest.mark.parametrize("right", ["g + x", "g + center(x)", "C(k) + center(x)"])
def test_a_level_that_one_imputation_lacks_is_named(right):
    frames = [DATA.assign(g=DATA["g"].replace("c", "a")), DATA]
    frames = [frame.assign(k=frame["g"].map({"a": 1, "b": 2, "c": 3})) for frame in frames]
    with pytest.warns(jm.JointMIWarning, match=r"constant in imputations 0: '.*\[T.[c3]\]'"):
        assert estimates(jm.fit(frames, f"y ~ {right}", "linear")).shape == (2, 3)


def test_a_collinear_term_is_named_and_left_out():
    with pytest.warns(jm.JointMIWarning, match=r"determined by other terms: 'I\(x \+ z\)'"):
        fits = jm.fit([DATA], "y ~ x + z + I(x + z)", "linear")
    np.testing.assert_allclose(estimates(fits)[0], least_squares("y ~ x + z", DATA))


@pytest.mark.parametrize(
    "dtypes",
    [
        {"g": "string", "x": "Float64", "d": "boolean", "count": "Int64"},
        {"g": pd.CategoricalDtype(["unused", "a", "b", "c"]), "x": object, "count": "uint8"},
        {"g": "string[pyarrow]", "x": "double[pyarrow]", "d": "bool[pyarrow]"},
    ],
)
def test_dtypes(dtypes):
    formula = "y ~ g + x + d + I((count - 30)**2)"
    estimate = first_fit(jm.fit([DATA.astype(dtypes)], formula, "linear"))[0]
    assert list(estimate.index[:5]) == ["Intercept", "g[T.b]", "g[T.c]", "x", "d"]
    np.testing.assert_allclose(estimate, least_squares(formula, DATA))


def test_awkward_labels_and_a_repeated_index():
    names = {"x": "a b", "z": "dose/day", "w": 0, "y": "âge", "count": "C", "time": "scale"}
    data = DATA.rename(columns=names).set_axis(["row"] * len(DATA))
    formula = "Q('âge') ~ `a b` + exp(`dose/day`) + Q('0') + C + scale"
    expected = least_squares("y ~ x + exp(z) + w + count + time", DATA)
    np.testing.assert_allclose(estimates(jm.fit([data], formula, "linear"))[0], expected)


def test_powers_of_large_whole_numbers_do_not_wrap_round():
    data = DATA.assign(k=DATA["time"] * 10**6)
    large, small = (estimates(jm.fit([data], f"y ~ I({k}**3)", "linear")) for k in ("k", "time"))
    np.testing.assert_allclose(large * [1, 1e18], small)


def test_dates_need_a_unit():
    data = DATA.assign(day=pd.Timestamp("2020") + pd.to_timedelta(DATA["time"], "D"))
    with pytest.raises(jm.DataError, match=r"I\(day.dt.year\)"):
        jm.fit([data], "y ~ day", "linear")
    fits = jm.fit([data], "y ~ I(day.dt.dayofyear - 1)", "linear")
    np.testing.assert_allclose(estimates(fits)[0], least_squares("y ~ time", DATA))


def test_a_dot_leaves_out_groups_and_weights():
    fits = jm.fit([DATA[["y", "x", "set", "w"]]], "y ~ .", "linear", groups="set", weights="w")
    assert list(fits.draws["term"]) == ["Intercept", "x"]


def test_complete_cases_look_only_at_the_columns_in_use():
    data = pd.DataFrame(np.where(np.eye(5, 4), np.nan, 1), columns=["y", "a b", "other", "set"])
    assert list(complete_cases(data, "log(y) ~ center(`a b`)").index) == [2, 3, 4]
    assert list(complete_cases(data, "y ~ Q('a b')", "set").index) == [2, 4]


@pytest.mark.parametrize("right", ["x + g", "I(x - x.mean()) + g"])
def test_drop_imputed_outcome(right):
    observed = IMPUTED.data["y"].notna()
    fits = jm.fit(IMPUTED, f"y ~ {right}", "linear", drop_imputed_outcome=True)
    expected = [least_squares(f"y ~ {right}", frame[observed]) for frame in IMPUTED]
    np.testing.assert_allclose(estimates(fits), expected)
    assert f"{(~observed).sum()} rows with an imputed outcome are left out." in fits.notes
    assert jm.pool(fits).df_complete == observed.sum() - 4
    with pytest.raises(jm.SpecificationError, match="needs Imputations"):
        jm.fit(FRAMES, "y ~ x", "linear", drop_imputed_outcome=True)


def test_groups_come_from_the_design():
    by_name = jm.fit(list(IMPUTED), "y ~ x", "mixed", groups="set")
    np.testing.assert_allclose(estimates(jm.fit(IMPUTED, "y ~ x", "mixed")), estimates(by_name))
    assert "'set' plays no part" in jm.pool(jm.fit(IMPUTED, "y ~ x", "linear")).summary()
