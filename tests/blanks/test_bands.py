"""Columns that are known only by their intervals, or nearly so."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.data.censoring import best_normal
from jointmi.data.encoding import encode
from tests.analysis.heard import SHORT, heard, impute
from tests.blanks.studies import BANDS, in_bands

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")
RUN = {"m": 20, "chains": 1, "warmup": 100, "thin": 10, "seed": 1, "n_jobs": 1}


def assert_recovers(imp, full, formula="y ~ log(pay) + z"):
    """The slope is within 3 of the errors that banding adds, and every value is in its band."""
    long = imp.long()
    assert long["pay"].notna().all()
    assert not ((long["pay"] < long["from"]) | (long["pay"] > long["to"])).any()
    ours, right = (
        jm.pool(heard(jm.fit, data, formula, "linear")[0]).table.iloc[1]
        for data in (imp, [full, full])
    )
    added = np.sqrt(ours["std_error"] ** 2 - right["std_error"] ** 2)
    assert abs(ours["estimate"] - right["estimate"]) < 3 * added


@pytest.mark.slow
@pytest.mark.parametrize("exact", [0, 1, 4])
@pytest.mark.parametrize("model", [None, jm.Normal(), jm.GeneralLocation()], ids=str)
def test_a_joint_model_recovers_the_slope(model, exact):
    full, data = in_bands(np.random.default_rng(exact), exact=exact)
    transform = model and {"pay": "log"}
    imp, warned = heard(jm.impute, data, model, censored=BANDS, transform=transform, **RUN)
    assert not warned
    assert_recovers(imp, full)


def test_a_label_of_the_band_does_not_predict_what_lies_in_it():
    full, data = in_bands(np.random.default_rng(5))
    data["band"] = data["from"].astype(str).where(data["to"].notna(), "top")
    imp, warned = heard(jm.impute, data, censored=BANDS, **RUN)
    assert not warned
    assert [n.columns for n in imp.notes if n.code == "never_observed"] == [("pay", "band")]
    assert_recovers(imp, full)


def test_it_predicts_other_columns():
    full, data = in_bands(np.random.default_rng(6))
    data["y"] = data["y"].mask(data.index % 2 == 0)
    imp, warned = heard(jm.impute, data, censored=BANDS, **RUN)
    assert not warned
    assert_recovers(imp, full)


@pytest.mark.parametrize("logged", [False, True])
def test_the_scale_is_judged_from_the_bands(logged):
    x = np.random.default_rng(0).normal(4, 1, 3000)
    x, edges = (np.exp(v) if logged else v for v in (x, np.array([2, 3, 4, 5, 6])))
    ends, at = np.r_[np.nan, edges, np.nan], np.searchsorted(edges, x)
    data = pd.DataFrame({"pay": np.nan, "from": ends[at], "to": ends[at + 1], "z": x % 0.01})
    assert ("transform" in [n.code for n in impute(data, censored=BANDS).notes]) == logged
    (pay, _) = encode(data, censored=BANDS, transform={"pay": "log"} if logged else None).columns
    assert (pay.centre, pay.scale) == pytest.approx((4, 1), abs=0.06)  # 3 standard errors


def test_the_best_normal_is_that_of_scipy():
    limits = np.repeat([[-np.inf, 10, 30, 35], [10, 30, 35, np.inf]], [5, 40, 9, 11], axis=1)
    for observed in (np.zeros(0), np.array([12.0, 50.0])):
        theirs = stats.norm.fit(stats.CensoredData(observed, interval=limits.T))
        assert best_normal(observed, limits)[:2] == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("blank", [None, pd.NA, pd.NaT])
def test_dates_that_are_known_to_the_quarter(blank):
    rng = np.random.default_rng(0)
    start = pd.Series(
        pd.date_range("2020", periods=6, freq="QS", tz="UTC")[rng.integers(6, size=90)]
    )
    data = pd.DataFrame({"pay": blank, "from": start, "to": start + pd.Timedelta(days=89)})
    long = impute(data.assign(z=rng.normal(size=90)), censored=BANDS).long()
    assert long["pay"].between(long["from"], long["to"]).all()


@pytest.mark.slow
def test_bands_go_with_designs_groups_and_the_other_verbs(tmp_path):
    data = in_bands(np.random.default_rng(7), 240)[1].assign(g=np.arange(240) // 3, pay=None)
    data = data.assign(d=1 * (data.index % 3 == 0), z=data["z"].mask(data.index % 7 == 0))
    for options in (
        {"design": jm.Matched("g", case="d")},
        {"design": jm.Clustered("g")},
        {"by": "d"},
    ):
        imp = impute(data, censored=BANDS, **options)
        assert (imp.long()["pay"] >= imp.long()["from"]).all()
    imp.save(tmp_path / "a.nc")
    jm.report(jm.load(tmp_path / "a.nc"), tmp_path / "a.html")
    assert jm.plot.box(imp, "pay").axes
    assert jm.plot.strip(imp, "pay").axes
    assert jm.describe(data, censored=BANDS).table.loc["pay", "kind"] == "continuous"
    checked = heard(jm.check, data, censored=BANDS, folds=2, **SHORT)[0]
    assert checked.table.index.tolist() == ["z"]


def test_two_bands_are_refused():
    high = np.arange(50) % 2 == 0
    data = pd.DataFrame({"pay": np.nan, "from": 9.0 * high, "to": np.where(high, np.nan, 9)})
    with pytest.raises(jm.DataError, match="fewer than three bands"):
        impute(data, censored=BANDS)
