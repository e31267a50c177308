"""Every example runs, at a small size. Those that need R or the St. Louis data run where found."""

import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from examples.evidence import results
from tests.pages import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

TWO = "--replicates 2"
ARGUMENTS = {
    "compare_methods": "",
    "workbench": "",
    "audit.run": "0 40 --jobs 1 --rows 300 --only outcome=skewed_errors terms=straight",
    "studies.after_imputing": f"known_shift {TWO}",
    "studies.austin_van_buuren": f"{TWO} --jobs 1 --m 4",
    "studies.chained_equations": f"clogit-set {TWO} --jobs 1",
    "studies.checks": f"ranking {TWO}",
    "studies.defaults": f"untidy {TWO} --jobs 1",
    "studies.dropout": f"trials {TWO}",
    "studies.factored": f"skewed-pairs {TWO} --jobs 1",
    "studies.joint_tests": TWO,
    "studies.learners": f"cart {TWO} --jobs 1",
    "studies.subjects": f"repeated {TWO} --jobs 1",
    "studies.limits": f"{TWO} --jobs 1",
    "studies.miles_predictions": TWO,
    "studies.subtypes": f"subtypes attributable {TWO}",
    "studies.panels": f"{TWO} --sets 60 --markers 30",
    "studies.seaman_keogh": f"--sets 100 --controls 1 2 {TWO} --jobs 1 --plot study.png",
}
# These take minutes at any size, or need a file, so other tests call their parts.
CALLED_ELSEWHERE = {"studies.joint_models", "studies.pymc_agreement", "studies.st_louis_mixture"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "PATH", shutil.copy(results.PATH, tmp_path / "results.csv"))

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_module(f"examples.{name}", run_name="__main__", alter_sys=True)
        return capsys.readouterr().out

    return run


def needs_r(*packages):
    loading = "; ".join(f"library({package})" for package in packages)
    command = [shutil.which("Rscript"), "-e", loading]
    if not command[0] or subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"needs R with {packages}")


def test_no_script_is_forgotten():
    folder = ROOT / "examples"
    scripts = {
        str(path.relative_to(folder).with_suffix("")).replace(os.sep, ".")
        for path in folder.rglob("*.py")
        if "__main__" in path.read_text(encoding="utf-8") or path.parent == folder
    }
    below = {"evidence.paper", "evidence.harder", "evidence.draw", "studies.seaman_keogh_peers"}
    below |= {"studies.masked_tables", "studies.joint_or_fcs", "compare_with_mice"}
    assert scripts == {*ARGUMENTS, *CALLED_ELSEWHERE, *below}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_it_runs(run, name):
    assert run(name, *ARGUMENTS[name].split())


def test_a_scenario_replaces_its_own_results_and_is_drawn(run, tmp_path):
    before = results.read().set_index(results.KEYS)
    run("evidence.paper", "checkpoints", *TWO.split(), "--jobs", "1", "--tables", "Web Table 5")
    after = results.read().set_index(results.KEYS)
    changed = after.index.get_level_values("scenario") == "Web Table 5"
    assert set(after["replicates"][changed]) == {2}
    pd.testing.assert_frame_equal(after[~changed], before[~changed])

    (tmp_path / "images").mkdir()
    shutil.copy(ROOT / "docs" / "evidence.md", tmp_path)
    run("evidence.draw", str(tmp_path))
    assert len(list(tmp_path.glob("images/*.png"))) == 3


def test_the_harder_designs_run(run):
    needs_r("mice")
    assert "mice" in run("evidence.harder", "estimates", *TWO.split(), "--designs", "Clusters")


def test_joint_or_fcs_runs_and_is_drawn(run, tmp_path):
    options = [*TWO.split(), "--jobs", "1", "--only", "x skewed"]
    assert "The default" in run("studies.joint_or_fcs", "run", "results.csv", *options)
    run("studies.joint_or_fcs", "draw", "results.csv", "figure.png")
    assert (tmp_path / "figure.png").exists()


def test_mice_joins_a_comparison_and_a_simulation(run):
    needs_r("mice")
    printed = run("compare_with_mice", *TWO.split())
    assert printed.count("mice ") > 4
    assert "failed" not in printed


def test_the_peers_run(run):
    needs_r("jomo", "pan", "survival")
    assert "jomo" in run("studies.seaman_keogh_peers", *TWO.split())


def test_masked_tables(run, tmp_path):
    rng = np.random.default_rng(1)
    mag, depth = rng.lognormal(size=(2, 200))
    table = pd.DataFrame({"stations": mag + rng.standard_normal(200), "mag": mag, "depth": depth})
    table.to_csv(tmp_path / "quakes.csv", index=False)
    assert "| quakes | 200 |" in run(
        "studies.masked_tables", str(tmp_path), "--masks=2", "--jobs=1"
    )
