import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import jointmi as jm
from jointmi.pooling import single_fit_table
from tests.analysis.reference import FRAMES, HERE, fit_family, r_name

NLME = json.loads((HERE / "nlme.json").read_text())["df"]
ARMED = [f.assign(arm=np.array(["p", "q", "r"])[f["set"] % 3]) for f in FRAMES]


def adjusted(df):
    """Barnard and Rubin's degrees of freedom where no information is missing."""
    return df * (df + 1) / (df + 3)


@pytest.mark.parametrize("right", NLME)
def test_degrees_of_freedom_match_nlme(right):
    df = single_fit_table(fit_family("mixed", right, ARMED[:1]))["df"].rename(r_name).to_dict()
    expected = dict(NLME[right])
    # nlme counts the intercept with the rows, though only clusters inform it.
    del expected["(Intercept)"]
    assert df.pop("(Intercept)") == 19 - sum(value < 20 for value in expected.values())
    assert df == expected


def test_neither_origin_nor_coding_hides_a_comparison_of_clusters():
    frame = ARMED[0].assign(far=lambda f: 1e7 + f["x"], tiny=lambda f: f["set_w"] / 1e9)
    frame["inner"] = frame["x"] - frame.groupby("set")["x"].transform("mean")
    for right, expected in [("far + tiny", [18, 97, 18]), ("x + inner", [18, 18, 18])]:
        assert list(single_fit_table(fit_family("mixed", right, [frame]))["df"]) == expected


def test_each_question_takes_the_df_of_its_own_terms():
    pooled = jm.pool(fit_family("mixed", "x + set_w", ARMED[:1] * 2))
    within, between = adjusted(97), adjusted(18)
    assert pooled.df_complete == 18
    assert type(pooled.df_complete) is float
    np.testing.assert_allclose(pooled.table["df"], [between, within, between])
    assert [pooled.test(t).df_den for t in ("x", "set_w", ["x", "set_w"])] == [97, 18, 18]
    np.testing.assert_allclose(pooled.contrast(["2 * x", "x - set_w"])["df"], [within, between])
    np.testing.assert_allclose(pooled.marginal_effects()["df"], [within, between])
    np.testing.assert_allclose(pooled.predict({"x": 1, "set_w": 1})["df"], between)


def test_they_survive_the_dataset_and_yield_to_a_given_value():
    fits = fit_family("mixed", "x + set_w", ARMED)
    pd.testing.assert_frame_equal(jm.pool(fits.draws).table, jm.pool(fits).table)
    assert jm.pool(fits.draws.sel(term=["x"])).df_complete == 97
    given = jm.pool(fits, df_complete=97).table["df"]
    assert given["x"] == jm.pool(fits).table.loc["x", "df"]
    assert given["set_w"] > 18 > jm.pool(fits).table.loc["set_w", "df"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("random", "expected"), [(None, [18, 96, 96, 18]), ("x", [18, 18, 96, 18])]
)
def test_statsmodels_mixed_fits(random, expected):
    result = smf.mixedlm("y ~ x + z + set_w", ARMED[0], groups="set", re_formula=random).fit()
    np.testing.assert_allclose(jm.pool([result] * 2).table["df"], adjusted(np.array(expected)))
