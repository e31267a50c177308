import copy
import gc
import pickle
import re
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jointmi as jm
from jointmi.sampling import driver, pausing
from tests.contract.suite import base, noted, study
from tests.sampling.toy import Toy

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
RUN = {"m": 4, "chains": 2, "warmup": 12, "seed": 1, "n_jobs": 1}
MATCHED = {"design": jm.Matched("set", case="d")}
RUNS = {
    "default": (None, {}),
    "location": (jm.GeneralLocation(), MATCHED),
    "latent": (jm.LatentNormal(), MATCHED),
    "normal": (jm.Normal(), {}),
    "fcs": (jm.FCS(shift={"y": 1}), {"design": jm.Clustered("set")}),
    "donors": (jm.FCS("pmm"), {"by": "d"}),
    "analysis": (None, {"analysis": "d ~ x * y", "family": "clogit", **MATCHED}),
    "factored": (jm.Factored("d ~ x + y", "logistic"), {}),
}


def table():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(120, 2)), columns=["x", "y"])
    data["b"] = 1.0 * (data["x"] + rng.normal(size=120) > 0)
    data = data.mask(rng.random(data.shape) < 0.2)
    return data.assign(set=np.arange(120) // 3, d=1 * (np.arange(120) % 3 == 0))


def assert_one_longer_run(data, model, **options):
    """Extending gives the trace and last draws of a run that was longer from the start."""
    first = jm.impute(data, model, thin=3, **RUN | options)
    whole, extended = jm.impute(data, model, thin=10, **RUN | options), first.extend(14)
    xr.testing.assert_identical(extended.trace, whole.trace)
    xr.testing.assert_identical(
        extended.trace.isel(draw=slice(6)).drop_attrs(), first.trace.drop_attrs()
    )
    pd.testing.assert_frame_equal(extended.complete(-1), whole.complete(-1))
    assert (extended.m, extended.thin, extended.warmup) == (4, 7, 12)


@pytest.mark.parametrize(
    "name",
    [pytest.param(k, marks=[] if k in ("latent", "donors") else pytest.mark.slow) for k in RUNS],
)
def test_the_chains_continue_exactly(name, monkeypatch):
    monkeypatch.setattr(pausing, "_SMALL", 0)
    model, options = RUNS[name]
    assert_one_longer_run(table(), model, **options)


@pytest.mark.slow
def test_so_do_those_of_the_factor_model_at_one_spacing(monkeypatch):
    """Its sweep after each imputation is a plain one, so another spacing gives other sweeps."""
    monkeypatch.setattr(pausing, "_SMALL", 0)
    given, options = (table(), jm.LatentNormal(factors=1)), RUN | MATCHED | {"thin": 3}
    extended, whole = (
        jm.impute(*given, **options).extend(6),
        jm.impute(*given, **options | {"m": 8}),
    )
    xr.testing.assert_identical(extended.trace, whole.trace)
    pd.testing.assert_frame_equal(extended.complete(-1), whole.complete(-1))


@pytest.mark.slow
def test_so_do_those_of_pymc_and_of_a_learner():
    assert_one_longer_run(table()[["x", "y"]], jm.Normal(backend="pymc"))
    assert_one_longer_run(table()[["x", "y"]], jm.FCS("cart"))


@pytest.mark.slow
def test_so_do_those_of_subjects_in_several_rows():
    data = table().iloc[np.arange(120) % 90].assign(id=np.arange(120) % 90)
    data = data.reset_index(drop=True).assign(**table()[["set", "d"]])
    assert_one_longer_run(data, None, subject="id", **MATCHED)


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, jm.ReferenceBased("arm", "placebo")], ids=str)
def test_so_do_those_of_visits(model):
    assert_one_longer_run(jm.datasets.dropout_trial(60, seed=1), model, subject="id", time="week")


