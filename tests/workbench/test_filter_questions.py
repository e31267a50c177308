"""Scores of hidden values under skip patterns."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
APPLIES = {"employed": {"works": 1}, "pay": {"employed": 1}}
RUN = {"applies": APPLIES, "m": 40, "chains": 1, "warmup": 20, "thin": 2, "seed": 1}


def survey(elsewhere, n=800):
    """Both filter questions are tosses of a coin, and pay has a residual variance of 1."""
    rng = np.random.default_rng(0)
    age, works, employed = rng.normal(size=n), rng.random(n) < 0.5, rng.random(n) < 0.5
    pay = np.where(works & employed, 9 + age + rng.normal(size=n), elsewhere)
    employed = np.where(works, employed, elsewhere)
    return pd.DataFrame({"age": age, "works": 1.0 * works, "employed": employed, "pay": pay})


def assert_covers(row):
    assert abs(row["coverage"] - 0.951) < 3 * np.sqrt(0.951 * 0.049 / row["cells"])


@pytest.mark.slow
@pytest.mark.parametrize(("elsewhere", "folds"), [(np.nan, 3), (0.0, 2)])
def test_check_hides_no_item_with_its_filter_and_gives_no_filter_away(elsewhere, folds):
    data = survey(elsewhere)
    table = jm.check(data, columns=["works", "employed", "pay"], folds=folds, **RUN).table
    np.testing.assert_allclose(table["brier"][:2], 0.5, atol=0.06)
    pay = table.loc["pay"]
    assert pay["cells"] == (data["employed"] == 1).sum()
    assert_covers(pay)
    assert abs(pay["crps"] - 1 / np.sqrt(np.pi)) < 3 * 0.41 / np.sqrt(pay["cells"])


def test_evaluate_scores_an_item_where_it_is_known_to_apply():
    amputed = jm.ampute(survey(np.nan, 2000), columns=["employed", "pay"], rate=0.3, seed=1)
    pay = jm.evaluate(jm.impute(amputed.data, **RUN), amputed).table.loc["pay"]
    assert pay["cells"] == (amputed.mask["pay"] & ~amputed.mask["employed"]).sum()
    assert np.isfinite(pay["rmse"])
    assert_covers(pay)
