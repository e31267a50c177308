import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.data.columns import safe_names
from jointmi.data.encoding import Needs, encode
from jointmi.data.kinds import infer_kind
from tests.contract.suite import MATCHED, base, study


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([0.0, 1.0, np.nan], "binary"),
        (["f", "m", "f"], "binary"),
        (pd.Categorical(list("abca"), ordered=True), "ordinal"),
        (pd.Categorical(list("abca")), "nominal"),
        (["0", "1", "2+", "1"], "nominal"),
        ([1.5, 2, 7], "continuous"),
        (pd.to_datetime(["2020-01-01", "2020-02-01", "2021-01-01"]), "continuous"),
        ([3, 3, None], "constant"),
        ([f"id{i}" for i in range(20)], "identifier"),
    ],
)
def test_kinds_follow_the_values(values, kind):
    assert infer_kind(pd.Series(values))[0] == kind


def test_whole_numbers_that_look_like_codes_get_a_note_unless_declared():
    data = base().assign(stage=np.arange(60) % 4 + 1.0)
    assert any("'stage'" in note and "codes" in note for note in encode(data).notes)
    declared = encode(data, kinds={"stage": "ordinal"})
    assert declared.columns[-1].levels.tolist() == [1, 2, 3, 4]
    assert not declared.notes


def test_an_ordinal_keeps_its_own_order():
    grade = pd.Categorical(["low", "high", "mid", None] * 15, ["low", "mid", "high"], ordered=True)
    encoded = encode(base().assign(grade=grade))
    np.testing.assert_array_equal(encoded.values[-1, :4], [0, 2, 1, np.nan])


@pytest.mark.parametrize("transform", ["log", "log1p", "sqrt", "logit"])
def test_a_transform_is_undone(transform):
    share = pd.Series(np.linspace(0.05, 0.9, 60))
    encoded = encode(base().assign(share=share), transform={"share": transform})
    assert encoded.values[-1].std() == pytest.approx(1)
    np.testing.assert_allclose(encoded.columns[-1].to_units(encoded.values[-1]), share)


def test_a_donated_value_comes_back_exactly():
    encoded = encode(1e3 * np.exp(base()[["z", "x"]]), transform={"x": "log"})
    ((_, _, draws),) = encoded.decode(encoded.values[1, 1:60:5])
    np.testing.assert_array_equal(draws, encoded.frame["x"][1:60:5])


def test_integers_are_rounded_into_their_range_and_floats_are_not():
    counts = pd.array([0, 100, 255, None, None, None], "UInt8")
    encoded = encode(pd.DataFrame({"n": counts, "x": [1.0, 2, 4, None, None, None]}))
    (_, _, n), (_, _, x) = encoded.decode(np.array([-9, 0.01, 9, 0, 0.01, 1]))
    assert n.tolist() == [0, 119, 255]
    assert (x % 1 != 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": {"x": "continous"}}, "Did you mean 'continuous'"),
        ({"kinds": {"x": "binary"}}, "'x' cannot be binary"),
        ({"kinds": {"b": "continuous"}}, "'b' cannot be continuous"),
        ({"kinds": ["x"]}, "dict by column"),
        ({"transform": {"x": "logg"}}, "Did you mean 'log'"),
        ({"transform": {"x": "log"}}, "needs values above 0"),
        ({"transform": {"X": "log"}}, "Did you mean 'x'"),
        ({"design": "set"}, "design must be Matched"),
        ({"design": jm.Matched("sett", case="d")}, "Did you mean 'set'"),
        ({"design": MATCHED, "exclude": "age"}, "both excluded and part of the design"),
        ({"needs": Needs("set")}, "there is no design"),
        ({"design": jm.Matched("set", case="d"), "needs": Needs("variables")}, "name them"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(jm.JointMIError, match=message) as caught:
        encode(study(), **options)
    assert isinstance(caught.value, ValueError)


def test_anything_with_to_pandas_is_accepted():
    import pyarrow as pa

    assert encode(pa.table({"a": [1.0, None, 3.0, 4.0]})).columns[0].rows.tolist() == [1]
    with pytest.raises(jm.DataError, match="must be a DataFrame"):
        encode(np.ones((3, 2)))


def test_by_set_a_constant_matching_variable_is_left_out_and_a_varying_one_stays():
    data = study()
    assert "age" not in [c.label for c in encode(data, MATCHED, needs=Needs("set")).columns]
    exact = encode(data.assign(age=data["age"] + data["z"] ** 2), MATCHED, needs=Needs("set"))
    assert {c.label: c.role for c in exact.columns}["age"] == "covariate"


def test_a_rare_level_is_not_mistaken_for_a_set_level_column():
    data = pd.DataFrame({"set": np.arange(200) // 2, "rare": 0.0})
    data.loc[:1, "rare"] = [1, np.nan]
    (column,) = encode(data, jm.Clustered("set")).columns
    assert not column.set_level
    assert column.rows.tolist() == [1]


def test_a_copy_is_found_without_any_complete_row():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((200, 6)), columns=list("abcdef"))
    data["copy"] = 2 * data["f"] + 1
    data = data.mask(rng.random(data.shape) < np.repeat([0.6, 0.7], [5, 2]))
    with pytest.warns(jm.JointMIWarning, match="'f', 'copy' are exactly"):
        encode(data)


def test_names_are_distinct_and_safe():
    assert list(safe_names(["a/b", "a_b", 0, "0", "draw"]).values()) == [
        "a_b", "a_b_", "0", "0_", "draw_"
    ]  # fmt: skip
