"""Columns that were computed from others."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.data.relations import find_relations
from jointmi.notes import withheld
from tests.analysis.heard import SHORT, advised, codes, heard, impute

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")


def people(n=300, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "kg": rng.normal(75, 12, n).round(1),
            "m": rng.normal(1.7, 0.1, n).round(2),
            "year": rng.integers(1990, 2020, n).astype(float),
            "z score": rng.standard_normal(n),
            "dose": np.exp(2 * rng.standard_normal(n)),
            "smokes": rng.integers(2, size=n).astype(float),
        }
    )
    return data.mask(rng.random(data.shape) < 0.1).assign(male=rng.random(n) < 0.5)


def found(data):
    with withheld():
        return {one.label: one.expression for one in find_relations(encode(data))}


FUNCTIONS = [
    (lambda d: d.year**2, "year**2"),
    (lambda d: (d.year - 2005) ** 2 / 100, "0.01 * (year - 2005)**2"),
    (lambda d: (d["z score"] ** 3).astype("float32"), "`z score`**3"),
    (lambda d: np.log(d.dose).round(3), "log(dose)"),
    (lambda d: np.log10(d.dose), "log10(dose)"),
    (lambda d: np.sqrt(d.year), "sqrt(year)"),
    (lambda d: (d.kg / d.m**2).round(2), "kg / m**2"),
    (lambda d: 1000 * d.dose / d.kg, "1000 * dose / kg"),
    (lambda d: d.kg * d["z score"], "kg * `z score`"),
    (lambda d: d["z score"] * d.male, "`z score` * male"),
    (lambda d: (d.smokes * d.male).astype("Int64"), "smokes * male"),
]


@pytest.mark.parametrize(("make", "expression"), FUNCTIONS)
def test_a_function_is_found(make, expression):
    assert found(people().assign(made=make)) == {"made": expression}


@pytest.mark.slow
@pytest.mark.parametrize(("make", "expression"), FUNCTIONS)
def test_the_default_keeps_a_function(make, expression):
    data = people().assign(made=make)
    imp, warned = heard(jm.impute, data, **SHORT)
    long = imp.long()
    assert (imp.model.derived, warned) == ({"made": expression}, [])
    np.testing.assert_allclose(long["made"].astype(float), make(long).astype(float), 1e-6, 0.006)


def test_the_order_of_columns_and_chains_of_functions_make_no_circle():
    data = people().assign(a=lambda d: d.kg**2, b=lambda d: d.kg**3, c=lambda d: d.kg / d.m**2)
    data = data.assign(e=np.log(data["c"]))
    wanted = {"a": "kg**2", "b": "kg**3", "c": "kg / m**2", "e": "log(c)"}
    assert found(data) == found(data.iloc[:, ::-1]) == wanted


@pytest.mark.slow
def test_a_product_is_found_in_a_wide_block_that_is_missing_together():
    rng = np.random.default_rng(1)
    x = np.exp(rng.standard_normal((400, 1)) + 0.5 * rng.standard_normal((400, 200)))
    data = (
        pd.DataFrame(x)
        .assign(ratio=x[:, 7] / x[:, 150])
        .mask(np.c_[rng.random(400) < 0.2] & np.ones(201, bool))
    )
    assert found(data) == {"ratio": "`7` / `150`"}


@pytest.mark.parametrize("seed", range(5))
def test_what_is_merely_alike_is_left_alone(seed):
    rng, n = np.random.default_rng(seed), 60 * (1 + seed)
    a, rare = rng.normal(50, 5, n), 1.0 * (rng.random((n, 30)) < 0.05)
    wild = np.r_[1e6, rng.random(n - 1)]
    data = pd.DataFrame(np.c_[rare, rare[:, :1] * (rng.random((n, 5)) < 0.7)]).assign(
        a=a,
        pounds=(2.2046 * a).round(2),
        noisy=a**2 * (1 + 0.002 * rng.standard_normal(n)),
        all_but_one=np.where(np.arange(n) == 1, 0, 1 / a),
        wild=wild,
        wilder=np.r_[1e12, rng.random(n - 1)],
        code=(code := rng.integers(3, size=n)),
        score=np.array([0.0, 1.0, 5.0])[code],
    )
    assert found(data.mask(np.c_[np.arange(n) % 5 == 4] & np.ones(data.shape[1], bool))) == {}


@pytest.mark.parametrize(
    "model", [jm.Normal(), jm.FCS(), jm.Factored("m ~ kg + square", "linear")], ids=str
)
def test_a_named_model_is_warned_and_the_remedy_works(model):
    data = people()[["m", "kg"]].assign(square=lambda d: d.kg**2)
    note = heard(jm.impute, data, model, **SHORT)[1][0]
    assert (note.code, note.columns) == ("stored_function", ("square", "kg"))
    assert "derived={'square': 'kg**2'}" in note
    derived = {"square": "kg**2"}
    mended = (
        replace(model, derived=derived) if hasattr(model, "derived") else advised(note)["model"]
    )
    assert not heard(jm.impute, data, mended, **SHORT)[1]


def test_fit_warns_of_curves_that_the_default_did_not_know_of():
    imp = impute(people()[["m", "kg", "z score"]].assign(square=lambda d: d.kg**2))
    assert codes(imp, "m ~ square + `z score`", "linear") == []
    for terms in ("kg + square", "kg * `z score`"):
        assert codes(imp, f"m ~ {terms}", "linear") == ["term_not_reflected"]


def test_the_logarithm_of_a_censored_column_stays_under_the_limit():
    data = people()[["m", "kg"]].assign(kg=lambda d: d.kg.where(d.kg > 60) - 45)
    long = impute(data.assign(logged=np.log(data["kg"])), censored={"kg": (None, 15)}).long()
    np.testing.assert_allclose(long["logged"], np.log(long["kg"]))


@pytest.mark.slow
def test_check_and_groups_follow_it_too():
    data = people()[["m", "kg", "male"]].assign(square=lambda d: d.kg**2)
    checked, warned = heard(jm.check, data, folds=2, **SHORT)
    assert (checked.table.index.tolist(), warned) == (["m", "kg"], [])
    long = impute(data, by="male").long()
    np.testing.assert_allclose(long["square"], long["kg"] ** 2)


def dependent(data, model=None, **options):
    warned = heard(jm.impute, data, model, **SHORT | options)[1]
    return next((note for note in warned if note.code == "dependent"), None)


def test_a_total_is_to_be_derived_and_is_then_not_warned_of():
    data = people()[["kg", "z score", "m"]]
    data.insert(0, "total", data["kg"] + 2.5 * data["z score"] + 1)
    note = dependent(data)
    assert "derived={'total': '1 + kg + 2.5 * `z score`'}" in note
    assert "exclude" not in note
    assert not heard(jm.impute, data, **advised(note), **SHORT)[1]


def test_only_a_column_that_adds_nothing_is_to_be_excluded():
    full = people().dropna()[["kg", "z score", "m", "male"]].reset_index(drop=True)
    data = full.assign(total=full["kg"] + full["z score"], kg=full["kg"].mask(full.index < 20))
    assert "exclude" not in dependent(data)  # the total tells of the missing part
    data = full.assign(female=~full["male"], kg=data["kg"])
    assert "give 'female'" in dependent(data)
    assert "give 'male'" in dependent(data, jm.FCS(), analysis="m ~ female", family="linear")
    assert dependent(data, exclude="female") is None
