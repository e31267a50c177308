import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.tables.columns import read_columns, rows_of
from tests.tables.study import SETS, M, imputations, notes, pooled, ratio, rows

CRUDE, ADJUSTED = "d ~ quantiles(x, 3)", "d ~ quantiles(x, 3) + z + site"


def p_values(result, label):
    """Return the unrounded p-values of the tests of one name."""
    found = rows_of(read_columns(result, None, None, None))[1]
    return [line.p_value for row in found if row.label == label for line in row.present]


def counted(chosen):
    each = [frame["d"][chosen(frame)] for frame in imputations()]
    return f"{np.mean([d.sum() for d in each]):.0f}/{np.mean([(1 - d).sum() for d in each]):.0f}"


def test_models_stand_side_by_side_with_references_and_counts():
    crude, adjusted = pooled(CRUDE), pooled(ADJUSTED)
    made = jm.table({"Crude": crude, "Adjusted": adjusted}, labels={"x": "Marker"})
    controls = pd.concat(imputations()).query("d == 0")
    low, high = controls["x"].quantile([1 / 3, 2 / 3])
    cells, top = rows(made), "quantiles(x, 3)[T.Q3]"
    assert made._layout.heads == ["Cases/controls", *["Odds ratio (95% CI)", "P"] * 2]
    reference = [counted(lambda f: f["x"] <= low), *["1 (reference)", ""] * 2]
    assert cells[f"Marker / Q1 (≤{low:.3g})"] == reference
    shown = [(ratio(t.loc[top]), f"{t['p_value'][top]:.3f}") for t in (crude.table, adjusted.table)]
    highest = [counted(lambda f: f["x"] > high), *shown[0], *shown[1]]
    assert cells[f"Marker / Q3 (>{high:.3g})"] == highest
    assert cells["z"][:4] == [f"{SETS}/{2 * SETS}", "", "", ratio(adjusted.table.loc["z"])]
    assert cells["site / b"][0] == counted(lambda f: f["site"] == "b")
    assert cells["site / P overall"][-1] == f"{adjusted.test('site').p_value:.3f}"
    assert f"{SETS} cases and {2 * SETS} controls in {SETS} matched sets" in notes(made)
    assert "(20.0% of Marker and 10.0% of site) were multiply imputed" in notes(made)
    assert f"{M} imputed data sets" in notes(made)
    assert str(pickle.loads(pickle.dumps(made))) == str(made)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("d ~ {} + z", "clogit", {"penalty": "firth"}),
        ("z ~ {} + sex", "linear", {"cov_type": "HC1", "subset": "x < 3"}),
        ("Surv(time, smokes) ~ z + {}", "cox", {}),
        ("stage ~ {} + z", "ordinal", {}),
        ("site ~ {} + z", "multinomial", {}),
    ],
)
def test_the_trend_is_that_of_a_fit_with_the_medians(formula, family, options):
    grouped, scored = (
        pooled(formula.format(f"{name}(x, 4)"), family, **options)
        for name in ("quantiles", "trend")
    )
    expected = scored.table["p_value"].filter(like="trend")
    np.testing.assert_allclose(p_values(grouped, "P for trend"), expected, rtol=1e-5)


def test_ordered_levels_are_scored_by_rank_whichever_is_the_reference():
    result = pooled("d ~ C(stage, Treatment('mid')) + z")
    ranked = pooled("d ~ I((stage == 'mid') + 2 * (stage == 'high')) + z").table["p_value"].iloc[0]
    assert p_values(result, "P for trend") == pytest.approx([ranked])
    cells = rows(jm.table(result))
    assert list(cells)[1:4] == ["stage / low", "stage / mid", "stage / high"]
    assert cells["stage / mid"][:2] == [counted(lambda f: f["stage"] == "mid"), "1 (reference)"]
    assert cells["stage / high"][0] == counted(lambda f: f["stage"] == "high")


