import csv
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jointmi as jm

pytestmark = pytest.mark.filterwarnings("error::jointmi.errors.JointMIWarning")

REFERENCE = Path(__file__).parent / "reference"
FORMULAS = {
    "linear": "duration ~ ob + gall + age",
    "logistic": "d ~ ob + duration",
    "clogit": "d ~ gall + ob + duration",
}


def imputations_of(full):
    """Two imputations of a frame's first row, filled from its first row and from its second."""
    n = len(full)
    original = full.copy()
    original.iloc[0] = None
    stacked = pd.concat([original, full, full.iloc[[1, *range(1, n)]]], ignore_index=True)
    keys = {".imp": np.repeat([0, 1, 2], n), ".id": np.tile(np.arange(1, n + 1), 3)}
    return jm.Imputations.from_long(stacked.assign(**keys))


@pytest.fixture(scope="module")
def varied():
    columns = {
        "dose": pd.Categorical(["low", "high", "low"], ["low", "mid", "high"], ordered=True),
        "site": ["Köln, Süd", "None", 'a "b"'],
        "x": [0.1 + 0.2, 1 / 3, -1e-300],
        "count": pd.array([3, 40_000, 5], "Int64"),
        "ill": pd.array([True, False, True], "boolean"),
        "grade": pd.Categorical([10, 20, 40]),
        "seen": pd.to_datetime(["2024-01-31 09:30", "1950-01-01 00:00", "2000-02-29 12:00"]),
    }
    return imputations_of(pd.DataFrame(columns))


@pytest.fixture(scope="module")
def given_to_mice():
    stacked = jm.read(REFERENCE / "stacked.csv")
    return jm.Imputations.from_long(stacked, jm.Matched("set", case="d", on="age"))


