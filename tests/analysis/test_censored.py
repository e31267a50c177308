"""Groups that are cut from a censored column."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import codes, heard, impute

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")
RNG = np.random.default_rng(0)
D = 1 * (np.arange(600) % 3 == 0)
X = np.exp(RNG.normal(0.4 * D)).round(1) + 0.1
FULL = pd.DataFrame({"set": np.arange(600) // 3, "d": D, "y": np.log(X) + RNG.normal(size=600)})


def imputed(low=0.0, high=np.inf, name="x", **options):
    """Values under `low` or over `high` are censored; those that equal a limit are observed."""
    ends = {"from": np.where(high < X, high, np.nan), "to": np.where(low > X, low, np.nan)}
    data = FULL.assign(**{name: np.where((low > X) | (high < X), np.nan, X)}, **ends)
    options = {"transform": {name: "log"}, "m": 4, "exclude": "set"} | options
    return impute(data, jm.Normal(), censored={name: ("from", "to")}, **options)


def by_hand(limit, defining):
    cuts = np.quantile(X[defining & (limit <= X)], [1 / 3, 2 / 3])
    return FULL.assign(g=np.where(limit > X, 0, 1 + np.searchsorted(cuts, X)))


@pytest.mark.parametrize("inside", ["x", "log(x)", "assigned"])
@pytest.mark.parametrize("low", [1.1, 1.15, np.tile([0.5, 1.1], 300)], ids=["tie", "one", "two"])
def test_the_reference_group_is_that_of_the_full_data(inside, low):
    imp = imputed(low).assign(assigned="sqrt(x)")
    fits, warned = heard(
        jm.fit, imp, f'y ~ quantiles({inside}, 3, below_limit="reference")', "linear"
    )
    frame = by_hand(np.max(low), D >= 0)
    right = jm.pool(jm.fit([frame, frame], "y ~ C(g)", "linear")).table
    ours = jm.pool(fits).table
    np.testing.assert_allclose(ours[["estimate", "std_error"]], right[["estimate", "std_error"]])
    assert [term[-6:] for term in ours.index[1:]] == ["[T.Q1]", "[T.Q2]", "[T.Q3]"]
    assert not warned


def test_controls_define_the_groups_and_a_list_of_frames_takes_a_number():
    imp = imputed(1.15, design=jm.Matched("set", case="d"), exclude=())
    frame, term = by_hand(1.15, D == 0), "quantiles(x, groups=3, below_limit={!r})"
    right = jm.pool(jm.fit([frame, frame], "d ~ C(g)", "clogit", groups="set")).table["estimate"]
    for data, limit in ((imp, "reference"), (list(imp), 1.15)):
        fits = jm.fit(data, f"d ~ {term.format(limit)}", "clogit", groups="set")
        pooled = jm.pool(pickle.loads(pickle.dumps(fits)))
        np.testing.assert_allclose(pooled.table["estimate"], right)
        assert f"Below {sum(X[D == 1] < 1.15)}.0/{sum(X[D == 0] < 1.15)}.0" in " ".join(
            pooled.notes
        )


@pytest.mark.parametrize("term", ["quantiles(`a b`, 4)", "trend(log(`a b`), 5)"])
def test_a_cut_under_the_limit_is_warned_of_and_the_remedy_works(term):
    imp = imputed(1.15, name="a b")
    (note,) = heard(jm.fit, imp, f"y ~ {term}", "linear")[1]
    assert (note.code, "under the limit 1.15" in note) == ("cut_within_limits", True)
    assert codes(imp, f"y ~ {note.split('Write ')[1].split(', which')[0]}", "linear") == []


@pytest.mark.parametrize(
    ("limits", "term", "warns"),
    [
        ({"low": 0.45}, "quantiles(x, 4)", False),
        ({"low": np.tile([0.0, 1.15], 300)}, "quantiles(x, 4)", False),
        ({"low": 1.15}, "I(x >= 1.15)", False),
        ({"low": 1.15}, "I(x > 0.6)", True),
        ({"low": 1.15}, "quantiles(-x, 4)", True),
        ({"high": 1.55}, "quantiles(x, 4)", True),
        ({"high": 1.55}, "quantiles(x, 2)", False),
    ],
)
def test_only_cuts_where_nothing_was_measured_are_warned_of(limits, term, warns):
    assert codes(imputed(**limits), f"y ~ {term}", "linear") == ["cut_within_limits"] * warns


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("quantiles(y, 3, below_limit='reference')", "told is censored"),
        ("quantiles(x / (2 + y**2), 3, below_limit='reference')", "rising function"),
        ("quantiles(x, 3, below_limit='drop')", "or a number"),
        ("quantiles(x, 3, below_limit=-1)", "No value"),
    ],
)
def test_a_limit_that_cannot_be_found_is_refused(term, message):
    with pytest.raises(jm.JointMIError, match=message):
        heard(jm.fit, imputed(1.15), f"d ~ {term}", "logistic")
