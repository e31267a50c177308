import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.regressions.sampler.set_means import AVERAGED, LEFT_OUT, MEAN
from tests.contract.suite import MATCHED, study
from tests.regressions.helpers import Chain, assert_mean, draws, run


def clustered(clusters, size, seed=1):
    """Cluster effects and residuals both have unit variance."""
    rng = np.random.default_rng(seed)
    member = np.repeat(np.arange(clusters), size)
    y = rng.standard_normal(clusters)[member] + rng.standard_normal(member.size)
    return pd.DataFrame({"g": member, "y": y})


@pytest.fixture(scope="module")
def regression():
    def python_norm(observed, rng):
        x = np.column_stack([np.ones(len(observed.y)), observed.x])
        slopes, squares, *_ = np.linalg.lstsq(x, observed.y)
        sd = np.sqrt(squares[0] / len(x))
        return lambda new: slopes[0] + new @ slopes[1:] + sd * rng.standard_normal(len(new))

    return jm.regressions.registry.Method(
        jm.regressions.registry.Entry("mine", "", function=python_norm)
    )


@pytest.mark.parametrize("compiled", [True, False])
def test_members_are_drawn_in_turn(compiled, regression):
    """Drawn at once, the two members of an empty pair would be uncorrelated."""
    data = clustered(3000, 2)
    expected = np.cov(data["y"][1000::2], data["y"][1001::2])[0, 1]
    data.loc[:999, "y"] = np.nan
    model = jm.FCS("norm" if compiled else regression)
    drawn = draws(run(data, model, m=30, thin=4, design=jm.Clustered("g")), "y")
    assert_mean((drawn[:, ::2] * drawn[:, 1::2]).mean(axis=1), expected)


@pytest.mark.parametrize(("method", "own_row"), [("norm", 0), ("midas", 1)])
def test_means_over_sets_stay_current(method, own_row):
    """Beside random intercepts a mean is of the whole cluster, and otherwise of the rest."""
    data = study(120)
    chain = Chain(data, jm.FCS({"x": method}), jm.Clustered("set"))
    chain.advance([-1] * 3)
    data, means = chain.state.data, np.vstack([target.means for target in chain.bound.targets])
    x = data.x
    assert x[means[:, LEFT_OUT]].max() == own_row
    for term, source, slot in means[:, [MEAN, AVERAGED, LEFT_OUT]]:
        left_out = x[slot]
        by_set = pd.Series(x[source]).groupby(data.groups)
        count = (by_set.transform("size") - left_out).clip(lower=1)
        np.testing.assert_allclose(
            x[term], (by_set.transform("sum") - left_out * x[source]) / count, atol=1e-12
        )


def test_cached_cross_products_stay_current():
    chain = Chain(study(120), jm.FCS({"x": "norm", "b": "pmm"}, matching="set"), MATCHED)
    chain.advance([-1] * 3)
    data = chain.state.data
    x, fresh = data.x[data.gram_slots], np.ix_(~data.stale, ~data.stale)
    assert 2 < np.sum(~data.stale) < data.stale.size
    np.testing.assert_allclose(data.gram[fresh], (x @ x.T)[fresh], atol=1e-9)


@pytest.mark.parametrize("method", ["norm", "midas"])
def test_a_few_large_clusters_get_their_own_intercepts(method):
    """The means of six other columns would pick out each cluster, and freeze its imputations."""
    data = clustered(5, 200)
    noise = pd.DataFrame(np.random.default_rng(2).standard_normal((1000, 6))).add_prefix("v")
    data = data.join(noise).assign(y=data["y"].mask(data.index % 4 == 0))
    imp = run(data, jm.FCS(method), m=40, design=jm.Clustered("g"), thin=10)
    assert ("few_sets" in {note.code for note in imp.notes}) == (method == "midas")
    drawn = draws(imp, "y")
    assert drawn.std(axis=0).mean() == pytest.approx(1, abs=0.1)
    means = drawn.reshape(40, 5, 50).mean(axis=(0, 2))
    np.testing.assert_allclose(means, data.groupby("g")["y"].mean(), atol=0.15)


@pytest.mark.parametrize("name", ["norm", "pmm", "logreg", "polyreg", "polr"])
def test_rows_of_a_cluster_stay_as_alike_as_they_were_whatever_its_size(name):
    """In small and in large clusters, imputed rows agree with observed ones as the true rows do."""
    rng, g = np.random.default_rng(4), np.repeat(np.arange(1540), [2] * 1500 + [75] * 40)
    y = rng.standard_normal(1540)[g] + rng.standard_normal(g.size)
    cuts = {"logreg": [0], "polyreg": [-0.6, 0.6], "polr": [-0.6, 0.6]}.get(name)
    y = y if cuts is None else np.digitize(y, cuts)
    column = pd.Series(y if cuts is None else pd.Categorical(y, ordered=True))
    missing = (np.arange(g.size) % 2 == 1) & (rng.random(g.size) < 0.5)
    data = pd.DataFrame({"g": g, "y": column.mask(missing)})
    drawn = draws(run(data, jm.FCS(name), m=10, warmup=50, thin=5, design=jm.Clustered("g")), "y")
    beside = y[np.flatnonzero(missing) - 1]
    for large in (False, True):
        own = (g[missing] >= 1500) == large
        found = np.mean([np.corrcoef(one[own], beside[own])[0, 1] for one in drawn])
        expected = np.corrcoef(y[missing][own], beside[own])[0, 1]
        assert found == pytest.approx(expected, abs=3 / np.sqrt(own.sum()))


@pytest.mark.parametrize("name", ["norm", jm.method("pmm", donors=100)], ids=["norm", "pmm"])
def test_an_empty_cluster_varies_as_the_others_do(name):
    """With no predictor a cluster's missing values share their donors, so those must be many."""
    data = clustered(5000, 4)
    data.loc[:399, "y"] = np.nan
    drawn = draws(run(data, jm.FCS(name), m=20, thin=3, design=jm.Clustered("g")), "y")
    by_cluster, seen = drawn.reshape(20, 100, 4), data["y"][400:].to_numpy().reshape(-1, 4)
    assert_mean(by_cluster.mean(axis=2).var(axis=1, ddof=1), seen.mean(axis=1).var(ddof=1))
    assert_mean(by_cluster.var(axis=2, ddof=1).mean(axis=1), seen.var(axis=1, ddof=1).mean())


def test_a_set_level_column_is_learnt_from_one_row_per_set():
    data = clustered(400, 5)
    mean = data.groupby("g")["y"].transform("mean")
    level = mean + np.random.default_rng(3).standard_normal(400)[data["g"]]
    data["level"] = level.mask(data["g"] < 100)
    imp = run(data, jm.FCS(), m=400, design=jm.Clustered("g"))
    (slope, _), covariance = np.polyfit(mean[500::5], level[500::5], 1, cov=True)
    slopes = imp.trace["slope"].to_numpy().ravel()
    assert_mean(slopes, slope)
    assert slopes.std() == pytest.approx(np.sqrt(covariance[0, 0]), rel=4 / np.sqrt(800))
    assert np.corrcoef(draws(imp, "level").mean(axis=0), mean[:500])[0, 1] > 0.99


def test_ordinal_columns_are_multinomial_under_matching():
    data = jm.datasets.endometrial()[["set", "d", "age", "cest"]]
    notes = run(data, jm.FCS(), design=jm.Matched("set", case="d", on="age")).notes
    assert "Imputed 'cest' by polyreg." in notes
