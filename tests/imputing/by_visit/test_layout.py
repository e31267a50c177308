"""From long to wide and back: the rows that are added, and what each column holds there."""

import re

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.sampling.imputations import assumptions_of
from tests.imputing.by_visit.trials import (
    assert_kept_and_filled,
    by_subject,
    impute,
    in_order,
    trial,
    wide,
)

FULL, MADE = trial()
DATA = FULL[MADE].reset_index(drop=True)


def codes(imp):
    return [note.code for note in imp.notes]


def test_absent_visits_follow_the_given_rows_and_are_marked():
    data = DATA.sample(frac=1, random_state=0)
    imp = impute(data)
    assert_kept_and_filled(data, imp)
    done = imp.complete(0)
    assert done["added_row"].tolist() == [False] * len(data) + [True] * (~MADE).sum()
    assert done.index.is_unique
    assert in_order(done)["added_row"].tolist() == (~MADE).tolist()
    planned = ["id", "arm", "baseline", "week"]
    pd.testing.assert_frame_equal(in_order(imp.data)[planned], FULL[planned])
    assert list(assumptions_of(imp).columns) == ["score"]


def test_a_blank_row_and_an_absent_one_are_imputed_alike():
    blank, absent = impute(FULL.assign(score=FULL["score"].where(MADE))), impute(DATA)
    assert wide(blank.complete(1)).equals(wide(absent.complete(1)))
    again = impute(absent.data).complete(1)
    pd.testing.assert_frame_equal(again, absent.complete(1))


def test_columns_that_follow_from_the_visit_and_the_subject_are_right_in_added_rows():
    rng, drug = np.random.default_rng(2), FULL["arm"] == "drug"
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=120), "D")
    first = by_subject(FULL, rng.random(120) < 0.5)
    full = FULL.assign(
        label="Week " + FULL["week"].astype(str),
        late=FULL["week"] > 4,
        date=by_subject(FULL, entry) + pd.to_timedelta(7 * FULL["week"], "D"),
        age=by_subject(FULL, rng.uniform(30, 70, 120)) + FULL["week"] / 52,
        rounded=(by_subject(FULL, rng.uniform(30, 70, 120)) + FULL["week"] / 7).round(2),
        dose=np.where(drug, 10 * np.minimum(FULL["week"], 8), 0),
        slope=FULL["baseline"] * FULL["week"],
        period=np.where(first == (FULL["week"] > 4), "A", "B"),
        name="person " + FULL["id"].astype(str),
    )
    late_start = (full["id"] == 2) & (full["week"] == 2)
    data = full[MADE & ~late_start].reset_index(drop=True)
    data = data.drop(columns="period")
    data.loc[[3, 50], ["age", "label"]] = None
    done = in_order(impute(data).complete(0))
    exact = ["label", "late", "date", "dose", "name"]
    pd.testing.assert_frame_equal(done[exact], full[exact])
    np.testing.assert_allclose(done[["age", "slope"]], full[["age", "slope"]], rtol=1e-9)
    np.testing.assert_allclose(done["rounded"], full["rounded"], atol=0.0101)
    crossover = impute(full.loc[MADE, [*DATA, "period"]])
    assert in_order(crossover.complete(0))["period"].tolist() == full["period"].tolist()


def test_a_subjects_column_has_one_value_whether_copied_or_drawn():
    data = DATA.assign(smokes=by_subject(DATA, np.random.default_rng(0).choice(["no", "yes"], 120)))
    data.loc[(data["id"] <= 20) | (data["week"] > 2), "baseline"] = np.nan
    data.loc[data["id"] % 7 == 0, "smokes"] = None
    imp = impute(data)
    assert_kept_and_filled(data, imp)
    for frame in imp:
        assert frame.groupby("id")[["baseline", "smokes"]].nunique().max(axis=None) == 1
    assert imp.complete(0)["baseline"][0] != imp.complete(1)["baseline"][0]


def test_a_change_from_baseline_and_the_baseline_visit_stay_consistent():
    start = FULL[FULL["week"] == 2].assign(week=0, score=lambda rows: rows["baseline"])
    data = pd.concat([start, DATA], ignore_index=True)
    data.loc[data["id"] <= 8, "baseline"] = np.nan
    data.loc[(data["id"] <= 12) & (data["week"] == 0), "score"] = np.nan
    data["change"] = data["score"] - data["baseline"]
    imp = impute(data)
    assert_kept_and_filled(data, imp)
    for frame in imp:
        np.testing.assert_allclose(frame["change"], frame["score"] - frame["baseline"], atol=1e-9)
        assert (frame.loc[frame["week"] == 0, "change"] == 0).all()


