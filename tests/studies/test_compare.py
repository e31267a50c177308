import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.studies.comparison import _differences

DATA = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
DESIGN = jm.Matched("set", case="d", on="age")
FORMULA = "d ~ gall + hyp + ob + est"
SHORT = {"warmup": 20, "thin": 10, "chains": 2, "seed": 1, "n_jobs": 1}
KINDS = ["general location", "latent normal", "normal", "fcs"]


def compare(models, data=DATA, analysis=FORMULA, family="clogit", **changes):
    options = {"design": DESIGN} | SHORT | changes
    return jm.compare(data, analysis, family, models=models, **options)


@pytest.fixture(scope="module")
def grid():
    """Raising the imputed values of a mean's only input moves it by a known amount."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    data = pd.DataFrame({"x": x, "y": np.where(np.arange(200) < 50, np.nan, rng.normal(size=200))})
    models = {delta: jm.FCS(shift={"y": delta}) for delta in (2, -2, 0, -1, 1)}
    return compare(models, data, "y ~ 1", "linear", design=None)


@pytest.fixture(scope="module")
def failing():
    with pytest.warns(jm.JointMIWarning, match="'bad' failed.*'obese'"):
        return compare({"bad": jm.FCS(shift={"obese": 1}), "$fcs$ <b>": jm.FCS()})


@pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")
@pytest.mark.parametrize(
    ("design", "labels"),
    [
        (DESIGN, [f"{kind}, {by}" for by in ("variables", "set") for kind in KINDS]),
        (jm.Matched("set", case="d"), [f"{kind}, set" for kind in KINDS]),
        (None, KINDS),
    ],
)
def test_the_default_models_suit_the_design(design, labels):
    data, family = DATA[["set", "d", "ob", "age"]], "clogit" if design else "linear"
    found = compare(None, data, "d ~ ob", family, design=design, m=2, thin=2)
    assert list(found.table.index.unique("model")) == ["complete cases", *labels]
    matchings = [imputations.model.matching for imputations in found.imputations.values()]
    assert matchings == [label.partition(", ")[2] or None for label in labels]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jointmi.JointMIWarning")
def test_with_defaults_all_eight_converge_and_agree_with_the_reference():
    found = jm.compare(DATA, FORMULA, "clogit", design=DESIGN, seed=1)
    assert found.runs["converged"].tolist() == [True] * 8
    for kind in KINDS:  # mice 3.15 gives 0.664, with a Monte Carlo error of 0.008
        row = found.table.loc[(f"{kind}, variables", "ob[T.Yes]")]
        assert abs(row["estimate"] - 0.664) < 4 * np.hypot(row["mc_error"], 0.008)


def test_rows_are_those_of_the_three_verbs_and_of_r(failing):
    imputations = jm.impute(DATA, jm.FCS(), design=DESIGN, **SHORT)
    expected = jm.pool(jm.fit(imputations, FORMULA, "clogit")).table
    assert failing.table.loc["$fcs$ <b>"].to_dict() == expected.to_dict()
    cases = failing.table.loc["complete cases"]  # survival 3.5-3
    np.testing.assert_allclose(
        cases["estimate"], [1.271719, -0.239235, 0.434724, 2.027977], 0, 1e-6
    )
    assert failing.runs["r_hat"].item() == imputations.convergence()["r_hat"].max()


def test_a_failure_is_shown_and_loses_nothing_else(failing):
    assert list(failing.failures) == ["bad"]
    assert list(failing.table.index.unique("model")) == ["complete cases", "$fcs$ <b>"]
    assert failing.differences.empty
    assert "bad failed: Unknown column" in repr(failing)
    assert "Odds ratio" in failing.summary(exponentiate=True)
    assert "$fcs$ &lt;b&gt;" in failing._repr_html_()


def test_imputation_goes_on_where_no_row_is_complete():
    data = jm.datasets.matched_study(100, rate=0, seed=1)
    data = data.assign(xcat=data.xcat.mask(data.index % 4 < 2))
    data = data.assign(xconA=data.xconA.mask(data.xcat.notna()))
    with pytest.warns(jm.JointMIWarning) as caught:
        found = compare({"normal": jm.Normal()}, data, "d ~ xcat + xconA", "linear", design=None)
    assert found.failures == {"complete cases": "No row is complete."}
    assert "'complete cases' failed" in str(caught[0].message)
    assert len(found.table.loc["normal"]) == 3


def test_a_run_too_short_to_converge_says_so():
    with pytest.warns(jm.ConvergenceWarning, match="'fcs': The chains have not converged"):
        found = compare({"fcs": jm.FCS()}, thin=1)
    assert " NO " in repr(found)
    assert "fcs (not converged)" in [t.get_text() for t in row_labels(jm.plot.comparison(found))]


def test_a_real_difference_is_found_with_its_size(grid):
    row = grid.differences.loc[("Intercept", 2, -2)]
    assert row["difference"] == pytest.approx(4 * 50 / 200)
    assert grid.differences["differs"].all()
    assert "'2' less '-2' is 1," in repr(grid)


def test_equal_models_do_not_differ():
    found = compare({"a": jm.FCS(), "b": jm.FCS()})
    assert (found.differences["p_value"] == 1).all()
    assert "No two imputation models differ" in repr(found)


@pytest.mark.slow
def test_monte_carlo_error_alone_is_rarely_called_a_difference():
    rng, runs = np.random.default_rng(1), 300

    def draw():
        return jm.pool(rng.normal(size=5), variances=np.ones(5))

    alarms = [_differences({k: draw() for k in "abc"})["differs"].any() for _ in range(runs)]
    assert 0 < np.mean(alarms) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


def test_tipping_points_are_where_a_limit_meets_the_null(grid):
    rows = grid.table.xs("Intercept", level="term").loc[[-2, -1, 0, 1, 2]]
    lower, upper = grid.tipping_points("Intercept", null=0.05)
    assert np.interp(lower, range(-2, 3), rows["conf_high"]) == pytest.approx(0.05)
    assert np.interp(upper, range(-2, 3), rows["conf_low"]) == pytest.approx(0.05)
    assert grid.tipping_points("Intercept", null=9) == []


def test_tipping_points_need_a_grid(failing):
    with pytest.raises(jm.SpecificationError, match="labelled by numbers"):
        failing.tipping_points("ob[T.Yes]")


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"family": "clogot"}, jm.SpecificationError, "Did you mean 'clogit'"),
        ({"analysis": "d ~ obb"}, jm.SpecificationError, "Did you mean 'ob'"),
        ({"design": jm.Matched("sets", case="d")}, jm.SpecificationError, "Did you mean 'set'"),
        ({"exclude": "agee"}, jm.SpecificationError, "Did you mean 'age'"),
        ({"m": 5}, jm.SpecificationError, "cannot be shared"),
        ({"data": DATA.assign(age=np.nan)}, jm.DataError, "'age'"),
    ],
)
def test_a_bad_comparison_is_refused(changes, error, message):
    with pytest.raises(error, match=message):
        compare({"fcs": jm.FCS()}, **changes)


def row_labels(figure):
    return figure.axes[0].get_yticklabels()


def test_the_forest_plot_draws_the_tables_intervals(failing):
    figure = jm.plot.comparison(failing, "ob", exponentiate=True)
    figure.draw_without_rendering()
    names = [label.get_text() for label in row_labels(figure)]
    doubt = "" if failing.imputations["$fcs$ <b>"].converged else " (not converged)"
    assert names == ["complete cases", "bad (failed)", r"\$fcs\$ <b>" + doubt]
    drawn = [line[:, 0] for line in figure.axes[0].collections[0].get_segments() if len(line)]
    limits = failing.table.xs("ob[T.Yes]", level="term")[["conf_low", "conf_high"]]
    np.testing.assert_allclose(drawn, np.exp(limits))
    with pytest.raises(jm.SpecificationError, match=r"Did you mean 'ob\[T.Yes\]'"):
        jm.plot.comparison(failing, "ob[T.Ye]")


def test_the_tipping_plot_marks_the_tipping_points(grid):
    curve, _, *marks = jm.plot.tipping_point(grid).axes[0].lines
    assert list(curve.get_xdata()) == [-2, -1, 0, 1, 2]
    assert [mark.get_xdata()[0] for mark in marks] == grid.tipping_points("Intercept") != []


def test_the_default_m_is_that_of_impute():
    data = jm.datasets.endometrial()[["set", "d", "ob", "age"]]
    data = data.assign(k=np.where(data.index % 2, 1, np.nan))
    design, short = jm.Clustered("set"), {"warmup": 1, "thin": 1, "seed": 1}
    with pytest.warns(jm.ConvergenceWarning):
        found = jm.compare(
            data, "d ~ ob", "logistic", models={"a": jm.Normal()}, design=design, **short
        )
    assert found.imputations["a"].m == 20  # the missing values in k are settled without sampling


def test_none_stands_for_the_default_model():
    data = jm.datasets.cohort_study(200, seed=1)[["con1", "con2"]]
    found = compare({"default": None}, data, "con1 ~ con2", "linear", design=None)
    assert found.imputations["default"].model == jm.describe(data).model
    assert set(found.table.index.get_level_values("model")) == {"complete cases", "default"}