def cells(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def test_export_still_writes_the_file_that_mice_was_given(given_to_mice, tmp_path):
    jm.export(given_to_mice, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == (REFERENCE / "stacked.csv").read_text()


@pytest.mark.parametrize("family", FORMULAS)
def test_mice_pools_our_stacked_file_to_our_figures(given_to_mice, family):
    mice = pd.read_csv(REFERENCE / "mice.csv", comment="#").query("family == @family")
    terms = mice["term"].str.strip("()").str.replace("Yes", "[T.Yes]")
    ours = jm.pool(jm.fit(given_to_mice, FORMULAS[family], family)).table
    assert set(terms) == set(ours.index)
    columns = ["estimate", "std_error", "df", "fmi"]
    np.testing.assert_allclose(ours.loc[terms, columns], mice[columns], rtol=1e-6)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta"])
def test_every_value_comes_back(varied, tmp_path, suffix):
    with pytest.warns(match="levels of 'grade'") if suffix == "csv" else nullcontext():
        jm.export(varied, tmp_path / f"a.{suffix}")
    assert cells(jm.read(tmp_path / f"a.{suffix}")) == cells(varied.long(include_original=True))


def test_csv_is_written_as_r_reads_it(varied, tmp_path):
    with pytest.warns(match="levels of 'grade'"):
        jm.export(varied, tmp_path / "a.csv")
    header, first, second = (tmp_path / "a.csv").read_text("utf-8").splitlines()[:3]
    assert header.startswith(".imp,.id,dose,")
    assert first == "0,1" + ",NA" * 7
    assert ",40000,FALSE,20," in second


def test_stata_gets_the_flong_layout_with_labelled_numbers(varied, tmp_path):
    jm.export(varied, tmp_path / "a.dta")
    frame, about = pyreadstat.read_dta(tmp_path / "a.dta")
    assert frame["mi_m"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert frame["mi_id"].tolist() == [1, 2, 3] * 3
    assert "string" not in about.readstat_variable_types.values()
    assert about.variable_value_labels["dose"] == {0: "low", 1: "mid", 2: "high"}
    assert frame.iloc[0, 2:].isna().all()


def test_names_that_stata_forbids_are_changed_with_a_warning(tmp_path):
    data = pd.DataFrame({"dose/day": [1.5, 2.5, 4], "dose_day": [1.0, 2, 3], 0: [3.0, 4, 5]})
    with pytest.warns(jm.JointMIWarning, match="Renamed for Stata.*dose/day"):
        jm.export(imputations_of(data.assign(mi_m=1.0, long=2.0)), tmp_path / "a.dta")
    frame, about = pyreadstat.read_dta(tmp_path / "a.dta")
    assert list(frame)[2:] == ["dose_day_", "dose_day", "_0", "mi_m_", "long_"]
    assert about.column_labels[2:] == ["dose/day", "dose_day", "0", "mi_m", "long"]
    assert frame.iloc[1, 2:].tolist() == [2.5, 2, 4, 1, 2]


def test_only_statas_own_reserved_words_are_changed(tmp_path):
    data = pd.DataFrame(dict.fromkeys(["case", "class", "str5", "str", "_r_b", "in"], (1.0, 2.0)))
    with pytest.warns(jm.JointMIWarning, match="Renamed for Stata"):
        jm.export(imputations_of(data), tmp_path / "a.dta")
    names = list(pyreadstat.read_dta(tmp_path / "a.dta")[0])[2:]
    assert names == ["case", "class", "str5_", "str", "_r_b_", "in_"]


def test_formulas_stay_text_in_a_spreadsheet(tmp_path):
    levels = ["=1+1", "@SUM(A1)", "+ve", "-", "<script>", "$x$"]
    imputations = imputations_of(pd.DataFrame({"=A1": levels, "x": -np.arange(6.0)}))
    with pytest.warns(jm.JointMIWarning, match="'=1\\+1'.*apostrophe"):
        jm.export(imputations, tmp_path / "a.csv")
    written = {cell for row in csv.reader((tmp_path / "a.csv").read_text().split()) for cell in row}
    assert {"'=A1", "'=1+1", "'@SUM(A1)", "'+ve", "-", "-1.0"} <= written
    assert not any(cell.startswith(("=", "@", "+")) for cell in written)
    assert jm.read(tmp_path / "a.csv")["=A1"][6:12].tolist() == levels


def test_a_level_that_csv_would_lose_is_pointed_out(tmp_path):
    with pytest.warns(jm.JointMIWarning, match="'NA' in 'region' will be read .* as missing"):
        jm.export(imputations_of(pd.DataFrame({"region": ["EU", "NA"]})), tmp_path / "a.csv")


@pytest.mark.parametrize(
    "levels",
    [pd.Categorical([1, 2, 3]), ["01", "1", "2"], ["Aa", "AA", "aa"], ["7:30", "9:00", "9:30"]],
)
def test_levels_that_csv_would_change_are_pointed_out_with_a_remedy(tmp_path, levels):
    with pytest.warns(jm.JointMIWarning, match="text='g' and missing='NA'"):
        jm.export(imputations_of(pd.DataFrame({"g": levels})), tmp_path / "a.csv")
    found = jm.read(tmp_path / "a.csv", text="g", missing="NA")["g"]
    assert (found[3:6].tolist(), found.isna().sum()) == ([str(level) for level in levels], 1)


@pytest.mark.parametrize("count", [2, 30])
def test_the_stata_label_names_every_imputed_column(tmp_path, count):
    names = [f"größe{i}" for i in range(count)]
    stacked = imputations_of(pd.DataFrame(dict.fromkeys(names, (1.0, 2.0)))).long(True)
    jm.export(jm.Imputations.from_long(stacked.assign(full=1, empty=np.nan)), tmp_path / "a.dta")
    frame, about = pyreadstat.read_dta(tmp_path / "a.dta")
    command = about.file_label.replace("`_dta[note1]'", "".join(about.notes[-1:]))
    assert command == f"mi import flong, m(mi_m) id(mi_id) imputed({' '.join(names)})"
    assert (
        frame[names[-1]].tolist()[1:] == pd.read_stata(tmp_path / "a.dta")[names[-1]].tolist()[1:]
    )


def test_refusals_leave_an_earlier_file_whole(varied, tmp_path, monkeypatch):
    path = tmp_path / "a.dta"
    path.write_text("earlier")
    with pytest.raises(jm.DataError, match="two columns named '0'"):
        jm.export(imputations_of(pd.DataFrame({0: [1.0, 2], "0": [1.0, 2]})), path)
    with pytest.raises(jm.SpecificationError, match=r"End it with \.csv"):
        jm.export(varied, tmp_path / "a.xlsx")
    with pytest.raises(jm.SpecificationError, match="not a DataFrame"):
        jm.export(varied.data, path)
    monkeypatch.setattr("jointmi.files.exporting.MAX_BYTES", 100)
    with pytest.raises(jm.DataError, match="Stacking 2 imputations would need about"):
        jm.export(varied, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.dta", "earlier")]
