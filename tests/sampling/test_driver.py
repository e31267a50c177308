import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import jointmi as jm
from jointmi.sampling import budget, driver, progress
from jointmi.sampling.imputations import warnings_of
from jointmi.sampling.options import RunOptions
from tests.contract.suite import base
from tests.sampling.toy import Toy, ToySampler

DATA = base()
short = pytest.mark.filterwarnings("ignore::jointmi.errors.ConvergenceWarning")


@pytest.mark.parametrize(
    ("share", "options", "m", "chains"),
    [
        (0.05, {}, 20, 4),
        (0.41, {}, 44, 4),
        (0.28, {}, 28, 4),
        (0.05, {"chains": 3}, 21, 3),
        (0.05, {"m": 50}, 50, 5),
        (0.05, {"m": 7}, 7, 7),
        (0.05, {"m": 1}, 1, 1),
    ],
)
def test_default_numbers_of_imputations_and_chains(share, options, m, chains):
    plan = driver.make_plan(share, RunOptions(**options))
    assert (plan.m, plan.chains) == (m, chains)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 10, "chains": 4}, "m=8 or m=12, or chains=5"),
        ({"m": 0}, "m must be a whole number of at least 1"),
        ({"m": 10**12}, "about 352,000 GB of memory"),
        ({"thin": 2.5}, "thin must be a whole number"),
        ({"warmup": -1}, "warmup must be"),
        ({"seed": "one"}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"executor": 4}, "executor must be"),
        ({"model": jm.Normal}, r"Call it: Normal\(\)"),
    ],
)
def test_bad_run_options_are_explained(options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        jm.impute(DATA, **({"model": Toy()} | options))


@short
def test_a_fixed_run_is_exactly_that_long_and_keeps_the_right_sweeps():
    imp = jm.impute(DATA, Toy(), m=6, chains=2, warmup=7, thin=3, seed=1)
    np.testing.assert_array_equal(imp.trace["sweep"], [np.arange(8, 17)] * 2)
    np.testing.assert_array_equal(imp.trace["imputation"].to_numpy().ravel(), np.arange(18) // 3)
    np.testing.assert_allclose(imp.draws["x"][..., 0], imp.trace["imputed_mean"][:, 2::3, 0])


def test_monitors_summarise_the_imputed_values():
    data = jm.datasets.matched_study(60, 2, seed=1)
    design = jm.Matched("set", case="d", on="scon")
    imp = jm.impute(data, jm.Normal(), design=design, m=400, warmup=50, thin=1, seed=1)
    for name, variable in (("xconA", "imputed_mean"), ("xcat", "imputed_share")):
        draws = imp.draws[name].to_numpy()
        case = data["d"].to_numpy()[imp.draws[f"{name}_row"]] == 1
        difference = draws[..., case].mean(axis=2) - draws[..., ~case].mean(axis=2)
        title = imp.trace[variable].coords[imp.trace[variable].dims[2]].item()
        np.testing.assert_allclose(imp.trace[variable][..., 0], draws.mean(axis=2))
        monitored = imp.trace["imputed_difference"].sel(difference_of=title)
        np.testing.assert_allclose(monitored, difference, atol=1e-12)
    np.testing.assert_allclose(imp.trace["imputed_sd"][..., 0], imp.draws["xconA"].std("xconA_row"))


def test_a_slow_chain_gets_a_longer_warmup_and_wider_spacing():
    quick = jm.impute(DATA, Toy(0.0), m=400, seed=1)
    slow = jm.impute(DATA, Toy(0.95, spread=1e6), m=400, seed=1)
    assert quick.converged
    assert slow.converged
    assert (quick.warmup, quick.thin) == (50, 1)
    assert 1e6 * 0.95**slow.warmup < 0.1
    # The lag is estimated from over 10,000 sweeps, which gives its correlation to about 0.03.
    assert 0.95**slow.thin < 0.1 + 3 * 0.03


def test_the_cap_stops_a_stuck_run_and_names_the_worst(monkeypatch):
    monkeypatch.setattr(budget, "MAX_WARMUP", 200)
    monkeypatch.setattr(budget, "MAX_SAMPLING", 400)
    with pytest.warns(jm.ConvergenceWarning, match=r"Worst: .*R-hat.*stops at 400 sweeps.*warmup"):
        imp = jm.impute(DATA, Toy(0.9999), seed=1)
    assert imp.converged is False
    assert "NOT converged" in repr(imp)
    assert imp.convergence()["r_hat"].iloc[0] > 1.05
    assert imp.trace["sweep"].max() < 200 + 400 + imp.m


def test_a_hopeless_run_stops_far_short_of_its_cap_and_names_the_column():
    with pytest.warns(jm.ConvergenceWarning) as caught:
        imp = jm.impute(DATA, Toy(1 - 1e-9), seed=1)
    assert caught[0].message.args[0].columns == ("x",)
    assert imp.trace["sweep"].max() - imp.warmup <= budget.MAX_SAMPLING / 4


@short
def test_expensive_sweeps_get_fewer_and_the_seed_alone_decides_how_many(monkeypatch):
    monkeypatch.setattr(ToySampler, "work", 2e7)
    runs = [jm.impute(DATA, Toy(0.995, pause=pause), seed=1) for pause in (0, 1e-4)]
    assert runs[0].draws.identical(runs[1].draws)
    assert 4 * 2e7 * (runs[0].warmup + runs[0].trace.sizes["draw"]) > 0.25 * budget.WORK
    assert 4 * 2e7 * runs[0].trace["sweep"].max() <= budget.WORK


def test_the_allowance_grows_with_large_data():
    def sweeps(rows):
        return budget.Budget(1e3 * rows, 4, rows, 20, 4000).most_sampling(100)

    assert sweeps(1_000) > sweeps(10_000) == sweeps(1_000_000) > 1_000


def test_imputations_that_stay_correlated_at_the_cap_are_warned_of(monkeypatch):
    monkeypatch.setattr(budget, "MAX_SAMPLING", 1600)
    with pytest.warns(jm.JointMIWarning, match="stay correlated"):
        assert jm.impute(DATA, Toy(0.85), m=2000, seed=1).converged


@pytest.mark.parametrize("lengths", [{"m": 20}, {"m": 4000, "warmup": 100}], ids=["open", "fixed"])
def test_a_given_spacing_that_is_too_short_is_warned_of_with_one_that_will_do(lengths):
    with pytest.warns(jm.ConvergenceWarning, match="2 sweeps apart") as caught:
        imp = jm.impute(DATA, Toy(0.85), thin=2, seed=1, **lengths)
    assert (imp.converged, imp.thin) == (True, 2)
    thin = int(caught[0].message.args[0].split("thin=")[1].rstrip("."))
    assert not warnings_of(jm.impute(DATA, Toy(0.85), thin=thin, m=20, seed=1))


def test_a_given_spacing_is_not_warned_of_if_it_costs_little_or_nothing():
    assert not warnings_of(jm.impute(DATA, Toy(0.15), thin=1, m=2000, seed=1))
    assert not warnings_of(jm.impute(DATA, Toy(0.85), thin=1, m=4, chains=4, seed=1))


@short
def test_the_bar_never_promises_less_than_is_run(monkeypatch):
    ends, update = [], progress._Bar.update

    def recorded(bar, count):
        update(bar, count)
        ends.append((bar.n, bar.total))

    monkeypatch.setattr(progress._Bar, "update", recorded)
    jm.impute(DATA, Toy(0.97), seed=1, n_jobs=1, progress=True)
    done, totals = np.array(ends).T
    assert (done[-1] <= totals).all()
    assert (np.diff(totals) <= 0).all()


def test_a_long_trace_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(driver, "_MAX_RECORDS", 150)
    imp = jm.impute(DATA, Toy(0.95), seed=1)
    stride = imp.trace.attrs["sweeps_per_draw"]
    assert stride > 1
    assert imp.trace.sizes["draw"] <= 150
    assert (np.diff(imp.trace["sweep"]) == stride).all()


def test_one_chain_says_that_it_has_no_r_hat():
    imp = jm.impute(DATA, Toy(), m=5, chains=1, seed=1)
    assert imp.converged
    assert imp.convergence()["r_hat"].isna().all()
    assert "no R-hat" in repr(imp)


def test_without_a_seed_the_entropy_repeats_the_run_and_global_state_is_untouched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first = jm.impute(DATA, Toy())
    assert jm.impute(DATA, Toy(), seed=first.seed).draws.identical(first.draws)
    assert not jm.impute(DATA, Toy()).draws.identical(first.draws)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize("model", [jm.GeneralLocation(), jm.LatentNormal()], ids=str)
@pytest.mark.parametrize(
    "where",
    [
        "threads",
        pytest.param("processes", marks=pytest.mark.slow),
        pytest.param("dask", marks=pytest.mark.slow),
    ],
)
def test_the_executor_does_not_change_the_result(model, where):
    expected = jm.impute(DATA, model, seed=3, n_jobs=1)
    if where == "dask":
        from distributed import Client

        executor = Client(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        )
    elif where == "processes":
        executor = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    else:
        executor = ThreadPoolExecutor(3)
    with executor:
        found = jm.impute(DATA, model, seed=3, executor=executor)
    assert found.draws.identical(expected.draws)
    assert found.trace.identical(expected.trace)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_run_and_leaves_no_worker(n_jobs):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012
            timer.start()
            jm.impute(DATA, Toy(pause=0.01), warmup=10**6, n_jobs=n_jobs)  # hours, if not stopped
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jointmi")]


@pytest.mark.parametrize("by", [None, "half"])
def test_ctrl_c_reaches_a_sweep_that_would_never_end(by, monkeypatch):
    """Like compiled code, this one hears nothing but `stop`. After that it loops in Python."""
    stopped, after = threading.Event(), []

    def advance(*_):
        assert threading.current_thread() is not threading.main_thread()
        os.kill(os.getpid(), signal.SIGINT)
        try:
            stopped.wait(60)
            for _ in range(6_000):
                time.sleep(0.01)
        except KeyboardInterrupt:
            after.append(stopped.is_set())
            raise

    monkeypatch.setattr(ToySampler, "advance", advance)
    monkeypatch.setattr(ToySampler, "stop", lambda *_: stopped.set())
    monkeypatch.setattr(ToySampler, "work", 1e9)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            jm.impute(DATA.assign(half=np.arange(len(DATA)) % 2), Toy(), by=by, n_jobs=1)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert after == [True]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jointmi")]


def test_long_sweeps_give_the_same_draws_on_their_thread(monkeypatch):
    run = {"seed": 1, "warmup": 5, "thin": 50, "n_jobs": 1}
    expected = jm.impute(DATA, Toy(), **run)
    monkeypatch.setattr(ToySampler, "work", 1e9)
    assert jm.impute(DATA, Toy(), **run).draws.identical(expected.draws)


def test_progress_goes_to_standard_error_and_only_when_wanted(capsys):
    jm.impute(DATA, Toy(), seed=1)
    assert capsys.readouterr() == ("", "")
    jm.impute(DATA, Toy(pause=0.0005), seed=1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "sweeps" in err
