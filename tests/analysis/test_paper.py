"""Quantiles, trends, subsets and curves, against R and against the completed frames."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import codes, impute
from tests.blanks.studies import APPLIES, survey

REFERENCE = Path(__file__).parent / "reference"
DESIGN = jm.Matched("set", case="d")
IMP = jm.Imputations.from_long(pd.read_csv(REFERENCE / "paper_long.csv"), DESIGN)
SPLINE = "d ~ bs(x, knots=[1.2], lower_bound=0, upper_bound=10) + z"


def pooled(formula, source=IMP, family="clogit", **options):
    groups = {"groups": "set"} if family == "clogit" else {}
    return jm.pool(jm.fit(source, formula, family, **groups | options))


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours.to_numpy(), theirs.to_numpy(), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("quantiles", lambda: pooled("d ~ quantiles(x, 4) + z").table),
        ("trend", lambda: pooled("d ~ trend(x, 4) + z").table),
        ("subset", lambda: pooled("d ~ x + z", subset="x > 0.7").table),
        ("curve", lambda: pooled(SPLINE).curve("x", at=[0.5, 2, 3], reference=1)),
    ],
)
def test_results_match_mice_and_survival(name, table):
    theirs = pd.read_csv(REFERENCE / "paper.csv", index_col="analysis").loc[name]
    np.testing.assert_allclose(table()[["estimate", "std_error"]], theirs, rtol=1e-5)


@pytest.mark.parametrize("source", [IMP, list(IMP)], ids=["imputations", "frames"])
def test_groups_are_cut_among_the_controls_of_every_imputation(source):
    controls = np.log(IMP.long().query("d == 0")["x"])
    cuts = np.r_[-np.inf, controls.quantile([1 / 3, 2 / 3]), np.inf]
    medians = controls.groupby(pd.cut(controls, cuts, labels=False)).median()
    frames = [f.assign(q=pd.cut(np.log(f["x"]), cuts, labels=False)) for f in IMP]
    frames = [f.assign(score=f["q"].map(medians)) for f in frames]
    ours = pooled("d ~ quantiles(log(x), 3) + z", source)
    assert_same(ours.table, pooled("d ~ C(q) + z", frames).table)
    assert_same(pooled("d ~ trend(log(x), 3):z", source).table, pooled("d ~ score:z", frames).table)
    counts = pd.concat(frames).groupby(["q", "d"]).size() / IMP.m
    text = " ".join(ours.summary().split())
    assert f"cut at {cuts[1]:.5g}, {cuts[2]:.5g}, the quantiles of the controls" in text
    assert f"Q3 {counts[2, 1]:.1f}/{counts[2, 0]:.1f}" in text
    assert ours.test("quantiles(log(x), 3)").df_num == 2


def test_without_sets_every_row_counts_and_ties_merge_groups():
    frames = [f.assign(x=f["x"].where(f["x"] > 1.3, 0.0)) for f in IMP]
    (note,) = [
        n for n in pooled("z ~ quantiles(x, 4)", frames, "linear").notes if n.code == "quantiles"
    ]
    assert (
        f"cut at 0, {pd.concat(frames)['x'].quantile(0.75):.5g}, the quantiles of all rows" in note
    )
    assert "Ties leave 3 groups" in note


def test_a_model_built_for_quantiles_compiles_them():
    given = {"analysis": "d ~ quantiles(x, 3) + trend(x, 4):z", "family": "clogit"}
    imp = impute(IMP.data, design=DESIGN, **given)
    assert "term_in_python" not in [note.code for note in imp.notes]
    assert codes(imp, *given.values()) == []


@pytest.mark.parametrize("formula", ["d ~ x + z", "d ~ center(x) + z"])
def test_a_subset_is_chosen_in_each_frame(formula):
    frames = [frame.query("x > 0.7 and z < 2") for frame in IMP]
    ours = pooled(formula, subset="x > 0.7 and z < 2")
    assert_same(ours.table, pooled(formula, frames).table)
    sizes = list(map(len, frames))
    assert any(f"number {min(sizes)} to {max(sizes)}" in note for note in ours.notes)
    assert any(" to " in note and "sets" in note for note in ours.notes if note.code == "sample")
    assert_same(pooled(formula, list(IMP), subset="x > 0.7 and z < 2").table, ours.table)


def test_a_function_is_given_the_subset():
    means = jm.fit(IMP, lambda frame: frame["x"].mean(), subset="x > 1").draws["estimate"]
    np.testing.assert_allclose(means.values.ravel(), [f["x"][f["x"] > 1].mean() for f in IMP])


def test_a_subset_takes_the_rows_where_a_column_applies():
    imp = impute(survey(np.random.default_rng(0))[0], applies=APPLIES)
    with pytest.raises(jm.DataError, match="subset="):
        jm.fit(imp, "y ~ filter", "linear")
    frames = [frame.dropna(subset="filter") for frame in imp]
    ours = pooled("y ~ filter", imp, "linear", subset="smoker == 1")
    assert_same(ours.table, pooled("y ~ filter", frames, "linear").table)
    assert_same(pooled("y ~ filter", imp, "linear", subset="filter != 'none'").table, ours.table)


def test_a_subgroup_that_imputation_did_not_keep_apart_is_noted():
    data = IMP.data.assign(old=IMP.data["set"] > 60).drop(columns="set")
    for by, expected in [(None, True), ("old", False)]:
        notes = jm.fit(impute(data, by=by), "z ~ x", "linear", subset="old").notes
        assert ("subgroup" in [note.code for note in notes]) == expected
    left_out = impute(data, exclude="old")
    assert codes(left_out, "z ~ x", "linear", subset="old") == ["analysed_but_excluded"]


@pytest.mark.parametrize(
    ("subset", "message"),
    [("x", "true or false"), ("x > 99", "No row"), ("w > 0", "'w'"), ([True], "expression")],
)
def test_bad_subsets_are_refused(subset, message):
    with pytest.raises(jm.JointMIError, match=message):
        pooled("d ~ x", subset=subset)


def test_a_curve_is_a_contrast_averaged_over_what_it_interacts_with():
    result, mean = pooled("d ~ x * z + I(x**2)"), IMP.data["z"].mean()
    by_hand = [{"x": a - 1, "I(x ** 2)": a**2 - 1, "x:z": (a - 1) * mean} for a in (0.5, 3)]
    assert_same(result.curve("x", at=[0.5, 3], reference=1), result.contrast(by_hand))
    assert result.curve("x", at=1, reference=1).iloc[0, :2].tolist() == [0, 0]
    whole = result.curve("x")
    assert whole.index[[0, -1]].tolist() == pytest.approx(
        IMP.long()["x"].quantile([0.025, 0.975]).tolist()
    )
    line = jm.plot.curve(result, "x", exponentiate=True).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), np.exp(whole["estimate"]))


def test_a_curve_of_levels_and_of_a_nominal_outcome():
    imp = IMP.assign(third=lambda f: pd.cut(f["z"], [-9, -0.5, 0.5, 9], labels=list("abc")))
    result = pooled("d ~ third + x", imp)
    assert_same(result.curve("third").iloc[1:], result.table.iloc[:2])
    assert len(jm.plot.curve(result, "third").axes[0].get_xticks()) == 3
    nominal = pooled("third ~ x", imp, "multinomial")
    slopes = nominal.table.loc[~nominal.table.index.str.contains("Intercept")]
    assert_same(nominal.curve("x", at=[2], reference=1), slopes)