def test_subgroups_go_one_under_another_with_their_heterogeneity():
    result = pooled("d ~ log(x) * sex + log(x) * smokes")
    by_sex, by_smoking = result.by("sex", "x"), result.by("smokes", "x")
    made = jm.table([by_sex, by_smoking], labels={"x": "Marker", ("sex", "F"): "Women"})
    cells = rows(made)
    assert made._layout.stub == "Marker, per log unit"
    assert cells["sex / Women"][:2] == [
        counted(lambda f: f["sex"] == "F"),
        ratio(by_sex.table.iloc[0]),
    ]
    assert cells["smokes / Yes"][1] == ratio(by_smoking.table.iloc[1])
    assert cells["sex / P for heterogeneity"][2] == f"{by_sex.heterogeneity.p_value:.3f}"


@pytest.mark.slow
def test_each_subgroup_has_its_own_counts_and_trend():
    effects = pooled("d ~ quantiles(x, 3) * sex + z").by("sex", "x")
    scored = pooled("d ~ trend(x, 3) * sex + z").by("sex", "x")
    np.testing.assert_allclose(p_values(effects, "P for trend"), scored.table["p_value"], rtol=1e-5)
    high = pd.concat(imputations()).query("d == 0")["x"].quantile(2 / 3)
    assert rows(jm.table(effects))[f"sex: M / Q3 (>{high:.3g})"][:2] == [
        counted(lambda f: (f["sex"] == "M") & (f["x"] > high)),
        ratio(effects.table.iloc[-1]),
    ]


def test_models_of_other_rows_keep_their_own_counts_and_cuts():
    made = jm.table({k: pooled(CRUDE, subset=f"sex == '{k}'") for k in "FM"}, labels={"sex": "Sex"})
    assert made._layout.heads.count("Cases/controls") == 2
    women = pd.concat(imputations()).query("d == 0 and sex == 'F'")["x"].quantile(1 / 3)
    assert rows(made)["x / Q1"][0] == counted(lambda f: (f["sex"] == "F") & (f["x"] <= women))
    assert f"F: The groups are Q1, ≤{women:.3g};" in notes(made)
    assert "Only the rows with Sex = M" in notes(made)


def test_terms_chooses_rows_and_a_note_names_the_rest():
    made = jm.table({"A": pooled(CRUDE), "B": pooled(ADJUSTED)}, terms="x", labels={"z": "Age"})
    assert {label.partition(" / ")[0] for label in rows(made)} == {"x"}
    assert "B: Estimates are adjusted for Age and site." in notes(made)
    assert "A: Estimates" not in notes(made)


def test_terms_are_worded_and_splines_only_tested():
    formula = "time ~ log2(x) + I(z / 10) + I(z**2) + I(x > 2) + smokes * sex + bs(set, df=3)"
    result, labels = pooled(formula, "linear"), {"x": "X", "I(z ** 2)": "Square", "sex[T.M]": "Men"}
    made = jm.table(result, labels=labels)
    assert [label for label in rows(made) if "No" not in label and "Yes" not in label] == [
        *["X, per doubling", "z, per 10 units", "Square", "X > 2", "smokes", "sex", "sex / F"],
        *[
            "sex / Men",
            "set, spline",
            "set, spline / P overall",
            "smokes × sex",
            "smokes × sex / M",
        ],
    ]
    assert made._layout.heads[:2] == ["N", "Estimate (95% CI)"]
    assert rows(made)["smokes / No"][1] == "0 (reference)"
    assert "Linear regression of time." in notes(made)


def test_each_outcome_of_a_multinomial_model_has_a_column():
    result = pooled("site ~ z", "multinomial")
    made = jm.table(result, labels={("site", "a"): "Home"})
    assert [group.title for group in made._layout.groups[1:]] == ["b vs Home", "c vs Home"]
    assert rows(made)["z"][3] == ratio(result.table.loc["c, z"])


@pytest.mark.parametrize(
    ("estimate", "error", "exponentiate", "shown"),
    [
        (0.002, 0.0005, True, "1.0020 (1.0010, 1.0030)"),
        (20.0, 900.0, True, ">1000 (<0.001, >1000)"),
        (-1520.4, 100.0, False, "-1520 (-1716 to -1324)"),
        (-0.001, 0.5, False, "0.00 (-0.98 to 0.98)"),
        (3e-9, 1e-9, False, "3.00e-09 (1.04e-09 to 4.96e-09)"),
    ],
)
def test_figures_show_their_interval(estimate, error, exponentiate, shown):
    result = jm.pool([estimate] * 2, std_errors=[error] * 2)
    assert rows(jm.table(result, exponentiate=exponentiate))["estimate"][0] == shown


