import shlex

import numpy as np
import pytest

import jointmi as jm
from jointmi.cli import main
from jointmi.cli.console import in_flags
from tests.blanks.studies import assay, assert_skips_hold, survey

SHORT = "-m 2 --warmup 5 --thin 1 --seed 1 -o out.nc"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("flags", ["--censored x=:under", "--limits x", "--all-limits"])
def test_limits_reach_the_imputations(flags):
    data = assay(np.random.default_rng(0))
    written = data["x"].astype(object).mask(data["under"].notna(), "<" + data["under"].astype(str))
    (data.assign(x=written) if "limits" in flags else data).to_csv("lab.csv", index=False)
    main(shlex.split(f"impute lab.csv --columns x z {flags} {SHORT}"))
    assert not (jm.load("out.nc").complete(0)["x"] > data["under"]).any()


def test_filter_questions_and_groups_reach_the_imputations():
    survey(np.random.default_rng(0))[0].to_csv("survey.csv", index=False)
    advice = in_flags("applies={'cigarettes': {'smoker': [1.0]}}")
    skips = f"{advice} filter:smoker=1 brand:filter=yes pregnant:sex=F"
    main(shlex.split(f"impute survey.csv {skips} --by sex {SHORT}"))
    imp = jm.load("out.nc")
    assert_skips_hold(imp.long())
    assert "by" in [note.code for note in imp.notes]


@pytest.mark.parametrize("flags", ["--censored x=0.5", "--applies x=1", "--applies x:d=7"])
def test_bad_words_are_refused(flags, capsys):
    assay(np.random.default_rng(0)).to_csv("lab.csv", index=False)
    assert main(shlex.split(f"describe lab.csv {flags}")) != 0
    assert "jointmi: error" in capsys.readouterr().err