def test_every_dtype_comes_back(tmp_path):
    rng = np.random.default_rng(3)
    noisy = lambda: DATA["score"] + rng.normal(0, 8, len(DATA))  # noqa: E731
    data = DATA.assign(
        score=DATA["score"].round().astype("int16"),
        high=noisy() > 45,
        grade=pd.cut(noisy(), [-np.inf, 40, 50, np.inf], labels=["low", "middle", "high"]),
        word=np.where(noisy() > 45, "up", "down"),
        single=noisy().astype("float32"),
    ).rename(columns={"single": 0})
    imp = impute(data)
    assert_kept_and_filled(data, imp)
    imp.save(tmp_path / "trial.nc")
    loaded = jm.load(tmp_path / "trial.nc")
    pd.testing.assert_frame_equal(loaded.complete(1), imp.complete(1))
    assert assumptions_of(loaded) == assumptions_of(imp)
    assert imp.long()["score"].dtype == "int16"


def test_carried_columns_keep_what_is_known_and_are_not_imputed():
    data = DATA.assign(
        record=np.arange(len(DATA)), remark=[[k] for k in range(len(DATA))], site=DATA["id"] % 3
    )
    data.index = "row " + data.index.astype(str)
    done = impute(data, exclude=["remark", "site"]).complete(0)
    added = done[done["added_row"]]
    assert added[["record", "remark"]].isna().all(axis=None)
    assert added["site"].equals(added["id"] % 3)
    assert data.loc[added.index, "id"].tolist() == added["id"].tolist()


def test_a_measurement_that_some_visits_never_record_stays_missing_there():
    lab = DATA["score"] + np.random.default_rng(0).normal(0, 5, len(DATA))
    imp = impute(DATA.assign(lab=lab.where(DATA["week"].isin([2, 12]))))
    assert wide(imp.complete(0), "lab").isna().mean().tolist() == [0, 1, 1, 0]
    assert "'lab' at 4, 8" in imp.notes[codes(imp).index("not_recorded")]


def test_a_missed_visit_is_not_under_the_limit():
    limit = 42.0
    data = DATA.assign(score=DATA["score"].where(DATA["score"] >= limit))
    for given, ends in [(data, limit), (data.assign(lod=limit), "lod")]:
        imp = impute(given, censored={"score": (None, ends)})
        done = imp.complete(0)
        assert (done["score"][: len(data)][data["score"].isna()] < limit).all()
        assert (done["score"][done["added_row"]] > limit).mean() > 0.4


def test_a_censored_baseline_has_one_value_under_its_limit():
    data = DATA.assign(baseline=DATA["baseline"].where(DATA["baseline"] >= 45))
    data["baseline_below"] = np.where(data["baseline"].isna(), 45, np.nan)
    done = in_order(impute(data).complete(0))
    assert ((done["baseline"] < 45) == (FULL["baseline"] < 45)).all()
    assert done.groupby("id")["baseline"].nunique().max() == 1


def test_skip_patterns_hold_at_each_visit():
    rng = np.random.default_rng(4)
    smokes = rng.random(len(DATA)) < 0.6
    data = DATA.assign(
        smokes=1 * smokes,
        packs=np.where(smokes, rng.normal(20, 2, len(DATA)), 0),
        relapse=np.where(DATA["week"] > 4, rng.normal(size=len(DATA)), np.nan),
    )
    applies = {"packs": {"smokes": 1}, "relapse": {"week": [8, 12]}}
    imp = impute(data, applies=applies)
    assert_kept_and_filled(data, imp, apart=["relapse"])
    for frame in imp:
        assert ((frame["packs"] == 0) == (frame["smokes"] == 0)).all()
        assert (frame["relapse"].isna() == (frame["week"] <= 4)).all()


def test_options_by_column_reach_every_visit_and_can_name_one():
    skewed = DATA.assign(score=np.exp(DATA["score"] / 6))
    assert (impute(skewed, jm.Normal(), transform={"score": "log"}).long()["score"] > 0).all()
    done = wide(impute(DATA, jm.FCS({"score": "pmm", "score[12]": "norm"})).complete(0))
    donated = [done[week].isin(wide(DATA)[week]).all() for week in (4, 8, 12)]
    assert donated == [True, True, False]


def test_derived_columns_and_shifts_are_written_for_the_long_table():
    data = DATA.assign(ratio=DATA["score"] / DATA["baseline"], rate=np.nan)
    derived = {"ratio": "score / baseline", "rate": "score / week"}
    done = impute(data, jm.FCS(derived=derived, predictors={"score": ["arm", "week"]})).complete(0)
    np.testing.assert_allclose(done["ratio"], done["score"] / done["baseline"])
    np.testing.assert_allclose(done["rate"], done["score"] / done["week"])
    shift = {"score": "100 * (week == 12) * (arm == 'drug')"}
    done = impute(DATA, jm.FCS(shift=shift, monotone=True)).complete(0)
    moved = done["added_row"] & (done["week"] == 12) & (done["arm"] == "drug")
    assert ((done["score"] > 90) == moved).all()


