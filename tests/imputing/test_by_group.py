import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import SHORT, codes, heard, impute
from tests.regressions.helpers import draws
from tests.sampling.toy import Toy, ToySampler


def trial(rng, n=200):
    arm, b = np.tile(["drug", "placebo"], n), rng.standard_normal(2 * n)
    y = (arm == "drug") * b + rng.standard_normal(2 * n)
    return pd.DataFrame({"arm": arm, "b": b, "y": np.where(rng.random(2 * n) < 0.4, np.nan, y)})


DATA = trial(np.random.default_rng(0))


@pytest.mark.parametrize(
    "options",
    [{}, {"model": jm.FCS()}, {"analysis": "y ~ arm * b", "family": "linear"}],
    ids=["default", "named", "compatible"],
)
def test_each_arm_has_its_own_slope(options):
    data = trial(np.random.default_rng(1), 2000)
    imp = jm.impute(data, by="arm", seed=1, m=8, **options)
    row = jm.pool(jm.fit(imp, "y ~ arm * b", "linear")).table.iloc[-1]
    assert imp.converged
    assert abs(row["estimate"] + 1) < 3 * row["std_error"]


def test_only_interactions_with_the_groups_are_reflected():
    imp = impute(DATA, by="arm")
    assert codes(imp, "y ~ C(arm) * b", "linear") == []
    assert codes(imp, "y ~ arm * I(b**2)", "linear") == ["term_not_reflected"]


def test_groups_have_their_own_streams():
    half = DATA[DATA["arm"] == "drug"]
    twins = pd.concat([half, half.assign(arm="placebo")], ignore_index=True)
    one, other = np.split(draws(impute(twins, by="arm", m=200), "y"), 2, axis=1)
    assert abs(np.corrcoef(one.mean(axis=1), other.mean(axis=1))[0, 1]) < 0.3
    changed = twins.assign(b=twins["b"].where(twins["arm"] == "drug", 0.5 * twins["b"] ** 3))
    np.testing.assert_array_equal(
        draws(impute(changed, by="arm", m=200), "y")[:, : one.shape[1]], one
    )


def test_the_result_is_one_whatever_the_threads_and_is_saved(tmp_path):
    imp = impute(DATA, by="arm", m=4, chains=2)
    pd.testing.assert_frame_equal(
        impute(DATA, by="arm", m=4, chains=2, n_jobs=2).long(), imp.long()
    )
    imp.save(tmp_path / "a.nc")
    loaded = jm.load(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(loaded.long(), imp.long())
    assert loaded.trace["mean_of"].values.tolist() == ["arm=drug, y", "arm=placebo, y"]
    assert codes(loaded, "y ~ arm * b", "linear") == []
    jm.report(loaded, tmp_path / "a.html")
    assert "has a model of its own" in (tmp_path / "a.html").read_text()


def test_groups_may_differ_in_levels_models_and_missing_values():
    rng, site = np.random.default_rng(2), np.repeat([1, 2, 3], 80)
    level = np.where(site == 1, rng.choice(["a", "b"], 240), rng.choice(["b", "c", "d"], 240))
    dose = np.where(site == 1, rng.choice([5.0, 10.0], 240), rng.lognormal(size=240))
    data = pd.DataFrame({"site": site, "level": level, "dose": dose, "z": rng.random(240)})
    data.loc[(rng.random(240) < 0.2) & (site < 3), ["level", "dose"]] = np.nan
    imp = impute(data, by="site", m=6)
    long = imp.long()
    assert not long.isna().any().any()
    assert long.groupby("site")["level"].unique().map(sorted).tolist()[:2] == [
        list("ab"),
        list("bcd"),
    ]
    assert set(long["dose"][long["site"] == 1]) == {5, 10}
    assert "in site=2" in imp.model


def test_a_warning_names_its_group():
    data = DATA.assign(y=DATA["y"].where(DATA["arm"] == "drug", DATA["y"].abs()))
    (note,) = heard(jm.impute, data, jm.Normal(), by="arm", **SHORT)[1]
    assert (note.code, note[:16]) == ("implausible", "In arm=placebo: ")


def test_a_samplers_own_warning_counts_every_group(monkeypatch):
    def cautions(self, trace):
        return [jm.Note(f"{trace.attrs['divergences']} diverged.", warning=True)]

    label = ToySampler.label
    monkeypatch.setattr(ToySampler, "label", lambda *a: label(*a).assign_attrs(divergences=3))
    monkeypatch.setattr(ToySampler, "cautions", cautions)
    assert heard(jm.impute, DATA, Toy(), by="arm", **SHORT)[1] == ["6 diverged."]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "y"}, "must be complete"),
        ({"by": ["arm", "few"]}, "arm=drug & few=True is too small"),
        ({"by": []}, "a column or a list of them"),
        ({"by": "few"}, "group few=True is too small to model: it has 4 rows"),
        ({"by": "arm", "design": jm.Matched("set", case="d")}, "would split matched sets"),
    ],
)
def test_bad_groups_are_refused(options, message):
    data = DATA.assign(few=DATA.index < 4, set=DATA.index // 2, d=DATA.index % 2)
    data.loc[0, "y"] = np.nan
    with pytest.raises(jm.JointMIError, match=message):
        impute(data, **options)


def test_each_combination_of_several_columns_has_its_own_slope(tmp_path):
    rng, rows = np.random.default_rng(0), np.arange(2400)
    data = pd.DataFrame({"arm": rows % 2, "sex": np.array(["f", "m"])[rows // 2 % 2]})
    data["b"], slope = rng.standard_normal(rows.size), 1.0 * (rows % 4 == 3)
    data["y"] = (slope * data["b"] + rng.standard_normal(rows.size)).mask(rng.random(2400) < 0.5)
    impute(data, by=["arm", "sex"], m=10, thin=5).save(tmp_path / "by.nc")
    imp, formula = jm.load(tmp_path / "by.nc"), "y ~ arm * sex * b"
    assert "Each of the 4 combinations of 'arm', 'sex' has a model of its own." in imp.notes
    assert "arm=1 & sex=m, y" in imp.trace["mean_of"]
    assert codes(imp, formula, "linear") == []
    row = jm.pool(jm.fit(imp, formula, "linear")).table.iloc[-1]
    assert abs(row["estimate"] - 1) < 3 * row["std_error"]
    assert codes(impute(data, by=["arm"]), formula, "linear") == ["term_not_reflected"]
    with pytest.raises(jm.DataError, match="by='y' must be complete"):
        jm.impute(data, by=["arm", "y"])
