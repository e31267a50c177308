import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import jointmi as jm
from jointmi.studies.checkpoint import FORMAT_VERSION
from tests.studies.small import assert_identical, generate, run


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "study.jsonl"
    return run(checkpoint=path), path


@pytest.fixture
def path(finished, tmp_path):
    return Path(shutil.copy(finished[1], tmp_path))


class Counted:
    """The usual generator, which is interrupted at a given call."""

    def __init__(self, stop=None):
        self.calls, self.stop = 0, stop

    def __call__(self, rng):
        self.calls += 1
        if self.calls == self.stop:
            raise KeyboardInterrupt
        return generate(rng)


def test_an_interrupted_study_resumes_without_repeating_itself(finished, tmp_path):
    path = tmp_path / "study.jsonl"
    with pytest.raises(KeyboardInterrupt):
        run(Counted(stop=4), checkpoint=path)
    counted = Counted()
    assert_identical(run(counted, checkpoint=path, seed=None), finished[0])
    assert counted.calls == 2  # one to recognise the study, and the last replicate


def test_a_half_written_line_is_run_again(finished, path):
    path.write_bytes(path.read_bytes()[:-40])
    assert_identical(run(checkpoint=path), finished[0])
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 4


def test_a_study_can_be_lengthened_shortened_or_given_another_truth(path):
    assert_identical(run(checkpoint=path, replicates=4), run(replicates=4))
    changes = {"replicates": 2, "truth": {"xconB": 0}}
    assert_identical(run(checkpoint=path, **changes), run(**changes))


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"seed": 2}, "its seed is 1, not 2"),
        ({"m": 4}, "its m is 3, not 4"),
        ({"models": {"normal": jm.Normal(matching="set")}}, "its models"),
        ({"analysis": "d ~ xconA + xconB + xcat"}, "its analysis"),
        ({"design": jm.Matched("set", case="d")}, "its design"),
        ({"exclude": "xcat"}, "its exclude"),
        ({"generate": lambda rng: generate(rng, rate=0.3)}, "generate gives other data"),
        ({"generate": lambda rng: generate(rng).data}, "generate gives other complete data"),
    ],
)
def test_a_different_study_is_refused(path, changes, difference):
    before = path.read_bytes()
    with pytest.raises(jm.SpecificationError, match=f"different study: {difference}"):
        run(checkpoint=path, **changes)
    assert path.read_bytes() == before


def test_a_different_analysis_function_is_refused(tmp_path):
    def mean_of(column):
        return lambda frame: (pd.Series({"mean": frame[column].mean()}), [[1.0]])

    options = {"family": None, "truth": {"mean": 0}, "checkpoint": tmp_path / "study.jsonl"}
    first = run(analysis=mean_of("xconA"), **options)
    assert_identical(run(analysis=mean_of("xconA"), **options), first)
    with pytest.raises(jm.SpecificationError, match="the analysis gives other estimates"):
        run(analysis=mean_of("xconB"), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: b"set,d\n1,0\n", "not a checkpoint"),
        (lambda saved: b"\x89HDF\r\n\x1a\n\xff", "not a checkpoint"),
        (lambda saved: b"[1]\n", "not a checkpoint"),
        (lambda saved: saved.replace(b'"format_version":2', b'"format_version":3'), "Upgrade"),
        (lambda saved: saved.replace(b'{"replicate":1', b"{"), "damaged at line 3"),
        (lambda saved: saved.replace(b'"normal":', b'"other":', 1), "damaged at line 2"),
        (lambda saved: saved.replace(b'"truth":', b'"other":'), "not a checkpoint"),
        (lambda saved: saved.replace(b'"seed":1', b'"seed":"one"'), "not a checkpoint"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_untouched(path, change, message):
    content = change(path.read_bytes())
    path.write_bytes(content)
    with pytest.raises(jm.DataError, match=message):
        run(checkpoint=path)
    assert path.read_bytes() == content


def test_the_text_in_a_checkpoint_is_only_compared_or_shown(path):
    marker = path.with_name("marker")
    code = f"I(np.savetxt({str(marker)!r}, [1]))"
    path.write_text(path.read_text().replace('"warning":null', f'"warning":{json.dumps(code)}'))
    assert code in run(checkpoint=path).warnings.to_numpy()
    path.write_text(path.read_text().replace('"d~xconA+xconB"', json.dumps(f"{code}~xconA")))
    with pytest.raises(jm.SpecificationError, match="its analysis is I"):
        run(checkpoint=path)
    assert not marker.exists()


def test_a_mistaken_call_leaves_no_checkpoint(tmp_path):
    with pytest.raises(jm.SpecificationError, match="Every model failed"):
        run(family="clogot", checkpoint=tmp_path / "study.jsonl")
    assert not list(tmp_path.iterdir())


def test_a_missing_folder_is_found_before_any_replicate(tmp_path):
    with pytest.raises(FileNotFoundError, match="No such folder"):
        run(Counted(stop=1), checkpoint=tmp_path / "absent" / "study.jsonl")


def fixed_study(checkpoint):
    """The study in checkpoint-v*.jsonl. Its data owe nothing to NumPy's streams."""
    data = jm.datasets.endometrial()[["set", "d", "ob", "est", "age"]]
    models = {"joint": jm.GeneralLocation(matching="set"), "pmm": jm.FCS("pmm")}
    design = jm.Matched("set", case="d", on="age")
    options = {"models": models, "design": design, "truth": {"ob[T.Yes]": 0.5}, "replicates": 2}
    with pytest.warns(jm.JointMIWarning, match="use its rng"):
        return run(lambda rng: data, "d ~ ob + est", checkpoint=checkpoint, **options)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_version_still_resumes(tmp_path, version):
    original = Path(__file__).with_name(f"checkpoint-v{version}.jsonl")
    copy = Path(shutil.copy(original, tmp_path))
    found = fixed_study(copy).estimates.loc["joint", "estimate"].tolist()
    header, *saved = map(json.loads, original.read_text().splitlines())
    assert header["format_version"] == version
    assert found == [line["methods"]["joint"]["terms"]["ob[T.Yes]"][0] for line in saved]
    assert copy.read_bytes() == original.read_bytes()


def test_a_study_begun_under_the_old_default_goes_on_under_it_and_says_so(path):
    path.write_bytes(path.read_bytes().replace(b'"format_version":2', b'"format_version":1'))
    with pytest.warns(jm.JointMIWarning) as caught:
        longer = run(checkpoint=path, replicates=4)
    assert [w.message.args[0].code for w in caught] == ["old_checkpoint"]
    last = {
        matching: run(models={"normal": jm.Normal(matching=matching)}, replicates=4)
        .estimates.loc["normal", "estimate"]
        .iloc[-1]
        for matching in ("variables", "both")
    }
    assert longer.estimates.loc["normal", "estimate"].iloc[-1] == last["variables"] != last["both"]
