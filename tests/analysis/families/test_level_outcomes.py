"""Ordinal and multinomial fits, whose coefficients make up several equations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from jointmi.pooling import single_fit_table
from tests.analysis.heard import heard
from tests.analysis.imputed import hot_deck, with_missing
from tests.analysis.reference import first_fit
from tests.analysis.reference.families import DATA, FRAMES, fit_case

both = pytest.mark.parametrize("family", ["ordinal", "multinomial"])


@both
def test_two_levels_are_logistic_regression(family):
    options = {"weights": "weight", "cov_type": "cluster", "groups": "g"}
    ours, binary = (
        jm.pool(jm.fit(FRAMES, "d ~ x + f", f, **options)) for f in (family, "logistic")
    )
    for ask in (lambda p: p.predict(), lambda p: p.marginal_effects(at={"x": [0, 1]})):
        pd.testing.assert_frame_equal(ask(ours).xs(1, level="level"), ask(binary), atol=1e-7)
    link = ours.predict(DATA[:3], scale="link").droplevel("level")
    pd.testing.assert_frame_equal(link, binary.predict(DATA[:3], scale="link"), atol=1e-7)


def test_the_multinomial_sandwich_matches_statsmodels():
    model = sm.MNLogit(DATA["grade"], sm.add_constant(DATA[["x", "z"]]))
    expected = model.fit(cov_type="HC0", disp=False).cov_params()
    fits = jm.fit([DATA], "grade ~ x + z", "multinomial", cov_type="HC0")
    np.testing.assert_allclose(first_fit(fits)[1], expected, atol=1e-8)


@both
def test_with_no_terms_the_probabilities_are_the_shares(family):
    pooled = jm.pool(jm.fit([DATA, DATA], "grade ~ 1", family))
    predicted = pooled.predict(DATA[:1]).loc[0]
    shares = DATA["grade"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(predicted["estimate"], shares)
    np.testing.assert_allclose(predicted["std_error"], np.sqrt(shares * (1 - shares) / len(DATA)))
    assert pooled.df_complete == len(DATA) - 3


@both
def test_marginal_effects_are_changes_in_mean_probability(family):
    pooled = jm.pool(fit_case(family, [DATA, DATA]))

    def shares(**held):
        return pooled.predict(DATA.assign(**held))["estimate"].groupby("level").mean()

    effects = pooled.marginal_effects()["estimate"]
    np.testing.assert_allclose(effects["f[T.c]"], shares(f="c") - shares(f="a"), atol=1e-12)
    slope = (shares(x=DATA["x"] + 1e-5) - shares(x=DATA["x"] - 1e-5)) / 2e-5
    np.testing.assert_allclose(effects["x"], slope, atol=1e-6)


def test_levels_keep_their_declared_order_and_any_spelling():
    names = ["none, so far", "mild [1]", "bad: 2", "awful"]
    grade = pd.Categorical.from_codes(DATA["grade"] - 1, [*names, "unused"], ordered=True)
    frames = [frame.assign(grade=grade) for frame in FRAMES]
    for family in ("ordinal", "multinomial"):
        ours, plain = (jm.pool(jm.fit(f, "grade ~ x * f", family)) for f in (frames, FRAMES))
        np.testing.assert_array_equal(ours.table, plain.table)
        assert ours.test(["x", "f:x"]) == plain.test(["x", "f:x"])
        assert list(ours.predict(DATA[:1]).loc[0].index) == names
    assert ours.test("f").df_num == 6
    assert "against grade = none, so far." in " ".join(ours.notes)
    named, numbered = ours.contrast("awful, x - mild [1], x"), plain.contrast("4, x - 2, x")
    np.testing.assert_array_equal(named, numbered)


@both
def test_units_do_not_matter(family):
    awkward = DATA.assign(x=DATA["x"] + 1e9, z=DATA["z"] * 1e-9)
    plain, ours = (single_fit_table(fit_case(family, [f]))["statistic"] for f in (DATA, awkward))
    slopes = plain.index.str.endswith(("x", "z"))
    np.testing.assert_allclose(ours[slopes], plain[slopes], rtol=1e-5)


@both
def test_terms_that_cannot_be_estimated_are_named(family):
    data = DATA.assign(u=(DATA["grade"] == 4) & (DATA["x"] > 1), same=2.0)
    notes = heard(jm.fit, [data], "grade ~ x + same + u", family)[1]
    expected = [("term_left_out", ("same",)), ("separation", ("u",))]
    assert [(note.code, note.columns) for note in notes] == expected
    with pytest.warns(jm.JointMIWarning, match="Separation: the estimate of 'x'"):
        jm.fit([DATA.assign(grade=np.digitize(DATA["x"], [0, 1, 2]))], "grade ~ x", family)


@pytest.mark.parametrize(
    ("family", "drawn"), [("ordinal", ["x"]), ("multinomial", ["2, x", "3, x", "4, x"])]
)
def test_a_forest_leaves_out_intercepts_and_thresholds(family, drawn):
    imputations = hot_deck(with_missing(DATA[["grade", "x"]], "grade"))
    fits = jm.fit(imputations, "grade ~ x", family)
    axes = jm.plot.forest(jm.pool(fits.draws), exponentiate=True).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == drawn
    assert axes.get_xlabel() == "Odds ratio (95% CI)"


@pytest.mark.parametrize(
    ("family", "term", "message"),
    [
        ("ordinal", "1|2", "cannot leave out a threshold"),
        ("multinomial", "q, x", "Name 'x' without"),
    ],
)
def test_d3_leaves_out_whole_terms_only(family, term, message):
    pooled = jm.pool(fit_case(family))
    assert pooled.test(term).df_num == 1
    with pytest.raises(jm.SpecificationError, match=message):
        pooled.test(term, "D3")


@both
@pytest.mark.parametrize("right", ["x", "center(x)"])
def test_a_level_that_one_data_set_lacks_is_refused(family, right):
    with pytest.raises(jm.DataError, match=r"imputation 1 .* levels 2, 3, 4 here, and 1, 2, 3, 4"):
        jm.fit([DATA, DATA.assign(grade=DATA["grade"].clip(2))], f"grade ~ {right}", family)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("kind ~ x", "ordinal", "have no order"),
        ("grade ~ 0 + x", "ordinal", "thresholds .* cannot be left out"),
        ("kind ~ x + offset(z)", "multinomial", "takes no offset"),
        ("y ~ x", "multinomial", "needs from 2 to"),
    ],
)
def test_bad_analyses_are_refused(formula, family, message):
    with pytest.raises(jm.JointMIError, match=message):
        jm.fit([DATA], formula, family)
