"""The two promises, held against the folder that each release recorded."""

import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import jointmi as jm
from jointmi.sampling.imputations import assumptions_of
from tests.released import record

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.jsonl"))
FIRST = HERE / "0.1.0"
WARNINGS = [
    json.loads(line)
    for path in sorted(HERE.glob("*/warnings.jsonl"))
    for line in path.read_text().splitlines()
]
pytestmark = pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")


def promised(part):
    for folder in RELEASES:
        for line in (folder / "interface.jsonl").read_text().splitlines():
            kind, name, value = json.loads(line)
            if kind == part:
                yield name, value


def test_every_released_call_still_binds():
    now = record.public_names()
    for name, arguments in promised("public_names"):
        today = {argument: (kind, required) for argument, kind, required in now[name]}
        positional = [argument for argument, kind, _ in arguments if "POSITIONAL" in kind]
        assert list(today)[: len(positional)] == positional, name
        for argument, kind, required in arguments:
            assert today[argument][0] in (kind, "POSITIONAL_OR_KEYWORD"), (name, argument)
            assert required or not today.pop(argument)[1], (name, argument)
        old = {argument for argument, _, _ in arguments}
        assert not [new for new, (_, required) in today.items() if required and new not in old]


@pytest.mark.parametrize("part", [record.attributes, record.flags, record.methods])
def test_nothing_released_is_gone(part):
    now, before = part(), list(promised(part.__name__))
    assert len(before) > 10
    for name, members in before:
        assert set(members) <= set(now[name]), name


@pytest.mark.parametrize(
    "path",
    [path for folder in RELEASES for path in sorted(folder.glob("*.nc"))],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_released_files_open_whole_and_save_again(path, tmp_path):
    loaded = jm.load(path)
    written = pd.read_csv(io.StringIO(loaded.long().to_csv(index=False)))
    pd.testing.assert_frame_equal(written, pd.read_csv(path.with_suffix(".csv")))
    assert all(isinstance(note, jm.Note) for note in loaded.notes)
    loaded.save(tmp_path / "again.nc")
    again = jm.load(tmp_path / "again.nc")
    assert again.draws.identical(loaded.draws)
    assert again.trace.identical(loaded.trace)
    assert (again.notes, assumptions_of(again)) == (loaded.notes, assumptions_of(loaded))


@pytest.mark.parametrize(("name", "fit", "recorded"), WARNINGS)
def test_fits_to_released_files_warn_as_they_did(name, fit, recorded):
    assert record.fit_warnings(HERE / name, *fit) == recorded


@pytest.mark.parametrize("path", sorted(FIRST.glob("*.nc")), ids=lambda path: path.stem)
def test_what_the_first_format_did_not_record_is_unknown(path):
    assert {how.method for how in assumptions_of(jm.load(path)).columns.values()} == {"unknown"}


def test_an_old_file_is_still_described(tmp_path):
    jm.report(jm.load(FIRST / "smcfcs.nc"), tmp_path / "report.html")
    methods = (tmp_path / "report.html").read_text("utf-8").partition('class="methods"')[2]
    for said in ("on the log scale", "by logreg", "missing at random"):
        assert said in methods


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_a_released_checkpoint_opens(folder, tmp_path):
    copy = Path(shutil.copy(folder / "study.jsonl", tmp_path))
    saved = [json.loads(line)["methods"] for line in copy.read_text().splitlines()[1:]]
    found = record.simulation(copy).estimates.loc["joint", "estimate"].tolist()
    assert found == [methods["joint"]["terms"]["ob[T.Yes]"][0] for methods in saved]
    assert copy.read_bytes() == (folder / "study.jsonl").read_bytes()
