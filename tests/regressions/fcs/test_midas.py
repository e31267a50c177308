import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from jointmi.regressions.donors.bootstrap import chances
from jointmi.regressions.donors.selection import select_terms
from tests.regressions.helpers import Chain, assert_frequencies, assert_mean, draws, run


def midas(**options):
    return jm.FCS(jm.method("midas", **options))


def counts_of(chain):
    return chain.state.data.x[chain.bound.regressions[0].own_slots]


@pytest.mark.parametrize("closeness", [0, 1, 3, 500])
@pytest.mark.parametrize("tied", [False, True])
def test_donor_frequencies_follow_the_formula(closeness, tied):
    rng = np.random.default_rng(1)
    x = rng.integers(4, size=(80, 2)) if tied else rng.standard_normal((80, 2))
    y = x @ [1.0, 0.4] + rng.standard_normal(80)
    recipients = np.array([[1, 2], [0.5, 0.5], [3, 0], [-7, 0]])
    data = pd.DataFrame(np.vstack([x, recipients.repeat(3000, axis=0)]), columns=["u", "v"])
    chain = Chain(data.assign(y=pd.Series(y)), midas(closeness=closeness))
    cells = chain.advance([0] * 10).cells.reshape(10, 4, -1)
    counts = counts_of(chain)[:80]
    assert counts.sum() == 80
    fit = sm.WLS(y, sm.add_constant(x), weights=counts).fit()
    encoded = chain.encoded.values[2, :80]
    for k, recipient in enumerate(recipients):
        distance = np.abs((x - recipient) @ fit.params[1:])
        reach = distance + distance[distance > 0].min()
        expected = (
            counts * (reach[counts > 0].min() / np.where(counts > 0, reach, np.inf)) ** closeness
        )
        assert_frequencies((cells[:, k].reshape(-1, 1) == encoded).sum(axis=0), expected)


def test_counts_are_held_through_an_imputation_and_then_renewed():
    chain = Chain(pd.DataFrame({"y": [*range(50), np.nan]}), midas())
    seen = []
    for imputation in [0] * 10 + [1] * 10:
        chain.advance([imputation])
        seen.append(tuple(counts_of(chain)))
    assert [len(set(part)) for part in (seen[:10], seen[10:], seen)] == [1, 1, 2]
    with pytest.raises(jm.SpecificationError, match="thin must be at least 10"):
        run(pd.DataFrame({"y": [1.0, 2, 3, np.nan]}), midas(), thin=5)


@pytest.mark.parametrize(
    ("values", "power", "centre", "weights"),
    [
        ([1, 2, 4], 2, None, [1, 4, 16]),
        ([1, 2, 4], -1, None, [4, 2, 1]),
        ([-3, -1, -1, 4], 1, None, [2, 4, 4, 9]),  # offset by |-3| + |-3 - -1|
        ([0, 1, 3], 1, None, [1, 2, 4]),
        ([1, 2, 3, 4, 10], 1, "mean", [3, 2, 1, 0, 6]),
        ([1, 2, 3, 4, 10], 2, "median", [4, 1, 0, 1, 49]),
        ([1, 2, 3, 4, 10], 1, "q1", [1, 0, 1, 2, 8]),
        ([1, 2, 3, 4, 10], -1, "q3", [1 / 4, 1 / 3, 1 / 2, 1, 1 / 7]),
    ],
)
def test_bootstrap_probabilities(values, power, centre, weights):
    found = chances(np.array(values, float), power, centre)
    np.testing.assert_allclose(found, np.divide(weights, sum(weights)))


def test_imputations_take_the_powers_in_turn():
    y = np.append(0.0, np.random.default_rng(2).integers(1, 30, 299))
    data = pd.DataFrame({"y": np.append(y, np.full(200, np.nan))})
    imp = run(data, midas(closeness=0, power=[-1, 0, 2]), m=120, chains=4)
    expected = [np.average(y, weights=(y + 1) ** power) for power in (-1.0, 0, 2)]
    assert_mean(draws(imp, "y").mean(axis=1).reshape(-1, 3), expected)


def test_diagnostics_allow_for_the_mixture():
    data = jm.datasets.cohort_study(300, seed=1)[["con1", "con2"]]
    data["con2"] = np.exp(data["con2"]).mask(data.index % 3 == 0)
    imp = jm.impute(data, midas(closeness=1, power=[-2, -1, 0, 1]), m=4, seed=1)
    assert imp.converged


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_selection_agrees_with_refitting_every_candidate(direction):
    rng = np.random.default_rng(3)
    for _ in range(5):
        x = sm.add_constant(rng.standard_normal((50, 6)) + rng.standard_normal((50, 1)))
        y = x @ [1, 0.8, -0.5, 0.2, 0.1, 0, 0] + rng.standard_normal(50)
        kept = np.arange(7) < (1 if direction == "forward" else 7)
        while True:
            open_terms = [k for k in range(1, 7) if kept[k] == (direction == "backward")]
            options = [kept, *(kept ^ (np.arange(7) == k) for k in open_terms)]
            best = min(options, key=lambda mask, x=x, y=y: sm.OLS(y, x[:, mask]).fit().aic)
            if best is kept:
                break
            kept = best
        joined = np.column_stack([x, y])
        np.testing.assert_array_equal(select_terms(joined.T @ joined, 1, direction), kept)


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_selection_keeps_what_predicts(direction):
    rng = np.random.default_rng(4)
    data = pd.DataFrame(rng.standard_normal((300, 10))).add_prefix("v")
    data["y"] = (data["v7"] + 0.1 * rng.standard_normal(300)).mask(data.index < 50)
    data["c"] = pd.cut(data["v2"], [-9, -0.5, 0.5, 9]).mask(data.index > 270)
    chain = Chain(data, midas(selection=direction))
    cells = chain.advance([0] * 10 + [1] * 10).cells
    assert all(np.sum(one.state.raw**2 > 1e-30) < 11 for one in chain.bound.regressions)
    assert np.corrcoef(cells[-1, :50], data["v7"][:50])[0, 1] > 0.9
    assert np.corrcoef(cells[-1, 50:], data["v2"][271:])[0, 1] > 0.7


def test_a_power_needs_sizes():
    data = pd.DataFrame({"c": [*"abcabc", None], "u": np.arange(7.0)})
    with pytest.raises(jm.SpecificationError, match="nominal 'c' has none"):
        run(data, midas(power=1))
