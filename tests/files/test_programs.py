"""What Stata, SPSS, SAS, Excel and Parquet files hold beyond their cells."""

import datetime
import shutil
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import jointmi as jm
from tests.files.test_forms import WRITERS

pytestmark = pytest.mark.filterwarnings("error::jointmi.errors.JointMIWarning")

SAS = Path(__file__).parent / "reference" / "small.sas7bdat"
SMOKING = {3: "Heavy", 1: "None", 2: "Light", 4: "Pipe"}


def assert_levels(column, cells, levels, ordered=False):
    expected = pd.Series(pd.Categorical(cells, levels, ordered), name=column.name)
    pd.testing.assert_series_equal(column, expected)


def test_spss_labels_measures_and_missing_codes(tmp_path):
    data = pd.DataFrame({"smoking": [3, 1, 9, 2], "age": [50, 997, 999, 61], "sex": list("mfxf")})
    pyreadstat.write_sav(
        data,
        tmp_path / "a.sav",
        variable_value_labels={
            "smoking": SMOKING | {9: "Refused"},
            "age": {999: "Unknown"},
            "sex": {"m": "Male", "f": "Female"},
        },
        missing_ranges={"smoking": [9], "age": [{"lo": 990, "hi": 999}], "sex": ["x"]},
        variable_measure={"smoking": "ordinal"},
    )
    frame = jm.read(tmp_path / "a.sav")
    levels = ["None", "Light", "Heavy", "Pipe"]
    assert_levels(frame["smoking"], ["Heavy", "None", None, "Light"], levels, ordered=True)
    assert_levels(frame["sex"], ["Male", "Female", None, "Female"], ["Female", "Male"])
    np.testing.assert_array_equal(frame["age"], [50, np.nan, np.nan, 61])


def test_stata_labels_and_extended_missing_values(tmp_path):
    data = pd.DataFrame({"smoking": [3, 1, "a"], "d": [1, 0, 0], "arm": [1, 2, 3]})
    pyreadstat.write_dta(
        data,
        tmp_path / "a.dta",
        variable_value_labels={
            "smoking": SMOKING | {"a": "Refused"},
            "d": {0: "Control", 1: "Case"},
            "arm": {1: "Drug", 2: "Drug", 3: "Placebo"},
        },
        missing_user_values={"smoking": ["a"]},
    )
    frame = jm.read(tmp_path / "a.dta")
    assert_levels(frame["smoking"], ["Heavy", "None", None], ["None", "Light", "Heavy", "Pipe"])
    assert frame["arm"].tolist() == ["Drug (1)", "Drug (2)", "Placebo"]
    matched = jm.describe(frame.assign(set=1), design=jm.Matched("set", case="d"))
    assert matched.informative_sets == 1


@pytest.mark.parametrize("code", [5, "Refused"])
def test_a_labelled_code_is_declared_by_its_number_or_its_label(tmp_path, code):
    labels = {"x": {1: "No", 2: "Yes", 5: "Refused"}}
    data = pd.DataFrame({"x": [1, 2, 5]})
    pyreadstat.write_dta(data, tmp_path / "a.dta", variable_value_labels=labels)
    assert_levels(
        jm.read(tmp_path / "a.dta", missing=code)["x"], ["No", "Yes", None], ["No", "Yes"]
    )


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_label_declares_its_code_just_as_the_number_does(tmp_path, suffix):
    data = pd.DataFrame({"age": [50, 999, 61, 45], "d": [0, 1, 9, 1]})
    labels = {"age": {999: "Refused"}, "d": {0: "Control", 1: "Case", 9: "Refused"}}
    path = tmp_path / f"a.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(data, path, variable_value_labels=labels)
    frame = jm.read(path, missing="Refused")
    np.testing.assert_array_equal(frame["age"], [50, np.nan, 61, 45])
    assert_levels(frame["d"], ["Control", "Case", None, "Case"], ["Control", "Case"], ordered=True)
    assert "'Refused' in 'age' is declared missing" in frame.attrs["jointmi_notes"][0]


