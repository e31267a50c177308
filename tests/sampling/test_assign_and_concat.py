import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import codes, heard, impute

DATA = jm.datasets.matched_study(60, seed=1)[["set", "d", "xcat", "xconA", "xconB"]]
DESIGN = jm.Matched("set", case="d")
NEW = {
    "high": lambda f: f["xconA"] > 0.5,
    "count": lambda f: 1 * f["high"] + (f["xconB"] > 0),
    "word": lambda f: np.where(f["high"], "high", "low"),
    "band": lambda f: pd.cut(f["xconA"], [-9, 0, 1, 9], labels=["a", "b", "c"]),
    "centred": lambda f: f["xconA"] - f["xconA"].mean(),
    "twice": lambda f: 2 * f["xconB"],
    "partly": lambda f: f["xconA"].where(f["high"]),
}


@pytest.fixture(scope="module")
def imp():
    return impute(DATA, jm.FCS(), design=DESIGN, m=4, chains=2)


def test_assigned_columns_are_those_of_each_frame_and_are_saved(imp, tmp_path):
    assigned = imp.assign(**NEW)
    assigned.save(tmp_path / "a.nc")
    for result in (assigned, jm.load(tmp_path / "a.nc")):
        for ours, frame in zip(result, imp, strict=True):
            pd.testing.assert_frame_equal(ours, frame.assign(**NEW))
        assert (result.design, result.notes, result.converged) == (DESIGN, imp.notes, imp.converged)
    assert assigned.long()["count"].tolist() == pd.concat(list(assigned))["count"].tolist()
    assert assigned.data["high"].isna().equals(DATA["xconA"].isna())
    assert list(imp.data) == list(DATA)


def test_an_assigned_column_keeps_its_inputs_warnings(imp):
    assigned = imp.assign(high="xconA > 0.5", product="xconA * xconB", old="xconB > 0")
    assert codes(assigned, "d ~ high + old", "clogit") == []
    assert codes(assigned, "d ~ high * xconB", "clogit") == ["term_not_reflected"]
    assert codes(assigned, "d ~ xconA + xconB + product", "clogit") == ["term_not_reflected"]
    careless = impute(DATA, exclude=["set", "xconB"]).assign(high="xconA > 0.5", old="xconB > 0")
    found = codes(careless, "d ~ high + old", "clogit", groups="set")
    assert found == ["analysed_but_excluded", "groups_ignored"]


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"d": "xconB"}, "already"),
        ({"a": 3}, "expression or a function"),
        ({"a": len}, "each of the"),
    ],
)
def test_bad_columns_are_refused(imp, functions, message):
    with pytest.raises(jm.SpecificationError, match=message):
        imp.assign(**functions)


@pytest.mark.parametrize(("m", "shape"), [(8, (8, 2)), (12, (20, 1))])
def test_runs_join_as_further_chains(m, shape, tmp_path):
    runs = [jm.impute(DATA, jm.FCS(), design=DESIGN, m=k, seed=s) for k, s in [(8, 1), (m, 2)]]
    runs[0].save(tmp_path / "a.nc")
    jm.Imputations.concat([jm.load(tmp_path / "a.nc"), runs[1]]).save(tmp_path / "b.nc")
    joined = jm.load(tmp_path / "b.nc")
    assert joined.draws["xconA"].shape[:2] == shape
    assert (joined.trace.sizes["chain"], joined.seed, joined.converged) == (8, (1, 2), True)
    for ours, theirs in zip(joined, [*runs[0], *runs[1]], strict=True):
        pd.testing.assert_frame_equal(ours, theirs)
    assert codes(joined, "d ~ xcat * xconA", "clogit") == ["term_not_reflected"]
    with pytest.raises(jm.SpecificationError, match="one seed"):
        jm.Imputations.concat([joined, runs[1]])


def test_joined_runs_are_judged_afresh(imp):
    with pytest.warns(jm.ConvergenceWarning):
        joined = jm.Imputations.concat([imp, impute(DATA, jm.FCS(), design=DESIGN, m=4, seed=2)])
    assert [note.code for note in joined.notes].count("not_converged") == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "one seed"),
        ({"data": DATA.iloc[2:]}, "their data"),
        ({"model": jm.FCS("pmm")}, "their model"),
        ({"exclude": "xconB"}, "their options"),
    ],
)
def test_unlike_runs_are_refused(imp, changes, message):
    other = impute(**{"data": DATA, "model": jm.FCS(), "design": DESIGN, "seed": 2} | changes)
    with pytest.raises(jm.SpecificationError, match=message):
        heard(jm.Imputations.concat, [imp, other])


def test_a_run_from_before_a_monitor_existed_still_joins():
    data = DATA[["xconA", "xconB"]]
    earlier, later = (jm.impute(data, jm.Normal(), m=4, seed=seed) for seed in (1, 2))
    earlier.trace = earlier.trace.drop_dims("sd_of")
    for runs in ([earlier, later], [later, earlier]):
        assert set(jm.Imputations.concat(runs).trace.variables) == set(earlier.trace.variables)