def test_either_result_extends_again_wherever_it_runs():
    data = table()
    with ThreadPoolExecutor(1) as executor:
        first = jm.impute(data, jm.FCS(), thin=3, executor=executor, **RUN | {"seed": None})
    before, once = copy.deepcopy(first), first.extend(20)
    data.iloc[:, 0] = 0.0
    with ThreadPoolExecutor(1) as executor:
        twice = first.extend(7, n_jobs=2).extend(13, executor=executor)
    assert twice.trace.identical(once.trace)
    assert before.extend(20).draws.identical(once.draws)
    assert first.trace.identical(before.trace)
    assert first.draws.identical(before.draws)
    assert "Each chain was extended by 13 sweeps, to 26." in twice.notes


def test_a_long_trace_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(driver, "_MAX_RECORDS", 10)
    imp = jm.impute(base(), Toy(), thin=7, **RUN).extend(53).extend(2)
    assert imp.trace.attrs["sweeps_per_draw"] == 8
    assert imp.trace["sweep"][0].to_numpy().tolist() == list(range(12 + 8, 12 + 70, 8))


@pytest.mark.parametrize(("code", "thin"), [("not_converged", 2), ("correlated", 1)])
def test_the_extension_that_a_warning_names_ends_it(code, thin):
    m = 20 if code == "not_converged" else 2_000
    imp = jm.impute(base()[["x"]], Toy(0.6, 50), m=m, warmup=thin * m // 100, thin=thin, seed=1)
    [note] = [note for note in imp.notes if note.code == code]
    with warnings.catch_warnings(action="error"):
        assert imp.extend(int(re.search(r"\.extend\((\d+)\)", note)[1])).converged


def test_warnings_of_the_data_are_kept_and_not_repeated():
    data = table().assign(square=lambda frame: frame["x"] ** 2)
    first = jm.impute(data, jm.Normal(), thin=3, **RUN)
    with warnings.catch_warnings(record=True, action="always") as caught:
        extended = first.extend(10)
    assert noted(extended, "stored_function") == noted(first, "stored_function") != []
    assert "stored_function" not in [warning.message.args[0].code for warning in caught]


def test_what_cannot_be_extended_says_why(tmp_path):
    imp, other = (jm.impute(study(), Toy(), thin=1, **RUN | {"seed": seed}) for seed in (1, 2))
    imp.save(tmp_path / "imp.nc")
    for made in (
        jm.load(tmp_path / "imp.nc"),
        pickle.loads(pickle.dumps(imp)),
        jm.Imputations.concat([imp, other]),
        imp.assign(twice="2 * d"),
    ):
        with pytest.raises(jm.SpecificationError, match="extend that before you save"):
            made.extend(10)
    with pytest.raises(jm.SpecificationError, match="made elsewhere"):
        jm.Imputations.from_long(imp.long(True)).extend(10)
    for sweeps, message in [(1, "at least 2, not 1"), (2.5, "whole number"), (0, "at least 1")]:
        with pytest.raises(jm.SpecificationError, match=message):
            imp.extend(sweeps)
    assert jm.impute(table().dropna(), **RUN).extend(10).m == 4


def test_a_changed_function_is_noticed(monkeypatch):
    monkeypatch.setattr(pausing, "_SMALL", 0)
    data, power = table().assign(more=np.nan), [2]
    model = jm.FCS(derived={"more": lambda frame: frame["x"] ** power[0]})
    imp = jm.impute(data, model, thin=1, **RUN)
    power[0] = 4
    with pytest.raises(jm.SpecificationError, match="have changed"):
        imp.extend(10)


@pytest.mark.slow
@pytest.mark.parametrize("model", [jm.LatentNormal(), jm.FCS()], ids=str)
def test_paused_chains_hold_no_copies_of_the_observed_data(model):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(5_000, 20)))
    data.iloc[:500, :3] = np.nan
    run = {"m": 4, "warmup": 1, "thin": 1, "n_jobs": 1}
    jm.impute(data, model, **run)
    tracemalloc.start()
    try:
        imp = jm.impute(data, model, **run)
        imp._continuation._frame = None  # which pandas 2 copies
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        imp._continuation = None
        held -= tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 0 < held < 0.5 * data.memory_usage().sum()  # the four states hold four times as much
