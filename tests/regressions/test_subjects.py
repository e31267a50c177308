"""Subjects with several rows: their terms, their turns, and what the analysis recovers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from examples.studies import subjects
from jointmi.regressions import registry
from jointmi.regressions.sampler.set_means import AVERAGED, BY_SUBJECT, MEAN
from tests.analysis.heard import SHORT, advised, heard
from tests.regressions.helpers import Chain

SETS = jm.Matched("set", case="d")


def reused(seed=0):
    return subjects.sampled_sets(np.random.default_rng(seed), 400, 0.3, 3).data


def test_a_turn_holds_one_member_of_a_set_and_whole_subjects():
    data = reused()
    (target,) = Chain(data, jm.FCS(), SETS, subject="id").sampler.layout.targets
    assert sorted(target.members) == list(np.flatnonzero(data["x"].isna()))
    for rows in np.split(target.members, target.starts[target.turns[1:-1]]):
        assert data["set"].iloc[rows].is_unique
        assert data["id"].isin(data["id"].iloc[rows]).sum() == rows.size


def test_a_subject_counts_once_and_as_a_case_if_ever_one():
    data = reused()
    (regression,) = Chain(data, jm.FCS(), SETS, subject="id").sampler.layout.regressions
    ever = data.dropna().groupby("id")["d"].max()
    assert data.iloc[regression.rows].set_index("id")["d"].sort_index().equals(ever)


def test_a_draw_reads_the_latest_values_in_all_of_the_subjects_sets(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", dict(registry._REGISTRY))
    data, read = reused(), []

    def method(observed, rng):
        def draw(terms):
            x = chain.state.data.x
            rows = chain.bound.scratch.rows[: len(terms)]
            values = pd.Series(x[target.source])
            others = (values.groupby(data["set"]).transform("sum") - values) / 3
            read.append((x[mean, rows], others.groupby(data["id"]).transform("mean")[rows]))
            return rng.normal(size=len(terms))

        return draw

    jm.register_method("reads_its_sets", method, kinds=["continuous"])
    chain = Chain(data, jm.FCS("reads_its_sets"), SETS, subject="id")
    (target,) = chain.sampler.layout.targets
    of_sets = target.means[target.means[:, BY_SUBJECT] == 0, MEAN]
    mean = next(row[MEAN] for row in target.means if row[AVERAGED] == of_sets[0])
    chain.advance([0, 0])
    assert len(read) > 4
    for used, right in read:
        np.testing.assert_allclose(used, right, atol=1e-12)


def test_a_subjects_own_rows_are_not_the_rest_of_its_set():
    rng, who = np.random.default_rng(0), np.arange(900) // 3
    x = rng.normal(size=300)
    data = pd.DataFrame({"set": who // 2, "d": 1 - who % 2, "id": who, "x": x[who]})
    data["x"] = data["x"].mask(who % 5 == 0)
    chain = Chain(data, jm.FCS(), SETS, subject="id")
    (target,), table = chain.sampler.layout.targets, chain.state.data.x
    partner = table[target.source].reshape(-1, 2, 3)[:, ::-1].ravel()
    np.testing.assert_allclose(table[target.means[0, MEAN]], partner, atol=1e-12)


def test_cutting_follow_up_into_rows_changes_no_posterior():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 300))
    t = rng.exponential(3 * np.exp(-0.7 * (noise + z))).clip(max=4)
    whole = pd.DataFrame({"id": np.arange(300), "start": 0.0, "stop": t, "d": 1 * (t < 4), "z": z})
    whole["x"] = pd.Series(noise + 0.5 * z).mask(rng.random(300) < 0.4)
    cut = whole.loc[whole.index.repeat(np.ceil(t))].reset_index(drop=True)
    cut["start"] = 1.0 * cut.groupby("id").cumcount()
    cut = cut.assign(
        d=cut["d"] * (cut["stop"] <= cut["start"] + 1),
        stop=np.minimum(cut["stop"], cut["start"] + 1),
    )
    found = []
    for data in (whole, cut):
        formula, lengths = "Surv(start, stop, d) ~ x + z", {"m": 300, "warmup": 30, "thin": 4}
        imp = heard(
            jm.impute, data, analysis=formula, family="cox", subject="id", **SHORT | lengths
        )[0]
        assert not [
            name for name in imp.trace if "sd" in name and name.startswith(("set", "group"))
        ]
        found.append(imp.trace["coefficient"][0, ::4].to_numpy())
    assert stats.ttest_ind(*found).pvalue.min() > 1e-3
    np.testing.assert_allclose(found[0].std(0), found[1].std(0), rtol=4 / 300**0.5)


def test_correlated_outcomes_are_warned_of_and_the_remedy_is_silent():
    data, model = subjects.repeated(np.random.default_rng(0)).data, jm.SMCFCS("y ~ x + z", "linear")
    (note,) = heard(jm.impute, data, model, subject="id", **SHORT)[1]
    assert (note.code, note.columns) == ("subject_rows_correlated", ("id", "x"))
    assert heard(jm.impute, data, model, subject="id", **SHORT, **advised(note))[1] == []
    assert (
        heard(jm.impute, data, analysis="y ~ x + z", family="linear", subject="id", **SHORT)[1]
        == []
    )
    data["y"] = np.random.default_rng(0).normal(size=len(data))
    assert heard(jm.impute, data, model, subject="id", **SHORT)[1] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["neighbours", "start-stop", "repeated"])
def test_the_default_recovers_the_full_datas_estimates(name):
    """Unless it is calibrated, x falls short in these by 0.05, 0.02 and 0.09."""
    table = heard(subjects.simulate, name, 30, 1)[0].table.loc["given the analysis"]
    assert (table["shift"].abs() < 3.5 * table["shift_mc_error"]).all()
