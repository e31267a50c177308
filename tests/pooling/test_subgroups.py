"""An exposure's effect at each level of a modifier, however the formula writes it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import heard
from tests.analysis.reference import FRAMES, HERE, fit_family

R = pd.read_csv(HERE / "by.csv")
DATA = [
    frame.assign(
        kind=np.array(["p", "q", "r"])[frame["set"] % 3],
        code=frame["set"] % 3,
        high=(frame["z"] > 0) * 1,
        size=np.exp(frame["x"]),
    )
    for frame in FRAMES
]
NUMBERS = ["estimate", "std_error"]


def pooled(right, family="linear", frames=DATA, **options):
    return jm.pool(heard(fit_family, family, right, frames)[0], **options)


def assert_same(one, other):
    np.testing.assert_allclose(one.table[NUMBERS], other.table[NUMBERS], rtol=1e-5)
    assert one.heterogeneity.df_num == other.heterogeneity.df_num
    assert one.heterogeneity.p_value == pytest.approx(other.heterogeneity.p_value, 1e-5)


@pytest.mark.parametrize("family", ["clogit", "cox", "logistic", "linear"])
@pytest.mark.parametrize(
    ("model", "right", "asked"),
    [
        ("set_level", "z + x + x:kind", ("kind", "x")),
        ("imputed", "z + x * g", ("g", "x")),
        ("factor", "x + g * high", ("high", "g")),
    ],
)
def test_against_survival_and_mice(family, model, right, asked):
    expected = R[(R["family"] == family) & (R["model"] == model)]
    found = pooled(right, family, df_complete=1e9 if family == "clogit" else None).by(*asked)
    np.testing.assert_allclose(found.table[[*NUMBERS, "df"]], expected[[*NUMBERS, "df"]], 1e-5)
    for name in ("statistic", "df_num", "df_den", "p_value"):
        assert getattr(found.heterogeneity, name) == pytest.approx(expected[name].iloc[0], 1e-5)


@pytest.mark.parametrize(
    ("right", "modifier", "exposure"),
    [
        ("kind * x", "kind", "x"),
        ("x:kind", "kind", "x"),
        ("x:C(code)", "code", "x"),
        ("x * C(kind, contr.sum)", "kind", "x"),
        ("x * C(kind, contr.treatment('r'))", "kind", "x"),
        ("x * C(code, contr.helmert)", "C(code, contr.helmert)", "x"),
        ("log(size):kind", "kind", "size"),
        ("log(size):kind", "kind", "np.log( size )"),
        ("center(x) * kind", "kind", "x"),
        ("x + I(x * (kind == 'q')) + I(x * (kind == 'r'))", "kind", "x"),
        ("I(x * (code == 0)) + I(x * (code == 1)) + I(x * (code == 2))", "code", "x"),
    ],
)
def test_the_wording_of_the_interaction_does_not_matter(right, modifier, exposure):
    expected = pooled("x + x:kind", "clogit", DATA[:2]).by("kind", "x")
    assert_same(pooled(right, "clogit", DATA[:2]).by(modifier, exposure), expected)


@pytest.mark.parametrize("right", ["g:C(high)", "C(g, contr.sum) * high", "g + g:C(high)"])
def test_a_factor_is_set_against_its_reference_under_any_coding(right):
    found = pooled(right).by("high", "g")
    assert_same(found, pooled("g * high").by("high", "g"))
    assert [term[-5:] for term in found.table.loc[1].index] == ["[T.b]", "[T.c]"]


def test_a_chosen_reference_is_kept():
    found = pooled("C(g, contr.treatment('c')) * high").by("high", "g").table.loc[0, "estimate"]
    usual = pooled("g * high").by("high", "g").table.loc[0, "estimate"].to_numpy()
    np.testing.assert_allclose(found, [-usual[1], usual[0] - usual[1]])


def test_a_number_has_the_groups_that_the_interaction_makes():
    found = pooled("x * I(z > 0) + z").by("z", "x")
    assert_same(found, pooled("x * high + z").by("high", "x"))
    assert found.table.index.tolist() == [(False, "x"), (True, "x")]
    thirds = pooled("x * quantiles(z, 3)").by("z", "x").table
    assert thirds.index.get_level_values(0).tolist() == ["Q1", "Q2", "Q3"]
    assert np.ptp(thirds["rows"]) <= 2


def test_a_continuous_modifier_is_taken_at_points():
    result = pooled("x * z")
    found = result.by("z", "x", at=[-1, 2])
    expected = result.contrast(["x - x:z", "x + 2 * x:z"])
    np.testing.assert_allclose(found.table, expected)
    quartiles = result.by("z", "x")
    np.testing.assert_allclose(
        quartiles.table.index.levels[0], pd.concat(DATA)["z"].quantile([0.25, 0.5, 0.75])
    )
    assert quartiles.heterogeneity.statistic == pytest.approx(result.test("x:z").statistic)


def test_other_interactions_are_averaged_over_all_rows():
    result = pooled("x * kind + x * z")
    found = result.by("kind", "x", at=["q", "p"])
    mean = DATA[0]["z"].mean()
    expected = result.contrast([{"x": 1, "x:z": mean, "x:kind[T.q]": k} for k in (1, 0)])
    np.testing.assert_allclose(found.table[NUMBERS], expected[NUMBERS])
    assert found.heterogeneity.statistic == pytest.approx(result.test("x:kind[T.q]").statistic)
    assert "also depends on 'z'" in found.summary()
    assert found.table["rows"].tolist() == [(DATA[0]["kind"] == k).sum() for k in "qp"]


def test_counts_are_means_over_the_imputations_of_informative_sets():
    stacked = pd.concat(DATA)
    share = stacked.groupby("set")["d"].transform("mean")
    expected = pd.crosstab(*(stacked[share.between(0.01, 0.99)][k].to_numpy() for k in "gd")) / 5
    found = pooled("x * g", "clogit").by("g", "x").table
    np.testing.assert_allclose(found[["controls", "cases"]], expected)
    found = pooled("x * g", "cox").by("g", "x").table
    np.testing.assert_allclose(
        found[["rows", "events"]], stacked.groupby("g")["event"].agg(["size", "sum"]) / 5
    )


def test_an_effect_that_the_fit_cannot_estimate_is_blank():
    frames = [frame.assign(x=frame["x"].mask(frame["kind"] == "q", 1.0)) for frame in DATA]
    for right in ("x * kind", "x * C(kind, contr.sum)"):
        result = pooled(right, "clogit", frames)
        found, (note,) = heard(result.by, "kind", "x")
        assert "x at q" in note
        assert found.table["estimate"].isna().tolist() == [False, True, False]
        rest = pooled("x * kind", "clogit", [frame[frame["kind"] != "q"] for frame in frames])
        np.testing.assert_allclose(
            found.table[NUMBERS].dropna(), rest.by("kind", "x").table[NUMBERS], 1e-6
        )
        assert found.heterogeneity.df_num == 1
        assert "nan" not in found.summary(exponentiate=True)
        assert result.curve("x", by="kind").loc["q", "estimate"].isna().sum() >= 100


def test_outcomes_with_levels():
    frames = [frame.assign(grade=frame["count"].clip(upper=2)) for frame in DATA[:2]]
    for family, rows in [("ordinal", 2), ("multinomial", 4)]:
        result = jm.pool(jm.fit(frames, "grade ~ x * high", family))
        found = result.by("high", "x")
        assert len(found.table) == rows
        assert found.heterogeneity.statistic == pytest.approx(result.test("x:high").statistic)
        assert jm.plot.curve(result, "x", by="high").axes[0].lines


def test_curves_by_level():
    result = pooled("(x + I(x**2)) * kind")
    curves = result.curve("x", at=[1, 2], reference=0, by="kind")["estimate"]
    effects = result.by("kind", "x").table["estimate"]
    for kind in "pqr":
        np.testing.assert_allclose(curves[kind], [[1, 1], [2, 4]] @ effects[kind].to_numpy())
    assert result.curve("x", at=[1], by={"kind": ["r"]}).index.tolist() == [("r", 1)]
    figure = jm.plot.curve(result, "x", by="kind", at=[0, 1, 2], reference=0)
    np.testing.assert_allclose(figure.axes[0].lines[2].get_ydata(), [0, *curves["r"]], atol=1e-12)
    assert [text.get_text() for text in figure.legends[0].texts][-1] == "kind: r"


def test_it_shows_itself():
    frames = [frame.assign(**{"my kind": frame["kind"].replace("p", "<p>")}) for frame in DATA]
    found = pickle.loads(pickle.dumps(pooled("x * `my kind`", "clogit", frames).by("my kind", "x")))
    text = found.summary(exponentiate=True)
    assert all(part in text for part in ("Odds ratio", "Cases", "Heterogeneity, by D1: F(2,"))
    assert "&lt;p&gt;" in found._repr_html_()
    assert "x is the same at every level of my kind" in repr(found.heterogeneity)


@pytest.mark.parametrize(
    ("right", "asked", "message"),
    [
        ("x + kind", ("kind", "x"), r"with the interaction, x \* kind"),
        ("x * kind", ("knd", "x"), "'kind'"),
        ("x * kind", ("x", "x"), "its own effect"),
        ("x * kind", ("x", "kind"), "constant within every set"),
        ("x + I(x**2 * high)", ("high", "x"), r"curve\('x', by='high'\)"),
    ],
)
def test_refusals(right, asked, message):
    with pytest.raises(jm.SpecificationError, match=message):
        pooled(right, "clogit", DATA[:2]).by(*asked)


def test_tests_take_contrasts_and_state_their_hypothesis():
    nested, crossed = pooled("kind + x:kind"), pooled("x * kind")
    p, q, r = (f"x:kind[{k}]" for k in "pqr")
    assert repr(nested.test("x:kind")).startswith(f"Hypothesis: {p} = 0 and {q} = 0 and {r} = 0\n")
    for method in ("D1", "D2"):
        expected = crossed.test("x:kind", method).p_value
        for stated in (
            f"{p} = {q} = {r}",
            [f"{p} - {q}", f"{q} - {r}", f"{p} == {r}"],
            [{p: 1, q: -1}, {p: 2, r: -2}],
            np.array([[0, 0, 0, 1, -1, 0], [0, 0, 0, 1, 0, -1]]),
        ):
            assert nested.test(stated, method).p_value == pytest.approx(expected)
    one = nested.test(f"2 * {p} - {q} = 1")
    assert one.hypothesis == f"2 * {p} - {q} = 1"
    assert one.statistic == pytest.approx(
        nested.contrast(f"2 * {p} - {q} - 1")["statistic"].item() ** 2
    )
    assert nested.test(["kind", f"{p} - {q}"]).df_num == 3
    with pytest.raises(jm.SpecificationError, match="cannot test a contrast"):
        nested.test(f"{p} - {q}", "D3")
    with pytest.raises(jm.SpecificationError, match="contradict"):
        nested.test([f"{p} = 1", p])


def test_a_contrast_as_a_ratio():
    result = pooled("x + z", "logistic")
    plain, ratio = (result.contrast("x - z", exponentiate=e).iloc[0] for e in (False, True))
    located = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(ratio[located], np.exp(plain[located]))
    assert ratio["p_value"] == plain["p_value"]