def test_a_partly_labelled_scale_keeps_its_numbers(tmp_path):
    data, labels = pd.DataFrame({"pain": [1, 3, 5]}), {"pain": {1: "None", 5: "Worst"}}
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_value_labels=labels)
    with pytest.warns(jm.JointMIWarning, match="only some values of 'pain'.*5 = Worst"):
        assert jm.read(tmp_path / "a.sav")["pain"].tolist() == [1, 3, 5]


def test_spss_portable(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"X": [1.5, np.nan], "Y": [0, 1]}), tmp_path / "a.por")
    assert jm.read(tmp_path / "a.por").fillna(-1).to_numpy().tolist() == [[1.5, 0], [-1, 1]]


def test_sas_numbers_text_and_dates():
    frame = jm.read(SAS)
    assert frame.isna().sum().tolist() == [1, 1, 1, 0]
    assert frame["dose"][:2].tolist() == [0, 1.5]
    assert frame["seen"][:2].tolist() == [pd.Timestamp(2024, 1, 31), pd.Timestamp(1959, 12, 31)]


@pytest.mark.parametrize("name", ["ARM", "ARM."])  # by pyreadstat's version
def test_sas_labels_come_from_the_catalogue_beside_the_data(tmp_path, monkeypatch, name):
    # Only SAS can write a catalogue, so its parsed form stands in for one.
    catalogue = SimpleNamespace(value_labels={name: {2.0: "Drug", 1.0: "Placebo"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, catalogue))
    (tmp_path / "formats.sas7bcat").touch()
    frame = jm.read(shutil.copy(SAS, tmp_path))
    assert_levels(frame["arm"], ["Drug", "Placebo", "Drug"], ["Placebo", "Drug"])


@pytest.mark.parametrize("suffix", ["dta", "sav", "parquet"])
def test_only_blank_text_is_missing_in_a_typed_file(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    WRITERS[suffix](pd.DataFrame({"region": ["EU", "NA", ""], "n": [1, 2, 3]}), path)
    with pytest.warns(jm.JointMIWarning, match="holds 'NA', kept as data"):
        assert jm.read(path)["region"].fillna("missing").tolist() == ["EU", "NA", "missing"]
    assert jm.read(path, missing={"region": ["NA"]})["region"].count() == 1


def test_labelled_text_codes_are_kept_apart(tmp_path):
    labels = {"x": {"NA": "North America", "Na": "Namibia"}}
    data = pd.DataFrame({"x": ["NA", "Na"]})
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_value_labels=labels)
    assert jm.read(tmp_path / "a.sav")["x"].tolist() == ["North America", "Namibia"]


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_codes_in_floats_of_four_bytes(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    data = pd.DataFrame({"bmi": [22.5, 99.9, 27.25], "pay": [1, 2, 99_999_999]}, dtype=np.float32)
    WRITERS[suffix](data, path)
    with pytest.warns(jm.JointMIWarning, match="'bmi' holds 99.9, kept"):
        jm.read(path)
    frame = jm.read(path, missing=[99.9, 99_999_999])
    np.testing.assert_array_equal(frame.T, [[22.5, np.nan, 27.25], [1, 2, np.nan]])


@pytest.mark.parametrize(
    ("suffix", "form", "count", "expected"),
    [
        ("sav", "ADATE10", 13_926_038_400, pd.Timestamp(2024, 1, 31)),
        ("sav", "TIME8", 3_660, datetime.time(1, 1)),
        ("sav", "TIME8", 90_000, pd.Timedelta(hours=25)),
        ("dta", "%tdDD/NN/CCYY", 23_406, pd.Timestamp(2024, 1, 31)),
        ("sav", "MOYR8", 13_797_216_000, pd.Timestamp(2020, 1, 1)),
        ("sav", "QYR8", 13_797_216_000, pd.Timestamp(2020, 1, 1)),
        ("xport", "monyy7.", 21_915, pd.Timestamp(2020, 1, 1)),
        ("xport", "YYQ6", 21_915, pd.Timestamp(2020, 1, 1)),
        ("dta", "%tm", 722, pd.Timestamp(2020, 3, 1)),
        ("dta", "%tqCCYY!qq", -1, pd.Timestamp(1959, 10, 1)),
        ("dta", "%th", 121, pd.Timestamp(2020, 7, 1)),
        ("dta", "%tw", 3_171, pd.Timestamp(2020, 12, 23)),
        ("dta", "%tc", 2_022_282_000_500, pd.Timestamp("2024-01-31 01:00:00.5")),
        ("xport", "DATETIME20", -3_600, pd.Timestamp("1959-12-31 23:00")),
    ],
)
def test_an_impossible_date_costs_one_cell(tmp_path, suffix, form, count, expected):
    data, path = pd.DataFrame({"seen": [count, 1e18], "n": [1, 2]}), tmp_path / "a"
    getattr(pyreadstat, f"write_{suffix}")(data, path, variable_format={"seen": form})
    with pytest.warns(jm.JointMIWarning, match="'seen' has a date outside .* in row 2"):
        seen = jm.read(path)["seen"]
    assert (seen[0], seen.count()) == (expected, 1)


def dated(path, counts, form="yyyy-mm-dd"):
    """Write a column of numbers that a format shows as dates or times."""
    if path.suffix == ".dta":
        data = pd.DataFrame({"seen": counts, "n": 1})
        pyreadstat.write_dta(data, path, variable_format={"seen": "%td"})
        return path
    book = openpyxl.Workbook()
    if "mac" in path.name:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in [["seen", "n"], *([count, 1] for count in counts)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["a.xlsx", "mac.xlsx", "a.dta"])
@pytest.mark.parametrize("code", [9999, -99, 0, 99.9])
def test_a_code_under_the_format_of_a_date(tmp_path, name, code):
    expected = jm.read(dated(tmp_path / name, [43_831, None, 43_900]))
    found = jm.read(dated(tmp_path / name, [43_831, code, 43_900]), missing=code)
    pd.testing.assert_frame_equal(found, expected)
    assert (found["seen"].dtype.kind, found["seen"].count()) == ("M", 2)
    assert "in 'seen' is declared missing" in found.attrs["jointmi_notes"][0]


@pytest.mark.parametrize("name", ["a.xlsx", "a.dta"])
@pytest.mark.parametrize("code", [9999, -99, 0])
def test_an_undeclared_code_under_the_format_of_a_date(tmp_path, name, code):
    with pytest.warns(jm.JointMIWarning, match="'seen'.*missing"):
        jm.read(dated(tmp_path / name, [43_831, code, 43_900]))


@pytest.mark.parametrize("name", ["a.xlsx", "a.dta"])
def test_a_general_code_spares_a_date_that_may_be_real(tmp_path, name):
    path = dated(tmp_path / name, [9_000, 9_999, 12_000])
    with pytest.warns(jm.JointMIWarning, match=r"missing=\{'seen': \[9999\]\}"):
        assert jm.read(path, missing=9999)["seen"].count() == 3
    assert jm.read(path, missing={"seen": [9999]})["seen"].count() == 2


@pytest.mark.parametrize("form", ["hh:mm", "[h]:mm"])
def test_times_in_a_sheet_are_durations_and_a_code_is_not_midnight(tmp_path, form):
    path = dated(tmp_path / "a.xlsx", [0.75, -99, 0, 0.25], form)
    hours = jm.read(path, missing=-99)["seen"] / pd.Timedelta(hours=1)
    np.testing.assert_array_equal(hours, [18, np.nan, 0, 6])


@pytest.mark.parametrize("dtype", [pa.date32(), pa.timestamp("ms"), pa.timestamp("ms", "UTC")])
def test_a_date_that_means_unknown_in_parquet(tmp_path, dtype):
    days = pa.array(np.array(["2020-01-01", "NaT", "9999-12-31", "2021-05-06"], "M8[ms]"))
    pq.write_table(pa.table({"seen": days.cast(dtype)}), tmp_path / "a.parquet")
    with pytest.warns(jm.JointMIWarning, match="'seen' holds '9999-12-31'"):
        jm.read(tmp_path / "a.parquet")
    assert jm.read(tmp_path / "a.parquet", missing="9999-12-31")["seen"].count() == 2


def encoded(path, word, encoding, label=b"?"):
    """Write a SAS file, which does not record its encoding, with one word in it."""
    cell = word.encode(encoding)
    data = pd.DataFrame({"site": ["Q" * len(cell), "b"]})
    pyreadstat.write_xport(data, path, column_labels=["~"])
    path.write_bytes(path.read_bytes().replace(b"Q" * len(cell), cell).replace(b"~", label))
    return path


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Köln", "latin-1"), ("Köln", "mac_roman"), ("Köln", "utf_8"), ("東京", "euc_jp")],
)
def test_encodings_go_by_their_names_in_python(tmp_path, word, encoding):
    path = encoded(tmp_path / "a.xpt", word, encoding)
    assert jm.read(path, encoding=encoding)["site"][0] == word


def test_a_sas_file_that_is_not_unicode_is_read_as_a_text_file_would_be(tmp_path):
    path = tmp_path / "a.xpt"
    with pytest.warns(jm.JointMIWarning, match="cp1252, which gives 'L’Haÿ' in 'site'"):
        assert jm.read(encoded(path, "L’Haÿ", "cp1252"))["site"][0] == "L’Haÿ"
    assert jm.read(encoded(path, "Leeds", "ascii", label=b"\x92"))["site"][0] == "Leeds"
    with pytest.raises(jm.DataError, match=r"does not look Western.*cp1251"):
        jm.read(encoded(path, "Москва", "cp1251"))


def test_an_impossible_date_in_parquet(tmp_path):
    days = pa.array([1, None, 10**7], pa.int32()).cast(pa.date32())
    pq.write_table(pa.table({"seen": days}), tmp_path / "a.parquet")
    with pytest.warns(jm.JointMIWarning, match="in row 3"):
        seen = jm.read(tmp_path / "a.parquet")["seen"]
    assert seen.dropna().tolist() == [datetime.date(1970, 1, 2)]


def test_parquet_keeps_its_types_and_index(tmp_path):
    data = pd.DataFrame(
        {
            "dose": pd.Categorical(["low", None, "high"], ["low", "high"], ordered=True),
            "count": pd.array([1, None, -99], "Int64"),
            "seen": pd.to_datetime(["2024-01-31", None, "2024-02-01"], utc=True),
            "ill": [True, False, True],
        },
        index=pd.Index([7, 7, 9], name="id"),
    )
    data.to_parquet(tmp_path / "a.parquet")
    expected = data.assign(count=pd.array([1, None, None], "Int64"))
    pd.testing.assert_frame_equal(jm.read(tmp_path / "a.parquet", missing=-99), expected)


def workbook(path, merge=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(path / "a.xlsx")
    return path / "a.xlsx"


def test_a_sheet_with_a_title_and_cells_of_every_type(tmp_path):
    rows = [
        ["Study"],
        [],
        [None, "x", "seen", "ill", "group"],
        [None, 1.234, datetime.date(2024, 1, 31), True, 1],
        [None, "2.5", datetime.datetime(2024, 2, 1, 9, 30), False, "none"],
        [None, "#N/A", None, None, "some"],
    ]
    with pytest.warns(jm.JointMIWarning, match="left out row 1") as caught:
        frame = jm.read(workbook(tmp_path, Data=rows))
    assert len(caught) == 1
    np.testing.assert_array_equal(frame["x"], [1.234, 2.5, np.nan])
    assert frame["seen"][:2].tolist() == [
        pd.Timestamp("2024-01-31"),
        pd.Timestamp("2024-02-01 9:30"),
    ]
    assert frame["ill"].tolist() == [True, False, pd.NA]
    assert frame["group"].tolist() == ["1", "none", "some"]


def test_the_choice_of_sheet_is_noted_and_can_be_made(tmp_path):
    path = workbook(tmp_path, About=[["a"], [1]], Data=[["b", "c"], [1, 2]])
    with pytest.warns(jm.JointMIWarning, match="largest sheet, 'Data', and not 'About'"):
        assert list(jm.read(path)) == ["b", "c"]
    assert list(jm.read(path, sheet="About")) == list(jm.read(path, sheet=2)) == ["a"]
    with pytest.raises(jm.SpecificationError, match="Did you mean 'Data'"):
        jm.read(path, sheet="data")


@pytest.mark.parametrize(("cell", "note"), [("=A3*2", "a formula"), ("#DIV/0!", "an error")])
def test_cells_without_a_value_are_pointed_out(tmp_path, cell, note):
    with pytest.warns(jm.JointMIWarning, match=f"{note}.*'B3'"):
        frame = jm.read(workbook(tmp_path, Data=[["a", "b"], [1, 2], [3, cell]]))
    assert frame["b"].isna().tolist() == [False, True]


def test_an_impossible_date_in_a_sheet_is_named_and_can_be_declared_missing(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["seen"])
    for day in (45_322, 45_323, 10**7):
        book.active.append([day])
        book.active.cell(book.active.max_row, 1).number_format = "yyyy-mm-dd"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(jm.JointMIWarning, match="all of '10000000'.*declare them missing"):
        jm.read(tmp_path / "a.xlsx")
    seen = jm.read(tmp_path / "a.xlsx", missing=10**7)["seen"]
    assert seen.dropna().tolist() == [pd.Timestamp(2024, 1, 31), pd.Timestamp(2024, 2, 1)]


def opendocument(path):
    """The table of `excel`, on a second sheet, after empty rows and columns written as repeats."""

    def cell(text, more=""):
        start = f'<table:table-cell office:value-type="string" {more}>'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    def sheet(name, *rows):
        empty = (
            '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
        )
        margin = '<table:table-cell table:number-columns-repeated="2"/>'
        body = "".join(f"<table:table-row>{margin}{row}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{empty}{body}</table:table>'

    down, covered = 'table:number-rows-spanned="2"', "<table:covered-table-cell/>"
    rows = [cell("site") + cell("x"), cell("Leeds", down) + cell(1), covered + cell(2)]
    sheets = sheet("Other", cell(1), cell(2), cell(3, down), covered)
    sheets += sheet("Data", *rows, "<table:table-cell/>" + cell(3))
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    with zipfile.ZipFile(path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>{sheets}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path / "a.ods"


def excel(path):
    return workbook(path, "A4:A5", Data=[[], [], ["site", "x"], ["Leeds", 1], [None, 2], [None, 3]])


@pytest.mark.parametrize("write", [excel, opendocument])
def test_merged_cells_fill_the_rows_that_they_cover(tmp_path, write):
    with pytest.warns(jm.JointMIWarning, match="merged downwards from row 4,"):
        frame = jm.read(write(tmp_path), sheet="Data")
    assert frame.fillna("missing").to_numpy().tolist() == [
        ["Leeds", 1],
        ["Leeds", 2],
        ["missing", 3],
    ]


@pytest.fixture(params=["xlsx", "dta", "sav", "parquet"])
def saved(request, tmp_path):
    path = tmp_path / f"a.{request.param}"
    WRITERS[request.param](pd.DataFrame({"a": np.arange(400) / 7, "b": np.arange(400)}), path)
    return path


def test_a_file_cut_short_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[: saved.stat().st_size // 2])
    with pytest.raises(jm.DataError, match=r"cannot be read as .* may be damaged"):
        jm.read(saved)


def test_a_file_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr("jointmi.files.source.MAX_BYTES", 15_000)
    with pytest.raises(jm.DataError, match="GB of memory"):
        jm.read(saved)


def test_a_missing_extra_is_named(saved, monkeypatch):
    for module in ("python_calamine", "pyreadstat"):
        monkeypatch.setitem(sys.modules, module, None)
    if saved.suffix == ".parquet":  # which needs neither
        assert len(jm.read(saved))
        return
    with pytest.raises(jm.JointMIError, match=r'pip install "\.\[files\]"'):
        jm.read(saved)
