from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jointmi as jm
from examples.studies.limits import DESIGN, markers
from jointmi.data.censoring import suits_logarithm
from tests.analysis.heard import SHORT, heard, impute
from tests.blanks.studies import assay
from tests.regressions.helpers import draws, run

REFERENCE = Path(__file__).parent / "reference"
ENDS = {"x": ("over", "under")}
CLASSIC = [jm.GeneralLocation(), jm.LatentNormal(), jm.Normal(), jm.FCS()]
COMPATIBLE = [jm.Factored("y ~ x + z", "linear"), jm.SMCFCS("y ~ x + I(x**2) + z", "linear")]
DATA = assay(np.random.default_rng(0))


def assert_within(long, column="x"):
    assert long[column].notna().all()
    assert not (long[column] < long["over"]).any()
    assert not (long[column] > long["under"]).any()


@pytest.mark.parametrize("model", [None, *CLASSIC, *COMPATIBLE], ids=lambda m: str(m)[:8])
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**16),
    design=st.sampled_from([None, jm.Clustered("g"), jm.Matched("g", case="d")]),
    dtype=st.sampled_from(["float64", "float32", "Int64"]),
    logged=st.booleans(),
)
def test_no_value_leaves_its_interval(model, seed, design, dtype, logged):
    rng = np.random.default_rng(seed)
    data = assay(rng, 90)
    scaled = 10 * (np.exp(data[["x", "over", "under"]]) if logged else data[["x", "over", "under"]])
    data = data.assign(**scaled.to_dict("series"), z=data["z"].mask(rng.random(90) < 0.1))
    data["x"] = (data["x"].round() if dtype == "Int64" else data["x"]).astype(dtype)
    data.loc[data["under"].notna() & (data.index % 2 == 0), "over"] = data["under"] - 2.7
    transform = {"x": "log"} if logged else None
    imp = impute(data, model, design=design, censored=ENDS, transform=transform, seed=seed, m=4)
    assert_within(imp.long())
    assert imp.long()["x"].dtype == dtype


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*built for the outcome noise")
@pytest.mark.parametrize(
    "model",
    [
        *CLASSIC,
        jm.Factored("x ~ z + b", "linear"),
        jm.Factored("noise ~ x + z + b", "linear"),
        jm.SMCFCS("noise ~ I(x**2) + z + b", "linear"),
    ],
    ids=str,
)
def test_the_posterior_agrees_with_survreg(model):
    data, m = pd.read_csv(REFERENCE / "censored.csv"), 400
    theirs = pd.read_csv(REFERENCE / "survreg.csv", index_col="term")
    if "noise" in str(model):  # x is then a covariate, of an outcome that says nothing of it
        data["noise"] = np.random.default_rng(0).standard_normal(len(data))
    imp = run(data, model, m=m, warmup=100, thin=8, censored={"x": ("low", "high")})
    ours = jm.pool(jm.fit(imp, "x ~ z + b", "linear")).table
    assert (abs(ours["estimate"] - theirs["estimate"][:3]) < 0.15 * ours["std_error"]).all()
    np.testing.assert_allclose(ours["std_error"], theirs["std_error"][:3], rtol=0.05)
    x = np.c_[np.ones(len(data)), data[["z", "b"]]]
    squares = np.linalg.lstsq(x, np.array([frame["x"] for frame in imp]).T)[1]
    estimate, error = theirs.loc["log_sd"]
    assert abs(np.log(squares / len(data)).mean() / 2 - estimate) < 0.25 * error


@pytest.mark.parametrize("model", [jm.FCS(), jm.Factored("y ~ w + z", "linear")], ids=str)
def test_a_value_that_a_cluster_shares_keeps_to_the_narrowest_limits(model):
    w = np.random.default_rng(1).standard_normal(100).repeat(3)
    data = DATA[["g", "y", "z"]].assign(w=np.where(w < -0.3, np.nan, w), over=np.nan)
    data["under"] = np.where(w < -0.3, np.tile([np.nan, -0.3, 0.4], 100), np.nan)
    options = {"design": jm.Clustered("g"), "censored": {"w": ("over", "under")}}
    long = impute(data, model, **options).long()
    assert_within(long, "w")
    assert long.groupby([".imp", "g"])["w"].nunique().max() == 1
    assert isinstance(impute(data, **options).model, jm.FCS)
    with pytest.raises(jm.SpecificationError, match=r"constant within sets.*jm\.FCS"):
        impute(data, jm.Normal(), **options)


def test_a_censored_count_outcome_is_drawn_from_the_analysis():
    rng = np.random.default_rng(2)
    z = rng.standard_normal(2000)
    count = 1.0 * rng.poisson(np.exp(1 + 0.5 * z))
    data = pd.DataFrame({"z": z, "count": np.where(count >= 4, np.nan, count)})
    model = jm.Factored("count ~ z", "poisson")
    imp = run(data, model, m=10, warmup=100, thin=10, censored={"count": (4, None)})
    assert set(np.unique(draws(imp, "count"))) <= set(range(4, 100))
    row = jm.pool(jm.fit(imp, "count ~ z", "poisson")).table.loc["z"]
    assert abs(row["estimate"] - 0.5) < 3 * row["std_error"]


