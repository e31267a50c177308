"""A study gives identical results wherever it runs, and whatever befalls it on the way."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import jointmi as jm
from tests.studies.small import LONGER, assert_identical, generate, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def one_core():
    return run(**LONGER)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local, **http) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def signing(folder):
    """Return a generator that leaves a file named after each process that runs it."""

    def signed(rng):
        (folder / str(os.getpid())).touch()
        return generate(rng)

    return signed


def processes(folder):
    return {int(path.name) for path in folder.iterdir()}


def test_two_cores(one_core, tmp_path):
    assert_identical(run(signing(tmp_path), n_jobs=2, **LONGER), one_core)
    assert processes(tmp_path) - {os.getpid()}


def test_dask(one_core, client, tmp_path):
    assert_identical(run(signing(tmp_path), executor=client, **LONGER), one_core)
    assert processes(tmp_path) == set(client.run(os.getpid).values())
    assert os.getpid() not in processes(tmp_path)


def test_a_registered_method_reaches_the_workers(client, monkeypatch):
    monkeypatch.setattr(
        "jointmi.regressions.registry._REGISTRY", dict(jm.regressions.registry._REGISTRY)
    )
    jm.register_method("any", lambda seen, rng: lambda x: rng.choice(seen.y, len(x)))
    models = {"mine": jm.FCS({"xconA": "any"})}
    assert_identical(run(models=models, executor=client), run(models=models))


def test_a_comparisons_chains_on_dask(client):
    data = jm.datasets.endometrial()[["d", "ob", "age"]]
    options = {"models": {"fcs": jm.FCS()}, "warmup": 20, "thin": 20, "seed": 1}
    here, there = (
        jm.compare(data, "d ~ ob", "logistic", executor=executor, **options).table
        for executor in (None, client)
    )
    pd.testing.assert_frame_equal(here, there, check_exact=True)


def test_a_dask_worker_dies_midway(one_core, client, tmp_path):
    path, victim = tmp_path / "study.jsonl", min(client.run(os.getpid).values())

    def fatal(rng):
        if os.getpid() == victim and path.exists() and len(path.read_bytes().splitlines()) > 4:
            os._exit(1)
        time.sleep(0.1)
        return generate(rng)

    assert_identical(run(fatal, executor=client, checkpoint=path, **LONGER), one_core)
    assert victim not in client.run(os.getpid).values()


def test_kill_and_resume(one_core, tmp_path):
    path = tmp_path / "study.jsonl"
    command = [sys.executable, "-m", "tests.studies.small", str(path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as process:
        while process.poll() is None and not (path.exists() and path.read_bytes().count(b"\n") > 4):
            time.sleep(0.05)
        process.kill()
    assert 4 <= path.read_bytes().count(b"\n") - 1 < LONGER["replicates"]
    assert_identical(run(checkpoint=path, **LONGER), one_core)