def test_warnings_and_departures_are_footnotes_of_the_models_that_have_them():
    said = (
        jm.Note("Odd draws.", warning=True),
        jm.Note("Values of x are shifted.", code="shift", columns=["x"]),
    )
    doubted = jm.pool(jm.fit(replace(imputations(), notes=said), "d ~ x", "clogit"))
    doubted.notes.append(jm.Note("Separation.", warning=True))
    made = jm.table({"Plain": pooled("d ~ x"), "Shifted": doubted}, labels={"x": "Marker"})
    assert made._layout.notes[-2:] == [
        "Warning: Shifted: Odd draws.",
        "Warning: Shifted: Separation.",
    ]
    assert "Shifted: Values of Marker are shifted." in notes(made)


def test_a_fit_by_a_function_keeps_its_names_and_its_imputations():
    def analysis(frame):
        names = ["mean(x)", "arm[T.b]", "odd [name"]
        return pd.Series([frame["x"].mean(), 1.0, 2.0], names), np.eye(3)

    made = jm.table(jm.pool(jm.fit(imputations(), analysis)), labels={"x": "Marker"})
    assert list(rows(made)) == ["mean(Marker)", "arm", "arm / b", "odd [name"]
    assert "20.0% of Marker" in notes(made)


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        (lambda: pooled(CRUDE).table, {}, "not a DataFrame"),
        (lambda: {}, {}, "no result"),
        (lambda: jm.pool([1.0, 2.0]), {}, "without variances"),
        (lambda: [pooled(CRUDE), pooled(ADJUSTED)], {}, "side by side, pass a dict"),
        (lambda: [pooled(CRUDE), pooled("time ~ z", "linear")], {}, "kind of estimate"),
        (lambda: pooled(ADJUSTED), {"terms": "sit"}, "Did you mean 'site'"),
        (lambda: {"A": pooled(CRUDE), "B": pooled(ADJUSTED)}, {"terms": "z"}, "A has none"),
        (lambda: pooled(CRUDE), {"labels": ["x"]}, "labels must be a dict"),
        (lambda: pooled(CRUDE), {"exponentiate": "yes"}, "True or False"),
    ],
)
def test_refusals(results, options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        jm.table(results(), **options)


def test_a_forest_draws_the_rows_of_the_table():
    models, labels = {"Crude": pooled(CRUDE), "Adjusted": pooled(ADJUSTED)}, {"x": "$x$"}
    figure = jm.plot.forest(models, exponentiate=True, labels=labels)
    (ax,), layout = figure.axes, jm.table(models, labels=labels)._layout
    drawn = [tick.get_text().strip().replace("\\", "") for tick in ax.get_yticklabels()]
    assert drawn == [row.label for row in layout.rows]
    for lines, model in zip(ax.collections, models.values(), strict=True):
        ends = np.array(lines.get_segments())
        np.testing.assert_allclose(ends[..., 0], np.exp(model.table[["conf_low", "conf_high"]]))
    nearest = np.abs(ends[:, :1, 1] - ax.get_yticks()).argmin(axis=1)
    assert [drawn[k][:2] for k in nearest] == ["Q2", "Q3", "z", "b", "c"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(models)


def test_names_that_look_like_a_formula_s_own_signs_are_kept_whole():
    names, levels = {"x": "dose [mg]", "site": "a:b"}, ["[T.k]", "u]", "v:w"]
    frames = [f.assign(site=f["site"].cat.rename_categories(levels)) for f in imputations()]
    formula = "z ~ `a:b` * time + quantiles(`dose [mg]`, 3) + {time * set}"
    result = jm.pool(jm.fit([f.rename(columns=names) for f in frames], formula, "linear"))
    cells = rows(jm.table(result, labels={"time": "T"}))
    assert cells["a:b / [T.k]"][1] == "0 (reference)"
    assert {"a:b / v:w", "a:b × T / u]", "dose [mg] / P for trend", "T * set"} < set(cells)