def test_a_spline_does_not_drive_the_cases_off_the_end():
    data = markers(np.random.default_rng(1), 300).data.drop(columns=["b", "b_limit"])
    model = jm.SMCFCS("d ~ bs(log(a), df=5)", "clogit")
    options = {"design": DESIGN, "censored": {"a": (None, "a_limit")}}
    drawn = np.log(draws(run(data, model, m=20, warmup=300, thin=20, **options), "a"))
    assert -5 < drawn.min() < drawn.mean() < -0.7


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_the_scale_is_judged_from_the_part_that_was_detected(share):
    values = np.random.default_rng(3).standard_normal(1000)
    for logged, x in [(True, np.exp(values)), (False, 4 + values)]:
        limit = np.quantile(x, share)
        limits = np.tile([[-np.inf], [limit]], np.sum(x < limit))
        assert suits_logarithm(x[x >= limit], limits) == logged


def test_the_default_keeps_a_concentration_positive_and_a_named_model_is_warned_of():
    data = DATA.assign(**np.exp(DATA[["x", "over", "under"]]).to_dict("series")).drop(columns="g")
    for analysis in ({}, {"analysis": "y ~ log(x)", "family": "linear"}):
        imp, warned = heard(jm.impute, data, censored=ENDS, **SHORT | analysis)
        assert (imp.long()["x"].min() > 0, warned) == (True, [])
    (note,) = heard(jm.impute, data, jm.Normal(), censored=ENDS, **SHORT)[1]
    assert "transform={'x': 'log'}" in note
    assert not heard(jm.impute, data, jm.Normal(), censored=ENDS, transform={"x": "log"}, **SHORT)[
        1
    ]


def test_limits_are_no_predictors_and_their_blanks_are_not_missing(tmp_path):
    impute(DATA, jm.FCS(), censored=ENDS).save(tmp_path / "a.nc")
    imp = jm.load(tmp_path / "a.nc")
    assert imp._assumptions.censored == ENDS
    assert {"over", "under"}.isdisjoint(imp._assumptions.columns["x"].predictors)
    found = jm.describe(DATA, censored=ENDS)
    assert found.complete_cases == DATA["x"].notna().sum()
    assert found.table.loc["under", ["kind", "missing"]].tolist() == ["limits", 0]
    jm.report(imp, tmp_path / "a.html")
    assert f"{DATA['under'].notna().sum()} under a limit" in (tmp_path / "a.html").read_text()


def test_limits_that_were_read_are_used_without_being_named(tmp_path):
    cells = (
        DATA["x"]
        .round(3)
        .astype(object)
        .mask(DATA["under"].notna(), "<" + DATA["under"].astype(str))
    )
    DATA[["z"]].assign(x=cells).to_csv(tmp_path / "lab.csv", index=False)
    data = heard(jm.read, tmp_path / "lab.csv", limits="x")[0]
    long = impute(data).long()
    assert long["x_below"].notna().any()
    assert not (long["x"] > long["x_below"]).any()
    with pytest.raises(jm.DataError, match="no longer has"):
        impute(data[["z", "x"]])
    assert not impute(data[["z", "x"]], censored={"x": (None, None)}).long()["x"].hasnans


def test_ends_that_are_swapped_are_warned_of():
    data = DATA[["z"]].assign(x=DATA["z"].where(DATA["z"] > 0) + DATA["y"].abs())
    warned = heard(jm.impute, data, jm.Normal(), censored={"x": (0, None)}, **SHORT)[1]
    assert warned[0].code == "limits_hold_everything"


def test_a_shift_moves_only_the_ordinary_missing_values():
    long = impute(DATA, jm.FCS(shift={"x": 30}), censored=ENDS).long()
    ordinary = np.tile(DATA[["x", "over", "under"]].isna().all(axis=1), 2)
    assert long["x"][ordinary].min() > 20 > long["x"][~ordinary].max()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (None, {"censored": {"x": 0.5}}, r"must be \(low, high\)"),
        (None, {"censored": {"x": (1, 0)}}, "No value of 'x' lies between"),
        (None, {"censored": {"x": (None, "undr")}}, "under"),
        (None, {"censored": {"w": (None, 0)}}, "column in `censored`"),
        (None, {"censored": ENDS, "kinds": {"x": "ordinal"}}, "so it is continuous"),
        (jm.FCS("pmm"), {"censored": ENDS}, "'x': 'norm'"),
        (jm.Normal(backend="pymc"), {"censored": ENDS}, "cannot honour `censored`"),
        (jm.Factored("y ~ x", "linear", models={"x": "ordinal"}), {"censored": ENDS}, "lognormal"),
    ],
)
def test_what_cannot_be_honoured_is_refused(model, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        impute(DATA, model, **options)
