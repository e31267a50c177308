"""Bands, limits of detection and stored functions, under the models made of regressions."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import advised, heard
from tests.blanks.studies import BANDS, in_bands
from tests.blanks.test_bands import RUN, assert_recovers

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")]
FORMULA = "y ~ log(pay) + z"


@pytest.mark.parametrize("exact", [0, 3])
@pytest.mark.parametrize(
    "options",
    [
        {"model": jm.FCS(), "transform": {"pay": "log"}},
        {"model": jm.SMCFCS(FORMULA, "linear")},
        {"analysis": FORMULA, "family": "linear"},
        {"analysis": "log(pay) ~ y + z", "family": "linear"},
    ],
    ids=["FCS", "SMCFCS", "covariate", "outcome"],
)
def test_a_column_in_bands(options, exact):
    full, data = in_bands(np.random.default_rng(exact), exact=exact)
    imp, warned = heard(jm.impute, data, censored=BANDS, **options, **RUN | {"m": 60})
    assert not warned
    assert_recovers(imp, full, options.get("analysis", FORMULA))


def test_a_count_that_is_suppressed_under_a_limit():
    rng = np.random.default_rng(0)
    z = rng.standard_normal(1000)
    count = 1.0 * rng.poisson(np.exp(1.5 + 0.5 * z))
    data = pd.DataFrame({"z": z, "n": np.where(count <= 4, np.nan, count)})
    imp = jm.impute(data, jm.Factored("n ~ z", "poisson"), censored={"n": (None, 4)}, **RUN)
    row = jm.pool(jm.fit(imp, "n ~ z", "poisson")).table.loc["z"]
    assert abs(row["estimate"] - 0.5) < 3 * row["std_error"]


def test_bands_beside_a_skewed_column_and_a_refusal_to_answer():
    full, data = in_bands(np.random.default_rng(8))
    data["w"] = np.exp(2 * data["z"] + np.random.default_rng(0).normal(size=800))
    data.loc[::5, "w"] = data.loc[::9, ["from", "to"]] = np.nan
    imp, warned = heard(jm.impute, data, censored=BANDS, **RUN)
    assert (type(imp.model), warned) == (jm.FCS, [])
    assert_recovers(imp, full)


@pytest.mark.parametrize(("family", "inside"), [("linear", "x"), ("clogit", "log(x)")])
def test_an_analysis_with_a_reference_group_under_the_limit(family, inside, tmp_path):
    """Only being detected matters, and a third of the values are simply missing."""
    rng = np.random.default_rng(0)
    x = np.exp(rng.standard_normal(1200)).round(2) + 0.01
    y = 1.0 * (x >= 0.8) + (
        rng.standard_normal(1200) if family == "linear" else rng.gumbel(size=1200)
    )
    full, lost, design = pd.DataFrame({"x": x, "y": y}), rng.random(1200) < 0.33, None
    if family == "clogit":
        full["set"], design = np.arange(1200) // 3, jm.Matched("set", case="y")
        full["y"] = 1 * (y == full.groupby("set")["y"].transform("max"))
    data = full.assign(
        x=full["x"].mask(lost | (x < 0.8)), x_below=np.where(~lost & (x < 0.8), 0.8, np.nan)
    )
    formula = f'y ~ quantiles({inside}, 2, below_limit="reference")'
    imp, warned = heard(jm.impute, data, analysis=formula, family=family, design=design, **RUN)
    assert not warned
    assert "term_in_python" not in [note.code for note in imp.notes]
    imp.save(tmp_path / "a.nc")
    fits, warned = heard(jm.fit, jm.load(tmp_path / "a.nc"), formula, family)
    assert not warned
    ours = jm.pool(fits).table.iloc[-2:]
    assert (abs(ours["estimate"] - 1) < 3 * ours["std_error"]).all()


@pytest.mark.parametrize("make", [lambda d: d.x**2, lambda d: d.x * d.z], ids=["square", "product"])
def test_the_default_for_an_analysis_follows_a_stored_function(make):
    rng = np.random.default_rng(3)
    full = pd.DataFrame(rng.normal(1, 1, (800, 2)), columns=["x", "z"]).assign(made=make)
    full["y"] = full["x"] + full["made"] + rng.standard_normal(800)
    data = full.assign(x=full["x"].mask(rng.random(800) < 0.4), made=make)
    imp, warned = heard(jm.impute, data, analysis="y ~ x + z + made", family="linear", **RUN)
    fits, later = heard(jm.fit, imp, "y ~ x + z + made", "linear")
    assert warned + later == []
    np.testing.assert_allclose(imp.long()["made"], make(imp.long()), atol=1e-12)
    row = jm.pool(fits).table.loc["made"]
    assert abs(row["estimate"] - 1) < 3 * row["std_error"]


def test_a_censored_column_is_never_advised_to_take_donors():
    data = in_bands(np.random.default_rng(9), 300)[1]
    data["w"] = np.exp(data["z"]).mask(data.index % 3 == 0)
    options = {"censored": BANDS, "transform": {"pay": "log"}, **RUN}
    (note,) = heard(jm.impute, data, jm.Normal(), **options)[1]
    assert not heard(jm.impute, data, **advised(note), **options)[1]
