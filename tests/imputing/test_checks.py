"""What every model does, and says, where the data cannot support its imputations."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.data.ranges import is_row_number
from tests.imputing.defaults.test_general import SIBLINGS, siblings
from tests.untidy import MODELS, every_model, holed, imputed, line, run


@every_model("y ~ x + z")
def test_ordinary_data_draw_no_warning(model):
    rng = np.random.default_rng(1)
    data = line(rng).assign(site=rng.choice(list("abc"), 400), b=rng.random(400) < 0.3)
    assert not run(holed(rng, holed(rng, data, "x"), "b"), model)[1]


@every_model("y ~ x + z")
@pytest.mark.parametrize("labels", [["north", "south", "east"], [0, 0, 7.5]])
def test_a_level_in_which_nothing_is_observed_has_no_effect(model, labels):
    """The last of the labels marks the rows where nothing is observed, and is the commonest."""
    rng, at = np.random.default_rng(2), np.repeat([0, 1, 2], [100, 100, 300])
    full = line(rng, 500).assign(site=np.array(labels)[at])
    imp, said = run(full.assign(x=full["x"].mask(at == 2)), model, m=20)
    errors = imputed(imp, "x").mean(axis=1) - full["x"][at == 2].mean()
    assert np.abs(errors).max() < 0.5
    assert {"x", "site"} <= set(said["never_observed"].columns)


@every_model("y ~ x + z", but=["FCS(method='pmm')"])
def test_a_category_never_observed_in_a_level_keeps_its_shares(model):
    rng = np.random.default_rng(3)
    data = line(rng, 600).assign(late=np.arange(600) >= 400, b=1.0 * (rng.random(600) < 0.3))
    imp, said = run(data.assign(b=data["b"].mask(data["late"])), model, m=20)
    assert np.abs(imputed(imp, "b").mean(axis=1) - 0.3).max() < 0.2
    assert {"b", "late"} <= set(said["never_observed"].columns)


@every_model("y ~ x + z")
def test_two_columns_that_agree_wherever_a_third_is_observed(model):
    rng = np.random.default_rng(4)
    full = line(rng)
    full["again"] = full["z"] + np.where(full.index < 100, 5, 0)
    imp, said = run(full.assign(x=full["x"].mask(full.index < 100)), model, m=20)
    assert np.abs(imputed(imp, "x").mean(axis=1) - full["x"][:100].mean()).max() < 0.6
    assert "again" in said["never_observed"].columns


@every_model("y ~ x + z")
def test_missing_values_far_outside_the_observed_rows_are_warned_of(model):
    rng = np.random.default_rng(5)
    data = line(rng).assign(age=np.r_[rng.uniform(70, 90, 60), rng.uniform(20, 40, 340)])
    said = run(data.assign(x=data["x"].mask(data["age"] > 50)), model)[1]
    assert said["extrapolation"].columns == ("x", "age")


@every_model("y ~ x + z")
def test_a_numeric_identifier_changes_nothing(model):
    rng = np.random.default_rng(6)
    data = holed(rng, line(rng), "x")
    imp, said = run(data.assign(record=rng.permutation(400) + 2_019_000.0), model)
    np.testing.assert_array_equal(imputed(imp, "x"), imputed(run(data, model)[0], "x"))
    assert ("identifier", ("record",)) in [(note.code, note.columns) for note in imp.notes]
    assert not said


def test_measurements_are_not_taken_for_identifiers():
    rng = np.random.default_rng(7)
    for rows in (20, 50, 300):
        for spread in (10, 300, 1e4, 1e6):
            samples = rng.normal(0, spread, (100, rows)).round()
            assert np.mean([is_row_number(values) for values in samples]) <= 0.01


@every_model("y ~ x + z")
def test_many_terms_for_few_values_are_shrunk(model):
    rng = np.random.default_rng(8)
    full = line(rng, 200).join(pd.DataFrame(rng.standard_normal((200, 30))).add_prefix("v"))
    imp, said = run(full.assign(x=full["x"].mask(full.index >= 24)), model, warmup=200)
    assert 0.6 < imputed(imp, "x").std() / full["x"].std() < 1.5
    assert said["shrunk"].columns == ("x",)


@pytest.mark.parametrize("model", [None, *MODELS], ids=str)
def test_no_chain_runs_away_on_a_wide_table(model):
    rng = np.random.default_rng(9)
    full = pd.DataFrame(rng.standard_normal((30, 1)) + rng.standard_normal((30, 36))).add_prefix(
        "v"
    )
    imp, _ = run(full.mask(rng.random(full.shape) < 0.25), model, m=4, warmup=150)
    assert max(frame.abs().max(axis=None) for frame in imp) < 2.5 * full.abs().max(axis=None)


@every_model("y ~ x + z")
def test_few_clusters_do_not_throw_an_empty_one_far_off(model):
    rng, g = np.random.default_rng(10), np.repeat(np.arange(7), 50)
    others = rng.standard_normal((350, 8)) + 0.5 * rng.standard_normal((7, 8))[g]
    full = line(rng, 350).join(pd.DataFrame(others).add_prefix("v")).assign(g=g)
    data = full.assign(x=full["x"].mask(g == 0))
    imp, _ = run(data, model, design=jm.Clustered("g"), m=20, warmup=200)
    assert np.sqrt(np.mean((imputed(imp, "x").mean(axis=1) - full["x"][:50].mean()) ** 2)) < 0.5


@every_model("y ~ x + z", but=["None", "FCS(method='pmm')", "SMCFCS", "Factored"])
def test_a_named_model_is_kept_and_gets_one_warning_for_all_its_implausible_columns(model):
    rng = np.random.default_rng(11)
    data = line(rng).assign(crp=rng.exponential(size=400), grade=1.0 * rng.integers(1, 5, 400))
    for label in ("x", "crp", "grade"):
        data = holed(rng, data, label)
    imp, said = run(data, model)
    assert imp.model == model
    assert said["implausible"].columns == ("crp", "grade")
    assert not run(data, jm.FCS("pmm"))[1]  # the remedy


def test_draws_that_are_too_wide_are_implausible_too():
    rng = np.random.default_rng(12)
    data = line(rng, 100).join(pd.DataFrame(rng.standard_normal((100, 20))).add_prefix("v"))
    data.loc[16:, "x"] = np.nan
    unshrunk = jm.Normal(prior=jm.Prior(linear=5))
    said = run(data, unshrunk, warmup=1000, thin=200)[1]
    assert said["implausible"].columns == ("x",)


def test_a_few_donors_who_serve_every_missing_value_are_warned_of():
    data = line(np.random.default_rng(13), 600)
    data.loc[data["y"] > data["y"].quantile(0.7), "x"] = np.nan
    data = data.drop(columns="z")
    assert run(data, jm.FCS("pmm"))[1]["few_donors"].columns == ("x",)
    assert "few_donors" not in run(data, jm.FCS())[1]


@pytest.mark.parametrize(
    "kind", [jm.GeneralLocation, jm.LatentNormal, jm.Normal, jm.FCS, jm.SMCFCS], ids=repr
)
def test_correlation_within_sets_is_warned_of_where_it_is_ignored(kind):
    rng = np.random.default_rng(14)
    data = holed(rng, *siblings(rng))
    data["w"] = pd.Series(rng.standard_normal(450)).mask(rng.random(450) < 0.2)
    given = ("d ~ x + w", "clogit") if kind is jm.SMCFCS else ()
    said = run(data, kind(*given, matching="variables"), design=SIBLINGS)[1]
    assert said["sets_correlated"].columns == ("x",)
    assert not run(data, kind(*given, matching="both"), design=SIBLINGS)[1]


def test_warnings_stand_beside_the_verdict_wherever_it_is_shown(tmp_path):
    data = line(np.random.default_rng(15)).assign(site=np.repeat(["a", "b"], 200))
    data.loc[300:, "site"], data.loc[300:, "x"] = "c", np.nan
    with pytest.warns(jm.JointMIWarning) as caught:
        imp = jm.impute(data, seed=1)
    pooled = jm.pool(jm.fit(imp, "y ~ x + z", "linear"))
    jm.report(imp, tmp_path / "report.html", pooled=pooled)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    opening = " ".join(caught[0].message.args[0].split()[:3])
    assert imp.converged
    for shown in (repr(imp), imp._repr_html_(), pooled.summary(), page[: page.index("<table")]):
        assert opening in " ".join(shown.split())


def test_the_example_in_the_readme_is_quiet(recwarn):
    data = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
    for model in (None, jm.GeneralLocation()):
        imp = jm.impute(data, model, design=jm.Matched("set", case="d", on=["age"]), m=100, seed=1)
        jm.pool(jm.fit(imp, "d ~ gall + hyp + ob + est", "clogit"))
    assert not [w for w in recwarn if issubclass(w.category, jm.JointMIWarning)]
