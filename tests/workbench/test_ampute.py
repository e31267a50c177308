import dataclasses

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from jointmi.data.dtypes import is_missing
from tests.contract.suite import dtype_zoo

N = 20_000


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    a, b, e = rng.standard_normal((3, N))
    return pd.DataFrame({"a": 50 + 10 * a, "b": np.exp(b / 2), "y": 3 * (a + e), "g": e > 0.5})


def standard(values):
    return (values - values.mean()) / values.std(ddof=0)


@pytest.mark.parametrize("rate", [0.02, 0.3, 0.9])
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"mechanism": "MAR", "by": ["a", "b"]},
        {"mechanism": "MAR", "by": {"b": 4}, "tail": "both"},
        *({"mechanism": "MNAR", "tail": tail} for tail in ("right", "left", "both")),
    ],
    ids=str,
)
def test_the_rate_is_hit(data, how, rate):
    shares = jm.ampute(data, columns=["y", "g"], rate=rate, seed=1, **how).mask.mean()
    np.testing.assert_allclose(shares[["y", "g"]], rate, atol=4 * np.sqrt(rate * (1 - rate) / N))
    assert (shares[["a", "b"]] == 0).all()


@pytest.mark.parametrize(
    ("how", "slopes"),
    [
        ({}, {}),
        ({"mechanism": "MAR", "by": "a"}, {"a": 1}),
        ({"mechanism": "MAR", "by": ["a", "b"], "tail": "left"}, {"a": -0.707, "b": -0.707}),
        ({"mechanism": "MAR", "by": {"a": 2, "g": -0.5}}, {"a": 2, "g": -0.5}),
        ({"mechanism": "MNAR"}, {"y": 1}),
        ({"mechanism": "MNAR", "tail": "left"}, {"y": -1}),
        ({"mechanism": "MNAR", "tail": "both"}, {"size": 1}),
    ],
    ids=str,
)
def test_a_regression_of_the_mask_recovers_the_mechanism(data, how, slopes):
    mask = jm.ampute(data, columns="y", rate=0.3, seed=2, **how).mask["y"]
    terms = standard(data.astype(float))
    terms["size"] = terms["y"].abs()
    fit = sm.Logit(mask, sm.add_constant(terms)).fit(disp=False)
    for term in terms:
        assert abs(fit.params[term] - slopes.get(term, 0)) < 4 * fit.bse[term]


def test_original_missing_values_are_kept_apart(data):
    partial = data.assign(y=data["y"].mask(data["a"] > 50), a=data["a"].mask(data["g"]))
    before = partial.copy()
    result = jm.ampute(partial, columns="y", rate=0.4, mechanism="MAR", by="a", seed=3)
    original = partial["y"].isna()
    assert not result.mask["y"][original].any()
    assert result.data["y"].isna().equals(original | result.mask["y"])
    assert result.mask["y"][~original].mean() == pytest.approx(0.4, abs=4 * np.sqrt(0.24 / 9_500))
    pd.testing.assert_frame_equal(partial, before)
    pd.testing.assert_frame_equal(result.truth, before)
    assert f"y ({result.mask['y'].sum():,})" in repr(result)


def test_rates_by_column_and_seeds(data):
    options = {"columns": ["a", "y"], "rate": {"y": 0.5, "a": 0}}
    mask = jm.ampute(data, seed=4, **options).mask
    assert mask.mean()[["a", "y"]].tolist() == pytest.approx([0, 0.5], abs=4 * 0.5 / np.sqrt(N))
    assert mask.equals(jm.ampute(data, seed=np.random.default_rng(4), **options).mask)
    assert not mask.equals(jm.ampute(data, seed=5, **options).mask)


def test_every_dtype_takes_missing_values():
    zoo = pd.DataFrame(dtype_zoo()).assign(count=np.arange(48)).set_axis([7] * 48)
    result = jm.ampute(zoo, columns=zoo.columns, rate=0.5, mechanism="MNAR", seed=6)
    widened = {"bool": pd.BooleanDtype(), "count": pd.Int64Dtype()}
    assert dict(result.data.dtypes) == dict(zoo.dtypes) | widened
    assert all(is_missing(result.data[label]).sum() > is_missing(zoo[label]).sum() for label in zoo)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "yy"}, "Did you mean 'y'"),
        ({"columns": []}, "columns is empty"),
        ({"rate": 20}, "0.2 for 20%"),
        ({"rate": float("nan")}, "under 1"),
        ({"rate": {"a": 0.1}}, "one entry for each of 'y'"),
        ({"mechanism": "mar"}, "Did you mean 'MAR'"),
        ({"mechanism": "MAR"}, "needs by"),
        ({"by": "a"}, "no meaning under MCAR"),
        ({"tail": "left"}, "MCAR has no tail"),
        ({"mechanism": "MAR", "by": "y"}, "not MAR"),
        ({"mechanism": "MAR", "by": "k"}, "'k', whose kind is constant"),
        ({"mechanism": "MAR", "by": ["a", "minus"]}, "cancel out"),
        ({"mechanism": "MAR", "by": {"a": "big"}}, "finite numbers"),
        ({"seed": 1.5}, "seed must be a whole number"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    frame = data[:50].assign(k=1, minus=-data["a"])
    with pytest.raises(jm.JointMIError, match=message):
        jm.ampute(frame, **({"columns": "y", "rate": 0.2} | options))


def test_an_amputation_built_by_hand_is_checked(data):
    truth = data[:10]
    amputed = truth.assign(y=truth["y"].mask(truth.index < 3))
    built = jm.Amputation(amputed, truth)
    assert built.mask.sum().tolist() == [0, 0, 3, 0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        built.data = truth
    for pair, message in [
        ((truth, amputed), "'y' differs at row positions 0, 1, 2"),
        ((amputed, truth.assign(a=0.0)), "'a' differs"),
        ((amputed, truth[::-1]), "row labels differ"),
        ((amputed, truth[["a"]]), "has the columns"),
    ]:
        with pytest.raises(jm.DataError, match=message):
            jm.Amputation(*pair)
