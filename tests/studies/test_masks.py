import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.studies.masks import masks_of

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")


def table(rows=3000):
    rng = np.random.default_rng(1)
    return pd.DataFrame(rng.standard_normal((rows, 4)), columns=["y", "x", "w", "z"]), rng


def masked(data, analysed=("y", "x", "w"), count=1, **options):
    masks, rng = masks_of(encode(data, **options), analysed), np.random.default_rng(2)
    return masks, pd.concat([masks.apply(masks.draw(rng)) for _ in range(count)])


def near(marks, rate):
    return marks.mean() == pytest.approx(rate, abs=4 * np.sqrt(rate * (1 - rate) / marks.size))


def test_columns_that_are_missing_together_are_masked_together():
    data, rng = table()
    data.loc[rng.random(len(data)) < 0.3, ["x", "w"]] = np.nan
    masks, frame = masked(data)
    assert masks.frame.equals(data.dropna())
    assert frame["x"].isna().equals(frame["w"].isna())
    assert near(frame["x"].isna(), data["x"].isna().mean())


def test_masks_follow_what_missingness_depends_on():
    data, rng = table()
    data["site"] = rng.choice(list("abc"), len(data))
    data["x"] = data["x"].mask(rng.random(len(data)) < np.where(data["y"] > 0, 0.5, 0.1))
    data["w"] = data["w"].mask((data["site"] == "b") & (rng.random(len(data)) < 0.4))
    masks, frame = masked(data)
    assert {"y", "site"} <= set(masks.depends_on)
    for side in (1, -1):
        real, ours = (t.loc[side * t["y"] > 0.1, "x"].isna() for t in (data, frame))
        assert near(ours, real.mean())
    assert frame["w"].isna().groupby(frame["site"]).any().to_dict() == {"a": 0, "b": 1, "c": 0}


def test_masks_ignore_the_values_that_they_hide():
    data, rng = table()
    data["x"] = data["x"].mask(rng.random(len(data)) < expit(2 * data["x"] - 1))
    masks, frame = masked(data)
    correlation = np.corrcoef(frame["x"].isna(), masks.frame["x"])[0, 1]
    assert abs(correlation) < 4 / np.sqrt(len(frame))


def test_auxiliary_values_stay_missing_and_go_with_the_analysed_ones():
    data, rng = table()
    data.loc[rng.random(len(data)) < 0.3, ["x", "z"]] = np.nan
    data.loc[rng.random(len(data)) < 0.2, "z"] = np.nan
    masks, frame = masked(data)
    assert len(frame) == data["x"].count()
    assert frame["z"].isna().equals(masks.frame["z"].isna() | frame["x"].isna())


def test_sets_keep_a_case_and_a_control_and_lose_a_shared_value_whole():
    data, rng = table(900)
    sets = np.arange(900) // 3
    data = data.assign(set=sets, y=1 * (data.index % 3 == 0), w=data["w"].to_numpy()[sets])
    data["w"] = data["w"].mask((rng.random(300) < 0.2)[sets])
    data["x"] = data["x"].mask(rng.random(900) < 0.3)
    masks, frame = masked(data, design=jm.Matched("set", case="y"))
    informative = data.dropna().groupby("set").filter(lambda rows: rows["y"].nunique() == 2)
    assert masks.frame.equals(informative)
    assert set(frame["w"].isna().groupby(frame["set"]).mean()) == {0, 1}
    assert near(frame["x"].isna(), data["x"].isna().mean())


def test_clusters_lack_a_whole_column_as_often_as_real_ones():
    data, rng = table(6000)
    data["centre"] = data.index // 20
    data["x"] = data["x"].mask((data["centre"] % 4 == 0) | (rng.random(len(data)) < 0.2))
    _, frame = masked(data, design=jm.Clustered("centre"))
    lost = frame["x"].isna().groupby(frame["centre"]).all()
    assert near(lost, 0.25)
    assert near(frame["x"].isna()[~frame["centre"].map(lost)], 0.2)


def test_censored_values_stay_and_masked_ones_have_no_limit():
    data, rng = table(600)
    lost = rng.random(600) < 0.3
    data["limit"] = np.where(lost, np.nan, -1.0)
    data["x"] = data["x"].mask(lost | (data["x"] < -1))
    masks, frame = masked(data, censored={"x": (None, "limit")})
    assert (len(frame), masks.untested) == ((~lost).sum(), ["x"])
    limited = frame[masks.censored["x"][1]].notna()
    assert (frame["x"].isna() & limited).equals(masks.frame["x"].isna() & limited)
    assert near(~limited, lost.mean())
    assert frame["limit"].notna().all()


def test_a_column_of_bands_is_masked_by_hiding_the_band():
    data, rng = table(600)
    lost = rng.random(600) < 0.3
    low = np.floor(data["x"]).mask(lost)
    data = data.assign(x=np.nan, start=low, end=low + 1)
    masks, frame = masked(data, censored={"x": ("start", "end")})
    start, end = (frame[label].isna() for label in masks.censored["x"])
    assert len(frame) == (~lost).sum()
    assert start.equals(end)
    assert near(start, lost.mean())


def test_a_skipped_item_is_not_missing():
    data, rng = table(600)
    data["asked"] = 1 * (data["z"] > 0)
    lost = (rng.random(600) < 0.3) & (data["asked"] == 1)
    data["x"] = data["x"].mask(lost | (data["asked"] == 0))
    _, frame = masked(data, applies={"x": {"asked": 1}})
    assert len(frame) == (~lost).sum()
    assert near(frame.loc[frame["asked"] == 1, "x"].isna(), lost.sum() / data["asked"].sum())
