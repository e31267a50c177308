import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.regressions.build.nesting import ancestors, enclosing, visiting_order
from jointmi.sampling import budget
from tests.regressions.helpers import assert_mean, draws, run


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sets(st.integers(0, 3), min_size=1), min_size=1, max_size=7))
def test_no_column_is_drawn_from_a_stale_one(missing):
    """A column is stale from when one that it encloses is drawn until it is drawn itself."""
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((30, len(missing))))
    for j, rows in enumerate(missing):
        data.loc[list(rows), j] = np.nan
    columns = encode(data).incomplete
    parents, stale = enclosing(columns), set()
    order = visiting_order(columns, parents)
    assert sorted(order) == list(range(len(missing)))
    for column in (columns[j] for j in order):
        omitted = set(ancestors(column, parents))
        assert all(set(column.rows) <= set(other.rows) for other in omitted)
        assert stale - {column} <= omitted
        stale = omitted
    assert not stale


def parts(rows=3000):
    """A total stands before its parts, and is missing with either."""
    rng = np.random.default_rng(1)
    z, a, b, error = rng.standard_normal((4, rows))
    a, b = a + z, b + 0.5 * a
    data = pd.DataFrame({"total": a + b + 0.02 * error, "a": a, "z": z, "b": b})
    data.loc[:199, "a"] = data.loc[100:299, "b"] = data.loc[:299, "total"] = np.nan
    return data


@pytest.mark.parametrize("method", ["norm", "pmm"])
def test_a_total_and_its_parts_converge_and_still_add_up(method):
    imp = run(parts(), jm.FCS(method, monotone=True), m=40, chains=4, thin=10)
    assert imp.converged
    assert not run(parts(), jm.FCS("norm"), m=40, chains=4, thin=10).converged
    spreads = [(f["total"] - f["a"] - f["b"])[:300].std() for f in imp]
    # Now and then a sum lies beyond every donor's, so the largest spread has a long tail.
    assert np.median(spreads) < 0.035
    assert method == "pmm" or max(spreads) < 0.06


def test_a_stuck_run_warns_of_it(monkeypatch):
    monkeypatch.setattr(budget, "MAX_WARMUP", 100)
    monkeypatch.setattr(budget, "MAX_SAMPLING", 200)
    with pytest.warns(jm.ConvergenceWarning, match=r"jm.FCS\(monotone=True\)"):
        jm.impute(parts(), jm.FCS(), seed=1)


def test_the_draws_follow_the_normal_conditional():
    data = parts()
    imp, known = run(data, jm.FCS(monotone=True), m=400, thin=3), data.dropna()
    both = np.stack([draws(imp, "a")[:, 100:], draws(imp, "b")[:, :100]], axis=-1)
    x = np.c_[np.ones(len(known)), known["z"]]
    slopes = np.linalg.lstsq(x, known[["a", "b"]])[0]
    errors = both - np.c_[np.ones(100), data["z"][100:200]] @ slopes
    expected = np.cov((known[["a", "b"]] - x @ slopes).T)
    found = np.einsum("mia,mib->mab", errors, errors) / 100
    np.testing.assert_allclose(found.mean(axis=0), expected, atol=0.03)
    assert_mean(errors.mean(axis=1), 0)


def test_the_fit_does_not_take_nested_columns_for_omitted_predictors(recwarn):
    jm.fit(run(parts(), jm.FCS(monotone=True)), "total ~ a + z", "linear")
    assert not [w for w in recwarn if issubclass(w.category, jm.JointMIWarning)]


def test_columns_with_their_own_predictors_are_left_alone():
    own = {"total": ["a", "b"]}
    both = [run(parts(), jm.FCS(predictors=own, monotone=flag)) for flag in (False, True)]
    assert both[0].draws.identical(both[1].draws)
