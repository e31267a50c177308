import ast
import copy
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import jointmi as jm
from jointmi.cli import main

ROOT = Path(__file__).parent.parent
DATA = jm.datasets.endometrial()[["set", "d", "gall", "ob", "age"]]
SHORT = {"m": 4, "chains": 2, "warmup": 2, "thin": 1, "seed": 1}


def test_a_note_is_text_that_keeps_its_fields():
    note = jm.Note("Said.", code="said", columns=["x", 0], warning=True)
    for same in (pickle.loads(pickle.dumps(note)), copy.deepcopy(note)):
        assert (same, same.code, same.columns, same.warning) == ("Said.", "said", ("x", 0), True)


def test_the_manual_lists_exactly_the_codes_in_use():
    used = set()
    for path in (ROOT / "jointmi").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.keyword) and node.arg == "code":
                used |= {v.value for v in [node.value] if isinstance(v, ast.Constant)}
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "notes.md").read_text(), re.MULTILINE)
    assert used | {"unknown"} == set(re.findall(r"`(\w+)`", " ".join(rows)))


@pytest.fixture
def reworded(monkeypatch):
    """Every note says nothing but its code."""
    make = jm.Note.__new__
    monkeypatch.setattr(
        jm.Note, "__new__", lambda cls, text, **fields: make(cls, f"[{fields['code']}]", **fields)
    )


def test_compare_knows_warnings_by_code(reworded):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jm.compare(DATA, "d ~ ob", "logistic", models={"a": jm.Normal()}, exclude="set", **SHORT)
    assert [str(w.message) for w in caught if w.category is jm.ConvergenceWarning] == [
        "[not_converged]"
    ]


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_simulate_knows_separation_by_code(reworded):
    data = DATA.assign(same=DATA["d"]).drop(columns="set")
    options = {"models": {"a": jm.Normal()}, "truth": {"same": 0}, "replicates": 2, **SHORT}
    with pytest.raises(jm.SpecificationError, match=r"\[separation\]"):
        jm.simulate(lambda rng: data, "d ~ same + ob", "logistic", n_jobs=1, **options)


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_the_report_and_the_command_know_notes_by_code(reworded, tmp_path, capsys):
    data = DATA.assign(age=DATA["age"].mask(np.arange(len(DATA)) % 9 == 0)).drop(columns="set")
    data.to_csv(tmp_path / "study.csv", index=False)
    flags = "--model fcs --transform age=log -m 4 --warmup 2 --thin 1 --family logistic"
    files = [str(tmp_path / "study.csv"), "--report", str(tmp_path / "page.html")]
    assert main(["analyse", *files, "--formula", "d ~ ob", *flags.split()]) == 0
    assert "warning: [not_converged]" in capsys.readouterr().err
    methods = (tmp_path / "page.html").read_text("utf-8").partition('class="methods"')[2]
    assert "[transform]" in methods
    assert "by Bayesian logistic regression" in methods
    assert "[sample]" not in methods
