import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.sampling.associations import MOST_PAIRS, Dispersal, least_informed, monitored

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.errors.JointMIWarning")


def two_waves(n=1200, both=8, others=0, binary=()):
    """`old` was measured in the first half and `new` in the second, and a few rows have both."""
    rng, row = np.random.default_rng(3), np.arange(n)
    data = pd.DataFrame(rng.normal(size=(n, others))).add_prefix("v")
    data = data.mask(rng.random(data.shape) < 0.3)
    common = rng.normal(size=n)
    for name, seen in {"old": row < n // 2 + both, "new": row >= n // 2}.items():
        values = common + 0.6 * rng.normal(size=n)
        data[name] = np.where(seen, values > 0 if name in binary else values, np.nan)
    return data


def titles(data, **options):
    return [{p.first.title, p.second.title} for p in least_informed(encode(data, **options))]


def starting_correlations(data, model):
    trace = jm.impute(data, model, m=24, chains=24, warmup=0, thin=1, seed=1, n_jobs=1).trace
    return trace["imputed_correlation"].to_numpy()[:, 0, 0]


def test_the_pair_that_is_seldom_observed_together_comes_first_of_a_few():
    found = titles(two_waves(others=30))
    assert found[0] == {"old", "new"}
    assert len(found) == MOST_PAIRS


def test_well_informed_pairs_are_monitored_only_in_a_wide_table():
    narrow, wide = (encode(two_waves(others=k).iloc[:, :k]) for k in (5, 25))
    assert (len(monitored(narrow)), len(monitored(wide))) == (0, MOST_PAIRS)


def test_a_pair_that_is_never_observed_together_does_not_count():
    assert {"old", "new"} not in titles(two_waves(both=0, others=2))


def test_a_level_in_which_a_column_is_seldom_observed_is_found():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": rng.choice(list("abcd"), 800), "z": rng.normal(size=800)})
    data["x"] = np.where((data.site == "c") & (rng.random(800) < 0.97), np.nan, rng.random(800))
    assert titles(data) == [{"x", "site[c]"}]


def test_skipped_rows_are_not_missing_information():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"asked": np.arange(1000) < 50, "z": rng.normal(size=1000)})
    data["x"] = np.where(data.asked & (data.index % 5 > 0), rng.normal(size=1000), np.nan)
    applies = {"x": {"asked": True}}
    [pair] = least_informed(encode(data, applies=applies))
    assert pair.share > 0.5
    data.loc[10:, "x"] = np.nan
    imp = jm.impute(data, jm.FCS(), applies=applies, m=1, warmup=0, thin=1, seed=1)
    assert imp.trace["imputed_correlation"].item() == pytest.approx(imp.complete(0).corr().x.z)


def test_the_monitor_is_the_correlation_in_the_completed_data():
    data = two_waves(200, binary=["new"])
    data["kind"] = np.where(data.index % 7 > 1, None, np.resize(list("ppqrr"), 200))
    data["dose"] = np.exp(np.sin(data.index))
    data.loc[20:170, "dose"] = np.nan
    imp = jm.impute(data, jm.FCS(), transform={"dose": "log"}, m=3, chains=1, warmup=2, thin=1)
    monitor = imp.trace["imputed_correlation"]
    assert all(name in " ".join(monitor.correlation_of.values) for name in ("kind[", "log(dose)"))
    for i, frame in enumerate(imp):
        frame["log(dose)"] = np.log(frame.pop("dose"))
        matrix = frame.join(pd.get_dummies(frame.pop("kind")).rename(columns="kind[{}]".format))
        for title in monitor.correlation_of.values:
            one, other = (matrix[name].astype(float) for name in title.split(", "))
            assert monitor.sel(correlation_of=title)[0, i] == pytest.approx(one.corr(other))


@pytest.mark.slow
def test_a_wide_table_whose_slopes_are_not_traced_is_judged_on_its_associations():
    imp = jm.impute(two_waves(others=23), jm.FCS(), m=8, warmup=60, thin=60, seed=1, n_jobs=1)
    assert "slope" not in imp.trace
    assert not imp.converged
    assert imp.convergence().index[0] == "imputed_correlation[old, new]"
    assert set(imp.notes[-1].columns[:2]) == {"old", "new"}


def test_starting_values_are_only_reordered_and_only_for_a_poorly_informed_pair():
    rng, encoded = np.random.default_rng(1), encode(two_waves(others=1))
    start = Dispersal(encoded).draw(rng)
    [(_, r)] = start.correlations
    other, old, new = encoded.columns
    values = rng.normal(size=old.rows.size)
    arranged = start.arrange(old, values, old.rows)
    np.testing.assert_array_equal(np.sort(arranged), np.sort(values))
    found = np.corrcoef(arranged, encoded.values_of(new)[old.rows])[0, 1]
    assert abs(found - r) < 4 / np.sqrt(values.size)
    assert start.arrange(other, values, other.rows) is values


@pytest.mark.parametrize(
    ("model", "binary"),
    [
        (jm.FCS(), []),
        (jm.FCS("pmm"), ["new"]),
        (jm.Factored("new ~ old", "linear"), []),
        (jm.Normal(), []),
        (jm.LatentNormal(), ["old", "new"]),
        (jm.GeneralLocation(), ["old"]),
        (jm.GeneralLocation(), ["old", "new"]),
    ],
    ids=str,
)
def test_chains_start_apart_in_a_poorly_informed_association(model, binary):
    found = starting_correlations(two_waves(binary=binary), model)
    assert found.min() < -0.3 < 0.3 < found.max()
