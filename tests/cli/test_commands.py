import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.cli import main
from jointmi.cli.console import in_flags

DATA = jm.datasets.endometrial()[["set", "d", "gall", "ob", "age"]]
DESIGN = "--set set --case d --on age"
RUN = f"{DESIGN} --model normal -m 8 --seed 3"
ANALYSIS = "--formula 'd ~ gall + ob' --family clogit"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds study.csv, giving its status and both outputs."""
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("study.csv", index=False)
    return lambda command: (main(shlex.split(command)), *capsys.readouterr())


@pytest.fixture(scope="module")
def expected():
    """What the library gives for RUN and ANALYSIS."""
    design = jm.Matched("set", case="d", on="age")
    imputations = jm.impute(DATA, jm.Normal(), design=design, m=8, seed=3)
    return jm.pool(jm.fit(imputations, "d ~ gall + ob", "clogit"))


def assert_table(path, expected):
    table = pd.read_csv(path, index_col="term")
    np.testing.assert_allclose(table, expected.table.loc[table.index], rtol=1e-9, atol=1e-15)
    assert len(table) == len(expected.table)


def test_demo(run):
    status, out, _ = run("demo")
    assert status == 0
    assert "Converged" in out
    imputed, complete = next(x for x in out.splitlines() if x.startswith("ob[")).split(")")[:2]
    # jomo gives 0.660 at m = 400; the Monte Carlo error of a difference is about 0.02.
    assert np.log(float(imputed.split()[1])) == pytest.approx(0.660, abs=0.06)
    assert complete.split()[0] == "1.54"  # as R's survival gives


def test_describe(run):
    status, out, err = run(f"describe study.csv {DESIGN} --exclude gall")
    assert (status, err) == (0, "")
    design = jm.Matched("set", case="d", on="age")
    assert out == f"{jm.describe(DATA.drop(columns='gall'), design=design)}\n"


def test_analyse_gives_the_librarys_result(run, expected):
    status, out, err = run(f"analyse study.csv {RUN} {ANALYSIS} --exponentiate -o table.csv")
    assert status == 0
    assert expected.summary(exponentiate=True) in out
    assert err.endswith("jointmi: wrote table.csv\n")
    assert_table("table.csv", expected)


def test_analyse_validates_its_model_and_keeps_its_result(run, expected):
    status, out, _ = run(f"analyse study.csv {RUN} {ANALYSIS} --validate -o table.csv")
    options = {"design": jm.Matched("set", case="d", on="age"), "models": {"normal": jm.Normal()}}
    validation = jm.validate(DATA, "d ~ gall + ob", "clogit", seed=3, **options)
    assert status == 0
    assert repr(validation) in out
    assert_table("table.csv", expected)


def test_finished_imputations_cannot_be_validated(run):
    assert run(f"impute study.csv {RUN} -o done.csv")[0] == 0
    status, _, err = run(f"analyse done.csv --set set {ANALYSIS} --validate")
    assert status == 1
    assert "Start from the original table" in err


@pytest.mark.parametrize("suffix", ["nc", "csv", "parquet", "dta"])
def test_saved_imputations_are_analysed_as_they_are(run, expected, suffix):
    assert run(f"impute study.csv {RUN} -o done.{suffix}")[0] == 0
    sets = "" if suffix == "nc" else "--set set"
    assert run(f"analyse done.{suffix} {sets} {ANALYSIS} -o table.csv")[0] == 0
    assert_table("table.csv", expected)
    assert "-m, --seed cannot change" in run(f"analyse done.{suffix} {ANALYSIS} -m 4 --seed 0")[2]
    assert "holds imputations already" in run(f"impute done.{suffix} -o again.nc")[2]


def test_the_advice_in_each_message_works_when_typed(run, expected):
    messy = DATA.assign(d=DATA["d"].map({1: "Cas", 0: "Témoin"}), spare=np.nan)
    messy.to_csv("messy.csv", index=False, na_rep="-99", sep=";", encoding="cp1252")
    command = f"analyse messy.csv {ANALYSIS} {RUN} -o table.csv"
    assert "pass --encoding cp1252" in run(command)[2]
    _, _, err = run(f"{command} --encoding cp1252")
    assert "pass --missing ob=-99" in err
    assert "--case 'd'=VALUE" in err
    mended = "--encoding cp1252 --missing ob=-99 --case 'd'=Cas --columns gall,ob"
    status, out, _ = run(f"{command} {mended}")
    assert status == 0
    assert "'ob' is declared missing (50 of 315 rows)" in out
    assert_table("table.csv", expected)


def test_kinds_transform_and_lengths_reach_the_model(run):
    data = jm.datasets.endometrial()[["set", "dur", "duration", "ob"]]
    data.to_csv("more.csv", index=False, na_rep="-9")
    flags = "--kinds dur=ordinal --transform duration=sqrt --exclude ob --warmup 3 --thin 2 -m 4"
    status, _, err = run(
        f"impute more.csv --missing -9 --cluster set --model normal {flags} -o a.nc"
    )
    assert status == 0
    assert "warning: The chains have not converged" in err
    saved = jm.load("a.nc")
    assert (saved.warmup, saved.thin, saved.design) == (3, 2, jm.Clustered("set"))
    completed = saved.complete(0)
    assert completed["dur"].isin(range(5)).all()
    assert (completed["duration"] >= 0).all()
    assert completed["ob"].isna().sum() == 50


def test_compare(run, expected):
    status, out, _ = run(f"compare study.csv {ANALYSIS} {RUN} --model latent-normal -o table.csv")
    assert status == 0
    table = pd.read_csv("table.csv", index_col=["model", "term"])
    assert list(table.index.unique("model")) == ["complete cases", "normal", "latent-normal"]
    np.testing.assert_allclose(table.loc["normal", "estimate"], expected.table["estimate"])
    assert "latent-normal" in out


def test_report(run, expected):
    assert run(f"analyse study.csv {RUN} {ANALYSIS} --report a.html")[0] == 0
    assert f"{np.exp(expected.table['estimate'].iloc[1]):.3f}" in Path("a.html").read_text("utf-8")


def test_nothing_is_overwritten_unasked(run):
    Path("done.nc").write_text("earlier")
    assert "pass --overwrite" in run(f"impute study.csv {RUN} -o done.nc")[2]
    assert Path("done.nc").read_text() == "earlier"
    assert run(f"impute study.csv {RUN} -o done.nc --overwrite")[0] == 0
    assert jm.load("done.nc").m == 8


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("impute", 2, "required: FILE, -o"),
        ("inpute study.csv", 2, "invalid choice"),
        ("impute study.csv -o a.nc --sead 1", 2, "did you mean --seed"),
        ("describe --exclude ob study.csv", 2, "before any flag that takes a list"),
        ("analyse study.csv --formula d~ob --family logit", 2, "logistic"),
        ("describe absent.csv", 1, "No such file: absent.csv"),
        ("describe study.csv --exclude obb", 1, "Did you mean 'ob'"),
        ("describe study.csv --set set", 1, "both --set COLUMN and --case"),
        (f"describe study.csv {DESIGN} --cluster set", 1, "not both"),
        ("describe study.csv --set set --case d=2", 1, "Unknown value of 'd'"),
        ("describe study.csv --set set --case age=74", 1, "needs two values"),
        ("impute study.csv -o a.xlsx", 1, "End it with .csv"),
        ("impute study.csv -o absent/a.nc", 1, "no folder absent"),
        (f"impute study.csv -o {'a' * 300}.nc", 1, "Cannot write"),
        ("impute study.csv -o a.nc --report study.csv/a.html", 1, "Cannot write"),
        ("impute study.csv -o a.csv -m 10000000", 1, "Stacking 10,000,000 imputations"),
        ("impute study.csv -o study.csv --overwrite", 1, "the file being read"),
        ("impute study.csv -o a.nc --report a.pdf", 1, "must end in .html"),
        ("impute study.csv -o a.nc --model latent", 1, "Did you mean 'latent-normal'"),
        ("impute study.csv -o a.nc --model smcfcs", 1, "--formula"),
        ("impute study.csv -o a.nc --kinds ordinal", 1, "pairs such as dose=ordinal"),
        ("impute study.csv -o a.nc --matching set", 1, "--set and --case"),
        (f"analyse study.csv {ANALYSIS}", 1, "clogit needs --set"),
        (f"analyse study.csv {ANALYSIS} {DESIGN} -m 1", 1, "at least 2"),
        (f"analyse study.csv {ANALYSIS} {DESIGN} -o a.nc", 1, "must end in .csv"),
        ("compare study.csv --formula d~obb --family logistic", 1, "Did you mean 'ob'"),
    ],
)
def test_a_mistake_is_one_line_and_comes_before_any_work(
    run, monkeypatch, command, status, message
):
    monkeypatch.setattr("jointmi.cli.commands.run_imputation", None)
    monkeypatch.setattr("jointmi.cli.commands.compare_models", None)
    found, out, err = run(command)
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert err.startswith("jointmi: error: ")
    assert message in err
    assert os.listdir() == ["study.csv"]


def test_data_that_cannot_be_exported_are_refused_before_the_run(run, monkeypatch):
    monkeypatch.setattr("jointmi.cli.commands.run_imputation", None)
    DATA.rename(columns={"set": ".id"}).to_csv("study.csv", index=False)
    assert "needs the labels '.id'" in run("impute study.csv -o a.dta")[2]


@pytest.mark.parametrize(
    ("trouble", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "jointmi: interrupted.\n"),
        (OSError(28, "No space left on device", "a.csv"), 1, "No space left on device: a.csv\n"),
        (KeyError("x"), 1, "failed unexpectedly (KeyError: 'x')"),
    ],
)
def test_trouble_while_writing_leaves_no_file_and_no_traceback(
    run, monkeypatch, trouble, status, message
):
    def write(_, path):
        path.write_text("half")
        raise trouble

    monkeypatch.setattr("jointmi.cli.commands.write_csv", write)
    found, out, err = run(f"analyse study.csv {RUN} {ANALYSIS} -o a.csv")
    assert found == status
    assert message in err
    assert "ob[T.Yes]" in out
    assert os.listdir() == ["study.csv"]


@pytest.mark.parametrize("command", ["", "describe", "impute", "analyse", "analyze", "compare"])
def test_help(run, command):
    status, out, _ = run(f"{command} --help" if command else "")
    assert status == 0
    assert "--missing" in out if command else "jointmi demo" in out


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("pass missing={'a b': [-99, 9.5]}.", "pass --missing 'a b=-99' 'a b=9.5'."),
        (
            """use transform={'x': "sqrt"} or jm.FCS("pmm")""",
            "use --transform x=sqrt or --model pmm",
        ),
        ('Pass date_format="%d/%m/%Y" or skip=2.', "Pass --date-format %d/%m/%Y or --skip 2."),
        ("Normal(matching='set'), thin=4", "Normal(matching='set'), --thin 4"),
        (
            "Use jm.SMCFCS('y ~ log(x)', 'linear') or jm.Normal().",
            "Use --model smcfcs or --model normal.",
        ),
        ("name it in `exclude`.", "name it in --exclude."),
    ],
)
def test_advice_is_reworded_for_a_shell(message, reworded):
    assert in_flags(message) == reworded


def test_a_closed_pipe_is_quiet(tmp_path):
    DATA.to_csv(tmp_path / "study.csv", index=False)
    reader, writer = os.pipe()
    os.close(reader)
    code = "import sys, jointmi.cli; sys.exit(jointmi.cli.main())"
    command = [sys.executable, "-c", code, "describe", tmp_path / "study.csv"]
    done = subprocess.run(
        command, stdout=writer, stderr=subprocess.PIPE, cwd=Path(__file__).parents[2]
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
