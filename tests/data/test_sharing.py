"""Values that the rows of one subject share."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jointmi as jm
from examples.studies import subjects
from jointmi.data.encoding import encode
from jointmi.joint.reused import each_once
from tests.analysis.heard import SHORT, heard, impute

CONSTANT = ["weight", "smokes", "blood", "marker", "packs", "town"]


def people(rng, count=60, rows=150):
    """Rows in no order. Each constant column is lost for some people, and in some other rows."""
    who = rng.integers(count, size=rows)
    smokes = 1.0 * (rng.random(count) < 0.5)
    data = pd.DataFrame(
        {
            "weight": rng.normal(70, 8, count),
            "smokes": smokes,
            "blood": pd.Categorical(rng.choice(list("ABO"), count)),
            "marker": rng.lognormal(size=count),
            "packs": smokes * rng.normal(20, 3, count),
            "town": 1.0 * (np.arange(count) // 6 % 2),
        }
    )
    data = data.mask(rng.random(data.shape) < 0.25).iloc[who].reset_index(drop=True)
    data = data.mask(rng.random(data.shape) < 0.2)
    data["pulse"] = pd.Series(rng.normal(size=rows)).mask(rng.random(rows) < 0.2)
    return data.assign(id=[f"p{k}" for k in who], y=rng.normal(size=rows), centre=who // 6)


def most_values(imp, labels):
    return max(f.groupby("id")[labels].nunique(dropna=False).max().max() for f in imp)


@settings(max_examples=20, derandomize=True, deadline=None, phases=[Phase.generate])
@given(
    st.integers(0, 2**32),
    st.sampled_from([None, "sets", "sets by town", "centres", "people"]),
    st.sampled_from(["default", "pmm", "analysis", "factored"]),
    st.booleans(),
)
def test_no_subject_has_two_values_of_a_constant_column(seed, design, model, blanks):
    data, options = people(np.random.default_rng(seed)), {}
    if design in ("centres", "people"):
        options["design"] = jm.Clustered("centre" if design == "centres" else "id")
    elif design:  # the town is then constant in sets too, which subjects link
        key = data["centre"] % 2 if design == "sets by town" else data["centre"] * 0
        place = data.groupby(key).cumcount()
        data = data.assign(set=2 * (place // 3) + key, d=1 * (place % 3 == 0))
        options["design"] = jm.Matched("set", case="d")
    if blanks:
        options |= {"censored": {"marker": (None, 0.5)}, "applies": {"packs": {"smokes": 1}}}
    if model == "analysis":
        options |= {"analysis": "y ~ weight * smokes + blood + pulse", "family": "linear"}
    models = {
        "pmm": jm.FCS({"weight": "pmm", "blood": "pmm"}),
        "factored": jm.Factored("y ~ weight + smokes + marker + town", "linear"),
    }
    imp = impute(data, models.get(model), subject="id", **options)
    assert most_values(imp, CONSTANT) == 1
    assert not imp.complete(0).isna().any(axis=None)
    assert imp.complete(1).mask(data.isna()).equals(data.mask(data.isna()))
    assert (imp.complete(0).groupby("id")["pulse"].nunique() == data.groupby("id").size()).all()


def test_a_shared_follow_up_item_is_one_piece_of_evidence():
    """Half of those who are asked answer 0, so a 0 halves the odds, in however many rows."""
    who = np.arange(400) // 4
    data = pd.DataFrame({"id": who, "asked": 1.0 * (who % 2), "count": 1.0 * who * (who % 4 == 1)})
    data.loc[who < 4, "asked"] = np.nan
    data.loc[[0, 5, 6], "count"] = np.nan
    encoded = encode(data, subject="id", applies={"count": {"asked": 1}})
    np.testing.assert_allclose(encoded.evidence["asked"].weights[:8:4], [[1, 0.5], [0, 1]])
    imp = impute(data, subject="id", applies={"count": {"asked": 1}}, m=20)
    assert {tuple(frame["count"][[0, 5, 6]]) for frame in imp} == {(0, 1, 1)}


def test_a_value_in_one_row_is_copied_and_nothing_else_is_drawn():
    data = pd.DataFrame({"id": [7, 3, 7, 3, 5], "x": [1.5, None, None, 2.25, 4], "y": range(5)})
    imp = jm.impute(data, jm.Normal(), subject="id", m=2)
    assert imp.complete(1)["x"].tolist() == [1.5, 2.25, 1.5, 2.25, 4]
    assert next(n for n in imp.notes if n.code == "subject_level").columns == ("x",)


@pytest.mark.parametrize("model", [jm.Normal(), jm.LatentNormal(), jm.GeneralLocation()], ids=str)
def test_a_joint_model_names_one_that_can_and_honours_subjects_who_are_clusters(model):
    data = people(np.random.default_rng(0))[["id", "y", "weight"]]
    with pytest.raises(jm.SpecificationError, match=r"`subject` for 'weight'\. Use jm\.FCS"):
        jm.impute(data, model, subject="id")
    assert (
        most_values(impute(data, model, subject="id", design=jm.Clustered("id")), ["weight"]) == 1
    )


def test_subjects_with_one_row_each_change_nothing():
    data = people(np.random.default_rng(0)).drop_duplicates("id")[["id", "y", "weight"]]
    assert impute(data, subject="id").draws.equals(impute(data).draws)


def test_exceptions_are_shown_and_mending_them_gives_one_value():
    data = people(np.random.default_rng(1), 100, 400)[["id", "y", "weight"]]
    twice = data[data["weight"].notna() & data.duplicated(["id", "weight"])]
    row, who = twice.index[0], twice["id"].iloc[0]
    data.loc[row, "weight"] += 10
    imp, (note,) = heard(jm.impute, data, subject="id", **SHORT)
    assert note.code == "nearly_subject_level"
    assert f"'weight', except for {who!r}." in note
    assert most_values(imp, ["weight"]) > 2
    data.loc[row, "weight"] = np.nan
    imp, said = heard(jm.impute, data, subject="id", **SHORT)
    assert (said, most_values(imp, ["weight"])) == ([], 1)


def test_a_rare_event_is_not_taken_for_a_constant_with_exceptions():
    data = pd.DataFrame({"id": np.arange(600) // 3, "y": np.random.default_rng(0).normal(size=600)})
    data["event"] = pd.Series(1.0 * (data.index % 100 == 2)).mask(data.index % 7 == 0)
    assert heard(jm.impute, data, jm.FCS(), subject="id", **SHORT)[1] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject": "idd"}, "'id'"),
        ({"subject": ["id", "centre"]}, "one column"),
        ({"subject": "blood"}, "subject label 'blood' is missing at row"),
        ({"subject": "d", "design": jm.Matched("centre", case="d")}, "case status or a matching"),
        ({"subject": "id", "by": "d"}, "constant within each 'id', but by='d' splits"),
        ({"subject": "id", "model": jm.FCS(shift={"weight": "y"})}, "its shift, y, must be"),
        (
            {
                "subject": "id",
                "model": jm.Factored(
                    "y ~ weight + d", "linear", models={"weight": ("weight ~ d", "linear")}
                ),
            },
            "cannot read 'd'",
        ),
    ],
)
def test_refusals(options, message):
    data = people(np.random.default_rng(0)).assign(d=np.arange(150) % 2)
    with pytest.raises(jm.JointMIError, match=message):
        impute(data, **options)


def test_hiding_values_hides_them_in_all_of_a_subjects_rows():
    """Otherwise each would be copied back, and any model would seem perfect."""
    rng, who = np.random.default_rng(0), np.arange(450) // 3
    x = rng.normal(size=150)
    data = pd.DataFrame({"id": who, "y": x[who] + rng.normal(size=450)})
    data["x"] = pd.Series(x[who]).mask((who % 3 == 0) | (data.index % 5 == 0))
    seen = []

    def spy(frame, m, rng):
        seen.append(frame.groupby("id")["x"].count().eq(0).mean())
        return list(impute(frame, subject="id", m=m))

    heard(
        jm.validate,
        data,
        "y ~ x",
        "linear",
        subject="id",
        models={"spy": spy},
        masks=4,
        m=2,
        seed=1,
        n_jobs=1,
    )
    assert 0.2 < np.mean(seen[-4:]) < 0.5


@pytest.mark.parametrize(
    "model",
    [
        jm.GeneralLocation(),
        jm.LatentNormal(),
        pytest.param(jm.LatentNormal(factors=1), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_joint_model_counts_people_who_are_used_again_once(model):
    data = subjects.sampled_sets(np.random.default_rng(0), 400, 0.3, 3).data
    data["smokes"] = data["smokes"].mask(data["id"] % 4 == 0)
    data["low"] = np.where(data["id"] % 2, data["id"] % 5 - 2.0, np.nan)
    options = {"design": jm.Matched("set", case="d"), "censored": {"x": ("low", None)}}
    imp = impute(data, model, subject="id", **options)
    assert most_values(imp, ["x", "smokes"]) == 1
    assert not (imp.complete(0)["x"] < data["low"])[data["x"].isna()].any()
    encoded = encode(data, subject="id", **options)
    once = each_once(encoded)[0]
    assert once.frame.set_index("id")["d"].sort_index().equals(data.groupby("id")["d"].max())
    data["pulse"] = pd.Series(np.arange(len(data)) % 7.5).mask(data.index % 9 == 0)
    with pytest.raises(jm.SpecificationError, match="cannot honour `subject`"):
        impute(data, model, subject="id", **options)


def test_compare_leaves_out_the_models_that_would_refuse():
    data = people(np.random.default_rng(0))[["id", "y", "weight"]]
    found = heard(jm.compare, data, "y ~ weight", "linear", subject="id", **SHORT)[0]
    assert not found.failures
    assert "fcs" in found.pooled
