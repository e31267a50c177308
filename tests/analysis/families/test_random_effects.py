import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jointmi as jm
from jointmi.analysis import complete_cases
from jointmi.analysis.description import analysis_of
from jointmi.formulas.reading import read_formula
from jointmi.pooling import single_fit_table
from tests.analysis.heard import heard
from tests.analysis.imputed import hot_deck, with_missing
from tests.analysis.reference.families import DATA, FRAMES, R, fit_case

N = len(DATA)


def test_components_are_named_by_their_terms():
    pooled = jm.pool(fit_case("two_slopes", [DATA, DATA]))
    names = ["1", "x", "z", "cov(1, x)", "cov(1, z)", "cov(x, z)"]
    assert list(pooled.variance_components.index) == [*(f"{n} | g" for n in names), "residual"]
    first, _, third, _, covariance, *_ = R["single"]["two_slopes"]["components"]
    correlation = covariance / np.sqrt(first * third)
    assert f"correlation (1, z) {correlation:.3f}" in " ".join(pooled.summary().split())
    for name, expected in [("slope_alone", ["x | g", "residual"]), ("logistic", ["1 | g"])]:
        assert list(jm.pool(fit_case(name)).variance_components.index) == expected


@pytest.mark.parametrize("family", ["linear", "mixed"])
def test_a_bar_and_groups_fit_the_same_model(family):
    barred = jm.pool(jm.fit(FRAMES, "y ~ x + (1 | g)", family))
    grouped = jm.pool(jm.fit(FRAMES, "y ~ x", "mixed", groups="g"))
    pd.testing.assert_frame_equal(barred.table, grouped.table)
    assert list(grouped.variance_components.index) == ["group", "residual", "icc"]
    renamed = grouped.variance_components.rename({"group": "1 | g"})
    pd.testing.assert_frame_equal(barred.variance_components, renamed)


def test_components_survive_a_file(tmp_path):
    fits = fit_case("slope")
    fits.draws.to_netcdf(tmp_path / "fits.nc", engine="h5netcdf")
    assert jm.pool(xr.load_dataset(tmp_path / "fits.nc")).summary() == jm.pool(fits).summary()


@pytest.mark.parametrize(
    ("formula", "family", "expected"),
    [
        ("y ~ x * w + z + (1 + x | g)", "linear", [28, 28, 28, N - 33, 28]),
        ("y ~ x * w + z + (1 | g)", "linear", [28, N - 33, 28, N - 33, N - 33]),
        ("y ~ x + w + (0 + x | g)", "linear", [N - 33, 29, N - 33]),
        ("d ~ x + w + (1 | g)", "logistic", [28, N - 31, 28]),
    ],
)
def test_clusters_inform_the_terms_that_vary_at_random(formula, family, expected):
    assert list(single_fit_table(jm.fit([DATA], formula, family))["df"]) == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fixed", "random", "family"), [("y ~ x", "1 + x", "linear"), ("d ~ x", "1", "logistic")]
)
def test_groups_that_are_all_alike_give_the_ordinary_fit(fixed, random, family):
    alike = pd.concat([DATA[:20].assign(g=g) for g in range(6)])
    pooled = jm.pool(jm.fit([alike] * 2, f"{fixed} + ({random} | g)", family), df_complete=118)
    pd.testing.assert_frame_equal(pooled.table, jm.pool(jm.fit([alike] * 2, fixed, family)).table)
    assert not pooled.variance_components.filter(like="| g", axis=0).to_numpy().any()
    assert "singular in 2 of 2" in pooled.summary()
    assert pooled.test("x", "D3").statistic > 0


def test_only_a_singular_fit_is_called_so():
    for name, singular in [("singular", True), ("two_slopes", False), ("logistic", False)]:
        assert ("singular" in [note.code for note in fit_case(name, [DATA]).notes]) == singular


def test_the_units_and_origin_of_a_slope_do_not_matter():
    awkward = DATA.assign(x=(DATA["x"] + 1e5) * 1e-9, y=DATA["y"] * 1e6)
    plain, ours = (single_fit_table(fit_case("two_slopes", [f])) for f in (DATA, awkward))
    columns = ["statistic", "df"]
    slopes = ["x", "z", "x:w"]
    np.testing.assert_allclose(ours.loc[slopes, columns], plain.loc[slopes, columns], rtol=1e-6)


def test_the_formula_names_the_groups_whatever_the_design():
    imputations = hot_deck(
        with_missing(DATA, "x"), design=jm.Clustered("f"), groups="f", matching="set"
    )
    fits, notes = heard(jm.fit, imputations, "y ~ x + (1 + x | g)", "linear")
    assert [(note.code, note.columns) for note in notes] == [("groups_ignored", ("g", "x"))]
    listed = jm.fit([imputations.complete(i) for i in range(4)], "y ~ x + (x | g)", "linear")
    np.testing.assert_allclose(
        fits.draws["estimate"].values.ravel(), listed.draws["estimate"].values.ravel()
    )


def test_an_analysis_knows_the_label_of_its_groups():
    analysis = analysis_of(read_formula("y ~ (1 | `7`)", ["y", 7]), "linear", ["y", 7], "y")
    assert (analysis.grouping, analysis.groups) == ("clusters", 7)


def test_complete_cases_have_their_groups():
    holed = with_missing(DATA, "g", "z")
    rows = complete_cases(holed, "y ~ x + (1 + z | g)")
    pd.testing.assert_frame_equal(rows, holed.dropna())


def test_separation_is_found():
    data = DATA.assign(u=(DATA["d"] == 1) & (DATA["x"] > 1))
    with pytest.warns(jm.JointMIWarning, match="Separation: the estimate of 'u' is infinite"):
        jm.fit([data], "d ~ x + u + (1 | g)", "logistic")


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("count ~ x + (1 | g)", "poisson", {}, "'linear' and 'logistic', not 'poisson'"),
        ("d ~ x + (1 + x | g)", "logistic", {}, r"no random slope. Write \(1 \| g\)"),
        ("y ~ x + (1 | g)", "linear", {"groups": "f"}, "by 'g', and groups= by 'f'"),
        ("y ~ x + (1 | g)", "linear", {"weights": "weight"}, "random effects takes no weights"),
        ("y ~ x + (1 | g)", "linear", {"cov_type": "HC0"}, "takes no cov_type"),
        ("y ~ x + (0 | g)", "linear", {}, "needs terms"),
        ("y ~ x + (1 + w | g)", "linear", {}, "varies within none"),
        ("y ~ x + (x + I(2 * x) | g)", "linear", {}, "determined by the others"),
        ("y ~ x + (log(x) | g)", "linear", {}, "left of the bar is not finite"),
        ("y ~ x + (1 | row)", "linear", {}, "some with several rows"),
        ("y ~ x + (1 + x | pair)", "linear", {}, "rows are too few"),
        ("w ~ x + (1 | g)", "linear", {}, "fit the outcome exactly"),
        ("I(w > 0) ~ x + (1 | g)", "logistic", {}, "constant within every group"),
        ("I(x > 3 * w) ~ x + (1 | g)", "logistic", {}, "no finite estimate"),
    ],
)
def test_bad_random_effects_are_refused(formula, family, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        jm.fit([DATA.assign(row=DATA.index, pair=DATA.index // 2)], formula, family, **options)
