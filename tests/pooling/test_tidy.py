import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import heard

VALUES = [1.0, 1.2, 0.9, 1.1, 0.8]
EXPECTED = jm.pool(VALUES, std_errors=[0.2] * 5).table.iloc[0].to_numpy()


def table(counter, numbers, values=VALUES, names=("term", "estimate", "std_error")):
    return pd.DataFrame({counter: numbers} | dict(zip(names, ["x", values, 0.2], strict=True)))


@pytest.mark.parametrize(
    ("counter", "original", "names"),
    [
        (".imp", 0, ("term", "estimate", "std.error")),
        ("_mi_m", 0.0, ("parm", "estimate", "stderr")),
        ("_Imputation_", 0, ("Parameter", "Estimate", "StdErr")),
        ("Imputation_", "Original data", ("term", "Estimate", "Std. Error")),
    ],
)
def test_the_original_data_are_no_imputation(counter, original, names):
    whole = table(counter, [original, 1, 2, 3, 4, 5], [7.0, *VALUES], names)
    for given in (whole, whole.set_index(counter), [whole[i : i + 1] for i in range(6)]):
        pooled = jm.pool(given)
        np.testing.assert_allclose(pooled.table.loc["x"], EXPECTED)
        assert [(n.code, n.columns) for n in pooled.notes] == [("original_left_out", (counter,))]


def test_imputations_counted_from_zero_are_kept_and_doubted_if_apart():
    pooled, warned = heard(jm.pool, table("imputation", range(5)))
    np.testing.assert_allclose(pooled.table.loc["x"], EXPECTED)
    assert not warned
    warned = heard(jm.pool, table("imputation", range(6), [7.0, *VALUES]))[1]
    assert [note.code for note in warned] == ["zero_pooled"]


@pytest.mark.slow
def test_imputation_zero_is_seldom_doubted_wrongly():
    rng = np.random.default_rng(0)
    tables = (table("imputation", range(8), rng.normal(size=8)) for _ in range(2000))
    doubted = sum(bool(heard(jm.pool, one)[1]) for one in tables)
    assert doubted <= 2 + 3 * np.sqrt(2)


def keyed(counter):
    cells = [(age, sex) for age in (40, 60.5) for sex in "fm"]
    parts = [
        table(counter, range(1, 6), np.add(VALUES, j)).assign(p_value=j, age=age, sex=sex, note="")
        for j, (age, sex) in enumerate(cells)
    ]
    return pd.concat(parts).sample(frac=1, random_state=0)


def test_further_keys_join_the_term():
    whole = keyed("imp")
    for given in (whole, [part.drop(columns="imp") for _, part in whole.groupby("imp")]):
        pooled = jm.pool(given)
        assert (pooled.m, len(pooled.table)) == (5, 4)
        np.testing.assert_allclose(pooled.table.loc["x, age=40.0, sex=f"], EXPECTED)
        assert pooled.table.loc["x, age=60.5, sex=m", "estimate"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (keyed("run"), "no column says which imputation"),
        (keyed("imp").drop(columns="imp"), "no column says which imputation"),
        (keyed("imp").drop(columns="sex"), "repeats the terms"),
        (table(".imp", [0] * 5), "holds no imputation"),
    ],
)
def test_rows_that_cannot_be_told_apart_are_refused(given, message):
    with pytest.raises(jm.DataError, match=message):
        jm.pool(given)
