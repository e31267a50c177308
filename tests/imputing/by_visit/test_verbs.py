"""Subjects and visits through the other verbs, the report and the command line."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.cli import main
from jointmi.sampling.options import RunOptions
from jointmi.studies.resampling import Resampler
from jointmi.studies.visit_masks import masks_of_visits
from tests.imputing.by_visit.trials import KEYS, QUICK, impute, trial, wide

FULL, MADE = trial()
DATA = FULL[MADE].reset_index(drop=True)
LAST = {"analysis": "score ~ arm + baseline", "family": "linear", "subset": "week == 12"}
JUMP = jm.ReferenceBased("arm", "placebo")

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")


def test_describe_counts_the_absent_visits():
    found = jm.describe(DATA.assign(score=DATA["score"].mask(DATA.index == 0)), **KEYS)
    absent = (120 - DATA["week"].value_counts().sort_index()).tolist()
    assert found.visits["absent"].tolist() == absent
    assert found.visits["score"].tolist() == [1, *absent[1:]]
    assert (found.rows, found.table["kind"]["id"]) == (480, "identifier")
    assert found.model == impute(DATA).model
    assert "absent" in repr(found)


def test_an_export_has_the_added_rows(tmp_path):
    imp = impute(DATA.assign(score=DATA["score"].round().astype(int)))
    jm.export(imp, tmp_path / "trial.csv")
    back = jm.Imputations.from_long(jm.read(tmp_path / "trial.csv")).complete(1)
    assert back["score"].tolist() == imp.complete(1)["score"].tolist()
    assert back["added_row"].sum() == (~MADE).sum()


def test_evaluate_scores_the_given_rows():
    amputed = jm.ampute(DATA, columns="score", rate=0.1, seed=1)
    scores = jm.evaluate(impute(amputed.data), amputed).table.loc["score"]
    assert scores["correlation"] > 0.5


def test_a_shift_keeps_the_scale_and_the_computed_columns():
    data = DATA.assign(change=DATA["score"] - DATA["baseline"], twice=2 * DATA["score"])
    imp = impute(data, jm.FCS(derived={"twice": "2 * score"}), transform={"score": "log"})
    before, after = imp.complete(0), imp.shift({"score": "0.1 * (week == 12)"}).complete(0)
    moved = before["added_row"] & (before["week"] == 12)
    np.testing.assert_allclose(np.log(after["score"] / before["score"]), 0.1 * moved, atol=1e-9)
    np.testing.assert_allclose(after["change"], after["score"] - after["baseline"], atol=1e-9)
    np.testing.assert_allclose(after["twice"], 2 * after["score"])


def test_check_scores_each_visit():
    found = jm.check(DATA, columns="score", folds=2, **KEYS | QUICK)
    assert found.table["cells"].to_dict() == {
        f"score[{week}]": count for week, count in DATA["week"].value_counts().items()
    }
    with pytest.raises(jm.SpecificationError, match="no observed value can test"):
        jm.check(DATA, JUMP, **KEYS)


def test_masks_are_whole_patterns_of_dropout():
    data = DATA.assign(change=DATA["score"] - DATA["baseline"])
    masks = masks_of_visits(data, RunOptions(**KEYS), ["change", "arm"])
    assert len(masks.frame) == 4 * (DATA["week"] == 12).sum()
    masked = masks.apply(masks.draw(np.random.default_rng(1)))
    hidden = wide(masked).isna()
    assert hidden.equals(wide(masked, "change").isna())
    assert hidden.equals(hidden.cummax(axis=1))
    assert abs(hidden[12].mean() - (~MADE)[FULL["week"] == 12].mean()) < 0.15


def carry_forward(data, m, rng):
    return [data.assign(score=data.sort_values("week").groupby("id")["score"].ffill())] * m


@pytest.mark.slow
def test_validate_compare_and_simulate():
    models = {"default": None, "last value": carry_forward}
    data = jm.datasets.dropout_trial(1500, seed=2)
    with pytest.warns(jm.JointMIWarning, match="'last value' moves"):
        table = jm.validate(data, **LAST, **KEYS, models=models, seed=1, n_jobs=1).table
    assert table["flagged"].groupby("model").any().to_dict() == {
        "default": False,
        "last value": True,
    }
    formula = "score ~ arm * baseline + week + (1 | id)"
    found = jm.compare(DATA, formula, "linear", **KEYS | QUICK)
    assert "factored" in found.pooled
    assert not found.failures
    generate = lambda rng: jm.datasets.dropout_trial(seed=rng)  # noqa: E731
    options = KEYS | QUICK | {"models": {"jump": JUMP, "at random": None}, "replicates": 10}
    study = jm.simulate(generate, **LAST, truth={"arm[T.drug]": -4}, **options)
    bias = study.table["bias"].xs("arm[T.drug]", level="term")
    assert bias["jump"] > bias["at random"] + 0.5


def test_subjects_are_resampled_whole_and_within_arms():
    rng = np.random.default_rng(1)
    histories = set(DATA.groupby("id")["score"].agg(tuple))
    for _ in range(3):
        data = Resampler(DATA, "id", "id", "arm").draw(rng)
        assert data.groupby("arm", observed=True)["id"].nunique().tolist() == [60, 60]
        assert set(data.groupby("id")["score"].agg(tuple)) < histories


def test_each_copy_of_a_cluster_has_its_own_subjects_and_shared_controls_stay_one():
    data = Resampler(DATA.assign(c=DATA["id"] // 10), "c", "id").draw(np.random.default_rng(1))
    assert not data.duplicated(["id", "week"]).any()
    sets = pd.DataFrame(
        {"set": np.arange(40) // 2, "id": np.where(np.arange(40) % 2, -1, range(40))}
    )
    data = Resampler(sets.assign(was=sets["id"]), "set", "id").draw(np.random.default_rng(1))
    cases = data[data["was"] >= 0]
    assert cases["id"].is_unique
    assert data[data["was"] < 0]["id"].nunique() == cases["was"].value_counts().max()


@pytest.mark.slow
def test_the_bootstrap_gives_the_smaller_variance_and_says_so():
    found = jm.bootstrap(DATA, **LAST, model=JUMP, resamples=100, seed=1, n_jobs=1, **KEYS)
    fits = jm.fit(impute(DATA, JUMP, m=50), LAST["analysis"], "linear", subset=LAST["subset"])
    errors = [one.table["std_error"]["arm[T.drug]"] for one in (found, jm.pool(fits))]
    assert 0.5 < errors[0] / errors[1] < 0.92
    text = " ".join(found.summary().split())
    assert "The variance is the frequentist one" in text
    assert "Rubin's rules give the information-anchored" not in text


@pytest.mark.slow
def test_the_bootstrap_allows_for_subjects_without_time():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"id": np.arange(80), "x": rng.normal(size=80), "y": rng.normal(size=80)})
    data = rows.assign(x=rows["x"].mask(rows["id"] < 8)).loc[np.arange(80).repeat(9)]
    found = jm.bootstrap(data, "y ~ 1", "linear", subject="id", resamples=60, seed=1, n_jobs=1)
    assert found.table["std_error"].iloc[0] == pytest.approx(rows["y"].sem(), rel=0.35)


@pytest.mark.slow
def test_the_command_line_and_its_report(tmp_path, capsys):
    DATA.assign(other=1).to_csv(path := tmp_path / "trial.csv", index=False)
    flags = [str(path), "--subject", "id", "--time", "week"]
    assert not main(["describe", *flags])
    assert "absent" in capsys.readouterr().out
    flags += ["--formula", LAST["analysis"], "--family", "linear", "--subset", LAST["subset"]]
    jump = ["--model", "jump-to-reference", "--reference", "arm=placebo", "--seed", "1"]
    more = ["--columns", "score,baseline", "--report", str(tmp_path / "trial.html")]
    assert not main(["analyse", *flags, *jump, *more])
    assert "Fitted to 120 rows" in capsys.readouterr().out
    page = (tmp_path / "trial.html").read_text(encoding="utf-8")
    assert "480 rows of 120 subjects" in page
    assert f"Rows were added for the {(~MADE).sum()} visits" in page
    assert "Subjects who left were imputed by jump to reference" in page
    assert not main(["compare", *flags, "--model", "normal,copy-reference", *jump[2:]])
    for wrong, advice in [(jump[:2], "--reference arm=placebo"), (jump[2:], "needs a --model")]:
        assert main(["analyse", *flags, *wrong])
        assert advice in " ".join(capsys.readouterr().err.split())
