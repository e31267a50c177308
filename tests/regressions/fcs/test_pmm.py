import numpy as np
import pandas as pd
import pytest
from statsmodels.multivariate.cancorr import CanCorr

import jointmi as jm
from jointmi.regressions.donors.pmm import choose_near
from jointmi.regressions.donors.scores import SCORES
from jointmi.regressions.donors.sorting import sort_pairs
from tests.regressions.helpers import Chain, assert_frequencies, assert_mean, draws, run


@pytest.mark.parametrize("size", [1, 2, 30, 1000, 40_000])
@pytest.mark.parametrize("shape", ["normal", "tied", "skewed"])
def test_sorting_agrees_with_numpy(size, shape):
    z = np.random.default_rng(size).standard_normal(size)
    values = {"normal": z, "tied": z.round(), "skewed": np.exp(40 * z)}[shape]
    keys, items = np.zeros((2, size + 513)), np.zeros((3, size + 513), np.int64)
    keys[0, :size], items[0, :size] = values, np.arange(size)
    sort_pairs(keys, items, size)
    np.testing.assert_array_equal(items[0, :size], np.argsort(values, kind="stable"))


@pytest.mark.parametrize("wanted", [-9.0, 0.1, 1.0, 2.0, 2.9, 9.0])
@pytest.mark.parametrize("donors", [1, 5, 50])
def test_ties_share_their_places_equally(wanted, donors):
    keys, rng = np.array([0, 0.3, 1, 1, 1, 1, 1, 1, 1, 3, 3, 3.5, 4]), np.random.default_rng(1)
    distance = np.abs(keys - wanted)
    nearer, tied = (distance[:, None] > distance).sum(1), (distance[:, None] == distance).sum(1)
    chosen = [choose_near(keys, wanted, donors, rng) for _ in range(1500)]
    assert_frequencies(
        np.bincount(chosen, None, keys.size), np.clip((donors - nearer) / tied, 0, 1)
    )


def test_tied_donors_are_spread_within_one_imputation():
    data = pd.DataFrame({"g": np.arange(4040) % 2, "y": np.arange(4040.0)})
    data["y"] = (data["y"] + 1000 * data["g"]).mask(data.index >= 40)
    drawn = draws(run(data, jm.FCS("pmm"), m=1), "y")[0].round()
    for g in (0, 1):
        donors = (drawn[g::2] - 1001 * g).astype(int) // 2
        assert_frequencies(np.bincount(donors, minlength=20), np.ones(20))


@pytest.mark.parametrize("name", ["pmm", "midas"])
def test_only_observed_values_are_imputed(name):
    data = jm.datasets.cohort_study(400, seed=1)[["con1", "con2", "con3", "bin21", "nominal"]]
    data["con2"] = (np.exp(data["con2"]).round(1) - 0.5).clip(lower=0).mask(data.index % 4 == 0)
    data["con3"] = np.exp(data["con3"]).mask(data.index % 5 == 0)
    long = run(data, jm.FCS(name), transform={"con3": "log"}).long()
    for label in data:
        assert long[label].isin(data[label].dropna()).all()


def test_match_types_use_fitted_or_drawn_coefficients():
    """Type 2 moves donors and recipients together, so one predictor always matches on itself."""
    rng = np.random.default_rng(2)
    x = rng.standard_normal(60)
    y = x + rng.standard_normal(60)
    data = pd.DataFrame(
        {"x": x, "w": rng.standard_normal(60), "y": np.append(y[:50], [np.nan] * 10)}
    )

    def imputed(columns, match_type):
        model = jm.FCS(jm.method("pmm", donors=1, match_type=match_type))
        return draws(run(data[columns], model, m=30), "y")

    nearest = y[np.abs(x[50:, None] - x[:50]).argmin(axis=1)]
    assert [np.allclose(imputed(["x", "y"], t), nearest) for t in range(3)] == [True, False, True]
    assert [np.ptp(imputed(["x", "w", "y"], t), axis=0).all() for t in (1, 2)] == [True, True]


def nominal(n=600):
    rng = np.random.default_rng(3)
    x = rng.standard_normal((n, 2))
    codes = (x @ [[1.5, -1.5, 0.5, 0], [0, 0.3, -0.5, 0.5]] + rng.gumbel(size=(n, 4))).argmax(1)
    return pd.DataFrame(x, columns=["u", "v"]), codes


def test_scores_are_the_first_canonical_variate():
    x, codes = nominal()
    chain = Chain(x.assign(y=pd.Series(pd.Categorical(codes)).mask(x.index < 100)), jm.FCS("pmm"))
    chain.advance([-1])
    dummies = np.delete(np.eye(4)[codes[100:]], chain.encoded.incomplete[0].reference, axis=1)
    reference = CanCorr(dummies, x[100:].to_numpy()).y_cancoef[:, 0]
    score = chain.bound.regressions[0].state.extras[SCORES:]
    np.testing.assert_allclose(score / score[0], reference / reference[0], atol=1e-3)


@pytest.mark.parametrize("name", ["pmm", "midas"])
def test_permuting_levels_leaves_the_distribution_unchanged(name):
    x, codes = nominal()
    cell = (x["u"][:200] > 0) + 2 * (x["v"][:200] > 0)
    shares = []
    for seed, order in enumerate(([0, 1, 2, 3], [2, 0, 3, 1])):
        y = pd.Series(pd.Categorical(codes, order)).mask(x.index < 200)
        drawn = np.array(order)[draws(run(x.assign(y=y), jm.FCS(name), m=300, seed=seed), "y")]
        shares.append(np.array([np.bincount(4 * cell + one, minlength=16) for one in drawn]))
    assert_mean(shares[0] - shares[1], 0)
    assert shares[0][:, 4].mean() > 4 * shares[0][:, 0].mean()  # level 0 follows u


def test_many_levels_need_pmm():
    rng = np.random.default_rng(4)
    codes = np.arange(900) % 60
    y = pd.Series(pd.Categorical(codes)).mask(np.arange(900) < 100)
    data = pd.DataFrame({"u": np.sin(codes) + 0.01 * rng.standard_normal(900), "y": y})
    with pytest.raises(jm.SpecificationError, match=r"60 levels.*pmm"):
        run(data, jm.FCS())
    drawn = draws(run(data, jm.FCS("pmm")), "y")
    assert np.abs(np.sin(drawn) - np.sin(codes[:100])).max() < 0.1