def test_the_remedy_for_a_sum_at_one_visit_runs():
    part = np.random.default_rng(0).normal(size=(2, len(DATA)))
    data = DATA.assign(part=part[0], total=DATA["score"] + part[0] + part[1] * (DATA["week"] < 12))
    with pytest.raises(jm.JointMIWarning, match="derived=") as raised:
        impute(data)
    remedy = re.search(r"jm\.FCS\(.*\}\)", str(raised.value))[0]
    last = impute(data, eval(remedy)).complete(0).query("week == 12")
    np.testing.assert_allclose(last["total"], last["score"] + last["part"])


def test_a_slip_in_a_subjects_column_is_pointed_out():
    data = DATA.assign(baseline=DATA["baseline"].mask(DATA.index == 1, 5.0))
    with pytest.raises(jm.JointMIWarning, match=f"'baseline', except for {DATA['id'][1]}"):
        impute(data)


def test_visits_in_people_in_centres():
    rng = np.random.default_rng(5)
    centre = (DATA["id"] - 1) // 6
    data = DATA.assign(centre=centre, size=rng.normal(size=20)[centre])
    data["score"] += 30 * rng.normal(size=20)[centre]
    data.loc[centre == 0, "size"] = np.nan
    data.loc[data["id"] % 6 == 5, "score"] = np.nan
    imp = impute(data, design=jm.Clustered("centre"), warmup=200)
    assert_kept_and_filled(data, imp)
    done = imp.complete(0)
    assert done.groupby("centre")["size"].nunique().max() == 1
    from_centre = done["score"] - done["centre"].map(data.groupby("centre")["score"].mean())
    assert from_centre[done["id"] % 6 == 5].std() < 15
    same = impute(DATA, design=jm.Clustered("id"))
    assert same.complete(0).equals(impute(DATA).complete(0))


def test_each_arm_may_have_its_own_covariance():
    data = DATA.assign(score=DATA["score"] * np.where(DATA["arm"] == "drug", 20, 1))
    done = impute(data.assign(early=data["id"] <= 60), by=["arm", "early"]).complete(0)
    spread = done[done["added_row"]].groupby("arm", observed=True)["score"].std()
    assert spread["drug"] > 8 * spread["placebo"]


@pytest.mark.parametrize(
    ("times", "order"),
    [
        (["W2", "W4", "W8", "W12"], "W2, W4, W8, W12"),
        (pd.Categorical(list("dcba"), list("dcba")), "d, c, b, a"),
        ([-1.0, 0.5, 2.0, 10.0], "-1, 0.5, 2, 10"),
    ],
)
def test_visits_are_put_in_order(times, order):
    weeks = pd.Series(times).take(np.searchsorted([2, 4, 8, 12], DATA["week"]))
    assert f"the visits {order} of" in impute(DATA.assign(week=weeks.array)).notes[0]


def extra_visit(data):
    return pd.concat([data, data[data["id"] <= 3].drop_duplicates("id").assign(week=99)])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"subject": None}, "needs `subject`"),
        (DATA, {"time": "weeks"}, "Did you mean 'week'"),
        (DATA, {"time": "id"}, "must differ"),
        (DATA, {"time": ["week", "arm"]}, "must name one column"),
        (DATA, {"time": "score"}, r"random slopes.*\(1 \+ score \| id\)"),
        (DATA.assign(week=DATA["week"].mask(DATA.index == 7)), {}, "missing at row positions 7"),
        (DATA.assign(id=DATA["id"].mask(DATA.index == 7)), {}, "subject='id' is missing"),
        (pd.concat([DATA, DATA[:1]]), {}, f"positions 0, {len(DATA)} all have 'id' 1 and 'week' 2"),
        (DATA.assign(id=DATA.index), {}, "No value of 'id' has two rows"),
        (DATA[DATA["week"] == 2], {}, "is 2 in every row"),
        (extra_visit(DATA), {}, "observed in 3 of 120 subjects where 'week' is 99"),
        (DATA.assign(added_row="x"), {}, "Rename that column"),
        (DATA.assign(empty=np.nan), {}, "'empty' has no observed value"),
        (DATA, {"by": "week"}, "model of its own already"),
        (DATA.assign(c=DATA.index // 7), {"design": jm.Clustered("c")}, "one value for each subj"),
        (DATA, {"kinds": {"scor": "ordinal"}}, "'scor'"),
        (DATA, {"exclude": "nothing"}, "'nothing'"),
        (DATA, {"transform": "log"}, "must be a dict"),
        (
            DATA.assign(d=1 * (DATA["score"] > 55)),
            {"analysis": "Surv(week, d) ~ arm", "family": "cox"},
            "Leave `time` out",
        ),
        (DATA, {"model": jm.FCS(derived={"score": len})}, "Write it as an expression"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        impute(data, **options)
