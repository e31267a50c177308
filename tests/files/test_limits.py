"""A laboratory's cells, such as <0.5."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.files.test_forms import WRITERS

pytestmark = pytest.mark.filterwarnings("error::jointmi.errors.JointMIWarning")

NAN = np.nan
CELLS = ["<0.5", "1.25", "< 0.25", "", "≤0.5", ">100", ">=99", "7"]
EXPECTED = {
    "crp": [NAN, 1.25, NAN, NAN, NAN, NAN, NAN, 7],
    "crp_below": [0.5, NAN, 0.25, NAN, 0.5, NAN, NAN, NAN],
    "crp_above": [NAN, NAN, NAN, NAN, NAN, 100, 99, NAN],
    "n": range(8),
}
SAVE = WRITERS | {
    "csv": lambda t, path: t.to_csv(path, index=False),
    "txt": lambda t, path: path.write_bytes(
        t.to_csv(index=False, sep=";").replace(".", ",").encode()
    ),
}


@pytest.mark.parametrize("suffix", ["csv", "txt", "xlsx", "dta", "parquet"])
def test_limits_go_to_columns_of_their_own(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    SAVE[suffix](pd.DataFrame({"crp": CELLS, "n": range(8)}), path)
    frame = jm.read(path, limits="crp", missing=99)  # a limit is never a missing-value code
    pd.testing.assert_frame_equal(frame, pd.DataFrame(EXPECTED))
    assert frame.attrs["jointmi_censored"] == {"crp": ("crp_above", "crp_below")}
    assert "censored={'crp': ('crp_above', 'crp_below')}" in frame.attrs["jointmi_notes"][-1]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "sav", "parquet"])
def test_every_format_points_out_limits_and_guards_its_names(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    SAVE[suffix](pd.DataFrame({"crp": ["2", "<0.5", "1.25"], "crp_below": [1, 2, 3]}), path)
    with pytest.warns(jm.JointMIWarning, match="'<0.5' marks a limit.*pass limits='crp'"):
        jm.read(path)
    assert jm.read(path, text="crp")["crp"][1] == "<0.5"
    with pytest.raises(jm.DataError, match="need the name 'crp_below'"):
        jm.read(path, limits="crp")


def test_the_warning_says_how_and_only_the_ends_in_use_get_a_column(read):
    content = "a,b,c\n<2,5,1\n<2,>9,2\n<2,6,3\n4,7,4"
    with pytest.warns(jm.JointMIWarning, match="pass limits='[ab]'") as caught:
        read(content)
    assert len(caught) == 2
    frame = read(content, limits=["a", "b", "c"])
    assert list(frame) == ["a", "a_below", "b", "b_above", "c"]
    assert frame.attrs["jointmi_censored"] == {"a": (None, "a_below"), "b": ("b_above", None)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;n\n1;1\n<LOD;2", "'<LOD' in 'x', line 3, gives no number.*as in <0.5"),
        ("x;n\nND;1\n<2;2", r"'ND' in 'x', line 2.*missing=\{'x': \['ND'\]\}"),
        ("x;x_below\n1;1\n<2;2", "need the name 'x_below'"),
        ("x;n\n7;1\n<1,234;2", "could be 1234 or 1.234"),
        ("x;n\n<0.5;1\n<0,5;2", "'x_below' cannot be read as numbers"),
    ],
)
def test_cells_that_give_no_clear_limit_are_refused(read, content, message):
    with pytest.raises(jm.DataError, match=message):
        read(content, limits="x")


def test_a_limit_with_no_number_is_first_to_be_written_out(read):
    with pytest.warns(jm.JointMIWarning, match=r"write that limit in its place, as in <0\.5"):
        read("x;n\n<LOD;1\n2;2\n3;3", limits=True)
    assert read("x;n\n<0.5;1\n2;2\n3;3", limits=True)["x_below"][0] == 0.5


def test_a_word_can_be_declared_missing(read):
    frame = read("x;n\nND;1\n<2;2\n3;3", limits="x", missing={"x": ["ND"]})
    np.testing.assert_array_equal(frame[["x", "x_below"]], [[NAN, NAN], [NAN, 2], [3, NAN]])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"limits": "cpr"}, "Did you mean 'crp'"), ({"limits": "crp", "text": "crp"}, "both")],
)
def test_bad_options(read, options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        read("id,crp\n1,<2", **options)


@pytest.mark.parametrize("kind", ["csv", "semicolons", "parquet"])
def test_the_limits_of_every_column_are_split_at_once(kind, tmp_path):
    cells = {f"m{j}": ["1.5", "<0.5", f"2.{j + 1}5", "", ">9", "3.25"] for j in range(12)}
    cells["odd"] = ["1.5", "≤ 0.5", "NA", "<=0.25", "2.5", "3.5"]
    levels = {"age": ["<50", "50-59", ">60"] * 2, "old": ["<50", ">=50"] * 3}
    table = pd.DataFrame(cells | levels | {"bmi": list("456789"), "kept": cells["m0"]})
    path = tmp_path / f"panel.{kind}"
    if kind == "parquet":
        table.to_parquet(path)
    else:
        text = table.to_csv(index=False)
        path.write_text(
            text if kind == "csv" else text.replace(",", ";").replace(".", ","), "utf-8"
        )
    found, named = (jm.read(path, limits=k, text="kept") for k in (True, list(cells)))
    pd.testing.assert_frame_equal(found, named)
    assert list(found.attrs["jointmi_censored"]) == list(cells)
    assert list(found)[:3] == ["m0", "m0_below", "m0_above"]
    assert found["m0"].fillna(0).tolist() == [1.5, 0, 2.15, 0, 0, 3.25]
    assert found["m11_below"].fillna(0).tolist() == [0, 0.5, 0, 0, 0, 0]
    assert found["odd_below"].fillna(0).tolist() == [0, 0.5, 0, 0.25, 0, 0]
    assert found[list(levels)].to_dict("list") == levels
    with pytest.warns(jm.JointMIWarning, match="limits=True for every such column") as caught:
        jm.read(path, text=["kept", "odd"])
    assert [len(warning.message.args[0].columns) for warning in caught] == [12]
