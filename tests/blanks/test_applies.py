import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jointmi as jm
from examples.evidence.designs import DESIGNS
from tests.analysis.heard import SHORT, heard, impute
from tests.blanks.studies import APPLIES, assert_skips_hold, survey
from tests.regressions.helpers import assert_mean, run

pytestmark = pytest.mark.slow

FORMULA = "y ~ cigarettes + smoker + age"
COMPATIBLE = [jm.Factored(FORMULA, "linear"), jm.SMCFCS(FORMULA, "linear")]
DATA, WHOLE = survey(np.random.default_rng(0))


SEMIPARAMETRIC = jm.FCS(dict.fromkeys(["smoker", "cigarettes"], "semiparametric"))


def drawn_in_python(observed, rng):
    return lambda x: rng.choice(observed.y, len(x))


jm.register_method("any observed", drawn_in_python)


@pytest.mark.parametrize(
    "model",
    [None, jm.FCS(), jm.FCS("pmm"), jm.FCS("any observed"), SEMIPARAMETRIC, *COMPATIBLE],
    ids=lambda m: str(m)[:15],
)
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**16),
    lost=st.sampled_from([0.05, 0.35]),
    design=st.sampled_from([None, jm.Clustered("g"), jm.Matched("g", case="d")]),
    by=st.sampled_from([None, "half"]),
)
def test_no_value_contradicts_its_filter_question(model, seed, lost, design, by):
    data = survey(np.random.default_rng(seed), 300, lost)[0]
    data = data.assign(g=data.index // 3, d=1 * (data.index % 3 == 0), half=data.index < 150)
    data = data.astype({"cigarettes": "Int64"}).iloc[:, ::-1]
    imp = impute(data, model, applies=APPLIES, design=design, by=by, seed=seed, m=4, warmup=0)
    assert_skips_hold(imp.long())
    pd.testing.assert_frame_equal(imp.complete(1).mask(data.isna()), data)


@pytest.mark.parametrize("model", [None, *COMPATIBLE], ids=lambda m: str(m)[:8])
@pytest.mark.parametrize("skipped", [False, True], ids=["zeros", "blanks"])
def test_shares_and_slopes_are_those_of_the_whole_table(model, skipped):
    """Where non-smokers who do not say so also `skipped` the rest, only smokers show themselves."""
    errors = []
    for rng in np.random.default_rng(1).spawn(60):
        data, whole = survey(rng, 800, 0.3)
        if skipped:
            data.loc[data["smoker"].isna() & (whole["smoker"] == 0), "cigarettes"] = np.nan
        imp = run(data, model, m=4, warmup=40, thin=5, applies=APPLIES, seed=rng)
        errors.append(np.mean([summary(frame) for frame in imp], axis=0) - summary(whole))
    assert_mean(np.array(errors), 0)


def summary(frame):
    x = np.c_[np.ones(len(frame)), frame[["cigarettes", "smoker", "age"]]]
    shares = frame["smoker"].mean(), frame["cigarettes"].mean(), frame["brand"].notna().mean()
    return np.r_[shares, np.linalg.lstsq(x, frame["y"])[0]]


@pytest.mark.parametrize("model", [None, *COMPATIBLE], ids=lambda m: str(m)[:8])
def test_a_pair_that_is_missing_together_moves(model):
    data = WHOLE[["age", "y", "smoker", "cigarettes"]].copy()
    data.loc[:119, ["smoker", "cigarettes"]] = np.nan
    imp = run(data, model, m=20, applies={"cigarettes": {"smoker": 1}})
    answer = imp.draws["smoker"].to_numpy()[0]
    assert np.mean(answer[1:] != answer[:-1]) > 0.2


@pytest.mark.parametrize("given", [{}, {"analysis": FORMULA, "family": "linear"}])
def test_the_default_notices_a_constant_under_one_level(given):
    imp = impute(DATA[["age", "y", "smoker", "cigarettes"]], **given)
    (note,) = [note for note in imp.notes if note.code == "skip_pattern"]
    assert note.columns == ("cigarettes", "smoker")
    assert ((imp.long()["cigarettes"] == 0) == (imp.long()["smoker"] == 0)).all()


def test_the_default_sees_no_pattern_in_rare_levels():
    for rng in np.random.default_rng(2).spawn(20):
        data = pd.DataFrame(1.0 * (rng.random((300, 12)) < np.linspace(0.02, 0.3, 12)))
        assert not [
            n
            for n in jm.describe(data.mask(rng.random(data.shape) < 0.1)).notes
            if n.code == "skip_pattern"
        ]


def test_the_endometrial_table_gives_doses_only_to_users():
    data = jm.datasets.endometrial()
    imp = impute(data, design=jm.Matched("set", case="d", on="age"), m=20)
    long, users = imp.long(), data[data["est"] == "Yes"]
    for label in ("cest", "dur", "duration"):
        none = long[label].astype(float) == 0
        assert none[long["est"] == "No"].all()
        assert (users[label].astype(float) == 0).any() or not none[long["est"] == "Yes"].any()


def test_blanks_under_one_level_are_warned_of_and_the_advice_runs():
    data = DATA[["age", "sex", "pregnant"]]
    (note,) = heard(jm.impute, data, **SHORT)[1]
    applies = eval(re.search(r"applies=(\{.*\})", note)[1])
    imp, warned = heard(jm.impute, data, applies=applies, **SHORT)
    assert not warned
    assert (imp.long()["pregnant"].notna() == (imp.long()["sex"] == "F")).all()


def test_a_column_with_nothing_to_impute_suits_any_model():
    data = WHOLE.assign(y=WHOLE["y"].mask(WHOLE.index < 50))
    imp, warned = heard(jm.impute, data, jm.Normal(), applies=APPLIES, **SHORT)
    assert (list(imp.draws), warned) == (["y"], [])
    assert_skips_hold(imp.long())


def test_a_filter_question_that_a_cluster_shares():
    rng, g = np.random.default_rng(3), np.arange(300) // 5
    offered = 1.0 * (rng.random(60) < 0.5)[g]
    data = pd.DataFrame({"g": g, "y": rng.standard_normal(300), "offered": offered})
    data["hours"] = (offered * rng.uniform(1, 9, 300)).round(1)
    data["fee"] = np.where(offered, rng.uniform(1, 9, 60)[g], np.nan)
    data.loc[g < 10, "offered"] = data.loc[(g < 5) | (data.index % 7 == 0), ["hours", "fee"]] = (
        np.nan
    )
    applies = {"hours": {"offered": 1}, "fee": {"offered": 1}}
    for model in (None, jm.Factored("y ~ hours", "linear")):
        long = impute(data, model, design=jm.Clustered("g"), applies=applies, m=6).long()
        assert ((long["hours"] != 0) == (long["offered"] == 1)).all()
        assert (long["fee"].notna() == (long["offered"] == 1)).all()
        assert long.groupby([".imp", "g"])[["offered", "fee"]].nunique().max().max() == 1


def test_an_item_that_follows_the_outcome_does_not_give_it_away():
    rng = np.random.default_rng(4)
    x, cause = rng.standard_normal(1500), pd.Series(rng.choice(["a", "b"], 1500))
    d = 1 * (x + rng.logistic(size=1500) > 0)
    data = pd.DataFrame({"x": np.where(rng.random(1500) < 0.4, np.nan, x), "d": d})
    data["cause"] = cause.where((d == 1) & (rng.random(1500) < 0.8))
    given = {"analysis": "d ~ x", "family": "logistic", "applies": {"cause": {"d": 1}}}
    imp = run(data, None, m=10, warmup=30, thin=5, **given)
    row = jm.pool(jm.fit(imp, "d ~ x", "logistic")).table.loc["x"]
    assert isinstance(imp.model, jm.SMCFCS)
    assert abs(row["estimate"] - 1) < 3 * row["std_error"]
    assert (imp.long()["cause"].notna() == (imp.long()["d"] == 1)).all()


def test_a_blank_that_does_not_apply_is_counted_nowhere(tmp_path):
    missing = int((DATA["pregnant"].isna() & (DATA["sex"] == "F")).sum())
    assert jm.describe(DATA, applies=APPLIES).table.loc["pregnant", "missing"] == missing
    assert jm.describe(WHOLE, applies=APPLIES).complete_cases == len(WHOLE)
    imp = impute(DATA, applies=APPLIES, m=4)
    assert f"pregnant ({missing})" in repr(imp)
    jm.report(imp, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert f"pregnant ({missing / len(DATA):.1%})" in page
    assert "applies only where" in page


def test_it_survives_files_and_plots(tmp_path):
    data = DATA.assign(cigarettes=DATA["cigarettes"].where(WHOLE["smoker"] == 1))
    imp = impute(data, applies=APPLIES, m=4)
    imp.save(tmp_path / "a.nc")
    loaded = jm.load(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(loaded.long(), imp.long())
    assert loaded._assumptions == imp._assumptions
    stacked = jm.Imputations.from_long(imp.long(include_original=True))
    pd.testing.assert_frame_equal(stacked.long(), imp.long())
    jm.export(imp, tmp_path / "a.csv")
    written = pd.read_csv(tmp_path / "a.csv").query("`.imp` > 0")
    assert (written["cigarettes"].notna() == (written["smoker"] == 1)).all()
    for plot in (jm.plot.density, jm.plot.box, jm.plot.strip, jm.plot.proportions):
        assert all(np.isfinite(ax.dataLim.bounds).all() for ax in plot(loaded).axes)


@pytest.mark.parametrize("label", ["cigarettes", "filter", "brand"])
def test_a_contradiction_shows_its_rows(label):
    data, row = DATA.copy(), DATA.index[DATA["smoker"] == 0][3]
    data.loc[row, label] = DATA[label][DATA["smoker"] == 1].dropna().iloc[0]
    with pytest.raises(jm.DataError, match=f"'{label}' applies only where.*row {row} has"):
        impute(data, applies=APPLIES)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jm.LatentNormal(), {"applies": APPLIES}, r"cannot honour `applies`.*jm\.FCS"),
        (None, {"applies": {"pregnant": "sex"}}, "dict of filter question"),
        (None, {"applies": {"pregnant": {"sex": "female"}}}, "value of the filter question"),
        (None, {"applies": {"filter": {"brand": "A"}, "brand": {"filter": "yes"}}}, "each other"),
        (None, {"applies": APPLIES, "exclude": "smoker"}, "must be imputed"),
        (jm.Factored("y ~ brand", "linear"), {"applies": APPLIES}, "blank where it does not"),
    ],
)
def test_what_cannot_be_honoured_is_refused(model, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        impute(DATA, model, **options)


def test_compare_leaves_out_the_models_that_would_refuse():
    result = heard(jm.compare, DATA, FORMULA, "linear", applies=APPLIES, **SHORT)[0]
    assert (list(result.imputations), result.failures) == (["fcs"], {})


def test_spread_is_judged_on_every_draw_and_not_on_the_rows_that_always_apply():
    """Those few rows have the highest outcomes, so their draws lie in the long tail."""
    design = DESIGNS["Skip pattern"]
    data = design.generate(np.random.default_rng(1)).data
    data.loc[data["smoker"].isna().idxmax(), "y"] = 5.5
    imp = run(
        data,
        jm.Factored(design.formula, "linear"),
        m=200,
        warmup=50,
        thin=5,
        **design.with_analysis,
    )
    assert "implausible" not in {note.code for note in imp.notes if note.warning}
