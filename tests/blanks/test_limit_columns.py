"""Columns of limits: found by their names, and kept as predictors where they are named."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import SHORT, advised, heard, impute
from tests.files.test_limits import SAVE

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")


def laboratory(path, seed, low=0.7, high=np.inf):
    rng = np.random.default_rng(seed)
    x = np.exp(rng.standard_normal(80)).round(3)
    cells = np.where(x < low, f"<{low}", np.where(x > high, f">{high}", x.astype(str)))
    table = pd.DataFrame({"id": np.arange(80), "z": rng.standard_normal(80), "il6": cells})
    table.to_csv(path / "lab.csv", index=False)
    return jm.read(path / "lab.csv", limits="il6")


def assert_within(data, column="il6", below="il6_below", above=None):
    imp, warned = heard(jm.impute, data, **SHORT)
    long = imp.long()
    assert not warned
    assert long[below].isna().any()  # it was not imputed
    assert (long[column] <= long[below]).sum() == long[below].notna().sum() > 0
    if above:
        assert (long[column] >= long[above]).sum() == long[above].notna().sum() > 0


def test_limits_last_through_a_merge_a_concatenation_and_a_selection(tmp_path):
    one, two = laboratory(tmp_path, 1), laboratory(tmp_path, 2, low=0.4, high=3)
    people = pd.DataFrame({"id": np.arange(80)[::-1], "w": one["z"] ** 3})
    assert_within(people.merge(one)[["il6_below", "w", "il6"]].query("w > -1"))
    assert_within(pd.concat([one, two]).drop(columns="id"), above="il6_above")
    visits = one.merge(two, on="id", suffixes=("_1", "_2"))
    note = heard(jm.impute, visits, **SHORT)[1][0]  # only the second visit has upper limits
    assert "censored={'il6_2': ('il6_above', 'il6_below_2')}" in note
    visits = visits.rename(columns={"il6_above": "il6_above_2"})
    assert_within(visits, "il6_1", "il6_below_1")
    assert_within(visits, "il6_2", "il6_below_2", "il6_above_2")
    assert_within(one.rename(columns=str.upper), "IL6", "IL6_BELOW")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "parquet"])
def test_limits_last_through_a_file(tmp_path, suffix):
    SAVE[suffix](laboratory(tmp_path, 3, high=4), tmp_path / f"again.{suffix}")
    assert_within(jm.read(tmp_path / f"again.{suffix}"), above="il6_above")


def test_rows_with_no_censored_value_and_an_override_leave_the_limits_alone(tmp_path):
    data = laboratory(tmp_path, 4)
    data.attrs = {}
    detected = data[data["il6"].notna()].assign(z=lambda d: d["z"].mask(d["id"] < 9))
    assert impute(detected).long()["il6_below"].isna().all()
    long = impute(data, censored={"il6": (None, None)}).long()
    assert long["il6_below"].isna().any()
    assert (long["il6"] > long["il6_below"]).any()


def test_a_variable_with_such_a_name_is_imputed_like_any_other():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(90, 2)), columns=["depth", "depth_below"])
    imp, warned = heard(jm.impute, data.mask(rng.random((90, 2)) < 0.2), **SHORT)
    assert (imp.long().isna().any(axis=None), warned) == (False, [])


@pytest.mark.parametrize("fault", ["renamed", "flag"])
def test_limits_that_cannot_be_trusted_are_warned_of(tmp_path, fault):
    data = laboratory(tmp_path, 5)
    data.attrs, name = {}, "marker" if fault == "renamed" else "il6"
    data = data.rename(columns={"il6": name})
    given = data.assign(il6_below=data["il6_below"] / 0.7) if fault == "flag" else data
    note = heard(jm.impute, given, **SHORT)[1][0]
    ends = {name: (None, "il6_below")}
    assert (note.code, f"censored={ends!r}" in note) == ("limits_not_used", True)
    assert not heard(jm.impute, data, censored=ends, **SHORT)[1]


def test_a_whole_number_under_a_limit_is_not_rounded_up_to_it():
    x = np.random.default_rng(0).normal(7, 3, 200).round()
    data = pd.DataFrame(
        {"x": pd.Series(x).where(x >= 5).astype("Int64"), "z": x + np.arange(200) % 5}
    )
    assert impute(data, censored={"x": (None, 5)}).long()["x"][np.tile(x < 5, 2)].max() == 4


def smoking(n=600):
    """Nobody has smoked for longer than they have lived."""
    rng = np.random.default_rng(0)
    age = rng.uniform(40, 80, n // 2).repeat(2)
    years = 0.6 * age + 4 * rng.standard_normal(n)
    data = pd.DataFrame({"age": age, "years": years, "y": rng.standard_normal(n)})
    return data.assign(years=data["years"].mask(rng.random(n) < 0.4))


ENDS = {"years": (0, "age")}


@pytest.mark.parametrize(
    "options",
    [
        {"analysis": "y ~ years + age", "family": "linear"},
        {"analysis": "y ~ years + age", "family": "linear", "model": jm.Normal()},
        {"model": jm.FCS(predictors={"years": ["age"]})},
        {"model": jm.SMCFCS("y ~ years + log(age)", "linear")},
        {"design": jm.Matched("set", case="d", on="age"), "model": jm.FCS(matching="variables")},
    ],
    ids=["default", "analysis", "predictors", "formula", "design"],
)
def test_a_column_of_limits_that_is_named_stays_a_predictor(options):
    data = smoking()
    if "design" in options:
        data = data.assign(set=data.index // 2, d=data.index % 2)
    imp = impute(data, censored=ENDS, warmup=40, **options)
    drawn = imp.complete(1)[data["years"].isna()]
    fitted = np.polyfit(drawn["age"], drawn["years"], 1)[0]
    assert abs(fitted - 0.6) < 0.12  # 4 standard errors
    assert "age" in str(jm.summarise(imp))


def test_the_advice_for_one_that_was_not_named_works():
    def warnings(**options):
        return heard(
            jm.fit, impute(smoking(), censored=ENDS, **options), "y ~ years + age", "linear"
        )[1]

    (note,) = warnings()
    assert not warnings(**advised(note))


@pytest.mark.parametrize("lost", [0, 10])
def test_nobody_is_advised_to_blank_censored_values(lost):
    rng = np.random.default_rng(1)
    x, batch = rng.normal(size=300), np.arange(300) % 2
    blank = (x < batch - 1) | (np.arange(300) < lost)
    data = pd.DataFrame({"x": np.where(blank, np.nan, x), "z": x + rng.normal(size=300)})
    data["limit"] = np.where(x < batch - 1, batch - 1, np.nan)
    data["status"] = np.where(blank, "no result", np.where(batch, "first", "second"))
    warned = heard(jm.impute, data, censored={"x": (None, "limit")}, **SHORT)[1]
    assert [note.code for note in warned] == ["never_observed"] * bool(lost)
    assert all("applies" not in note and "`censored`" in note for note in warned)
