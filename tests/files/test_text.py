"""Cells and layouts that could be misread."""

import datetime
import gzip
import os
import re
import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jointmi as jm

pytestmark = pytest.mark.filterwarnings("error::jointmi.errors.JointMIWarning")


def column(*cells, separator=";"):
    return "\n".join([f"n{separator}x", *(f"{i}{separator}{c}" for i, c in enumerate(cells))])


def values(frame):
    return [None if pd.isna(value) else value for value in frame["x"]]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1\u00a0234,5", "1 000 000"], [1234.5, 1e6]),
        (["1'234.5", "0.125"], [1234.5, 0.125]),
        (["−1.5", "１２", "+2e1", ".5"], [-1.5, 12, 20, 0.5]),
        (["1", ".a", "na", "NULL", "2"], [1, None, None, None, 2]),
        (["None", "Nil", "null hypothesis", "NA"], ["None", "Nil", "null hypothesis", None]),
        (["TRUE", "false", ""], [True, False, None]),
        (["12345678901234567891", "1"], ["12345678901234567891", "1"]),
        (["2", "2.0", "+2", "0.5", ".5"], [2, 2, 2, 0.5, 0.5]),
        (["1:10", "1:20", "1:40"], ["1:10", "1:20", "1:40"]),
        (["70-74", "75-79"], ["70-74", "75-79"]),
        (["(0,19]", "[19,39.5)"], ["(0,19]", "[19,39.5)"]),
        (["<50", "50-59", "≥60"], ["<50", "50-59", "≥60"]),
        (["<school", ">school", "school"], ["<school", ">school", "school"]),
        (["(0,5]", "(5,9]", "Other"], ["(0,5]", "(5,9]", "Other"]),
        (["0", "1", "2", "3+"], ["0", "1", "2", "3+"]),
        (['"a;b"', '"say ""no"""', "5'3\""], ["a;b", 'say "no"', "5'3\""]),
        (["Se\u0300te", "Sète", "a\u00a0 b"], ["Sète", "Sète", "a b"]),
    ],
)
def test_cells_that_leave_no_doubt(read, cells, expected):
    assert values(read(column(*cells))) == expected


def test_numbers_are_read_exactly(read):
    numbers = np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-100, 100)
    assert values(read(column(*map(repr, numbers.tolist())))) == numbers.tolist()


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_an_ambiguous_mark_follows_other_columns_or_is_refused(read, cell, point, comma):
    with pytest.raises(jm.DataError, match=f"'{cell}' in 'x', line 3, could be {point} or {comma}"):
        read(column("7", cell))
    assert values(read(column(cell), decimal=".")) == [point]
    assert values(read(column(cell), decimal=",")) == [comma]
    for other, value, instead in [("0.5", point, comma), ("0,5", comma, point)]:
        usual = (cell, other) == ("1.234", "0.5")
        with nullcontext() if usual else pytest.warns(jm.JointMIWarning):
            frame = read(f"n;x\n{other};{cell}")
        assert values(frame) == [value]
        [note] = frame.attrs["jointmi_notes"]
        assert note.columns == ("x", "n")
        assert f"If it is {instead}, the two columns have different marks" in note


def test_a_quoted_list_is_no_number_and_changes_no_other_column(read):
    content = 'height,x\n1.725,"1,2"\n1.680,3'
    with pytest.warns(jm.JointMIWarning, match="kept as text in 'x'.*text='x'"):
        assert read(content).to_numpy().tolist() == [[1.725, "1,2"], [1.68, "3"]]
    assert read(content, text="x").to_numpy().tolist() == [[1.725, "1,2"], [1.68, "3"]]


def test_between_commas_only_a_comma_is_ambiguous(read):
    assert values(read("n,x\n1,1.234")) == [1.234]
    with pytest.raises(jm.DataError, match="decimal="):
        read('n,x\n1,"1,234"')


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31", "2024-02-01"],
        ["2024/01/31", "2024/2/1"],
        ["31/01/2024", "1/2/2024"],
        ["1/31/2024", "2/1/2024"],
        ["31.01.2024 00:00", "01.02.2024 00:00"],
        ["31 Jan 2024", "01feb2024"],
        ["31JAN2024:00:00:00", "01FEB2024:00:00"],
    ],
)
def test_dates(read, cells):
    expected = [pd.Timestamp(2024, 1, 31), pd.Timestamp(2024, 2, 1), None]
    assert values(read(column(*cells, ""))) == expected


def test_times_in_different_zones_become_utc(read):
    found = values(read(column("2024-01-31T12:00+01:00", "2024-01-31T11:00:00Z")))
    assert found == [pd.Timestamp(2024, 1, 31, 11, tz="UTC")] * 2


def test_days_that_could_be_months_are_refused(read):
    content = column("03/03/2024", "01/02/2024")
    with pytest.raises(jm.DataError, match=r"'01/02/2024'.*date_format=\"%d/%m/%Y\""):
        read(content)
    assert values(read(content, date_format="%m/%d/%Y"))[1] == pd.Timestamp(2024, 1, 2)


@pytest.mark.parametrize(
    ("cells", "note", "expected"),
    [
        (["Yes", "yes ", "Yes", "No"], "'yes ' as 'Yes'", ["Yes", "Yes", "Yes", "No"]),
        (["YES", "Yes.", "Yes"], "'YES', 'Yes.' as 'Yes'", ["Yes"] * 3),
        (["1.5", "<0.5", "2"], r"'<0.5' \(first in line 3\)", ["1.5", "<0.5", "2"]),
        (["1.5", "2.5", "1,5"], "'1,5'", ["1.5", "2.5", "1,5"]),
        (["12%", "15%"], "'12%'", ["12%", "15%"]),
        (["1", "10²", "1_0", "2", "3"], "'10²', '1_0'", ["1", "10²", "1_0", "2", "3"]),
        (["1", "#DIV/0!"], "'#DIV/0!' in 'x' as missing", [1, None]),
        (["007", "12"], "'007' loses its leading zero", [7, 12]),
        (["31/01/51", "01/02/49"], "full year.*date_format", ["31/01/51", "01/02/49"]),
        (["2024-01-01", "2024-02-30"], "all of '2024-02-30'", ["2024-01-01", "2024-02-30"]),
        ([*map(str, range(20)), "90+"], r"holds '90\+'", [*map(str, range(20)), "90+"]),
        (["1E2", "10E1"], "'1E2' and '10E1' in 'x' are read as one", [100, 100]),
        (["2,5", "na", "2,50"], "'2,5' and '2,50'", [2.5, None, 2.5]),
        (["7:30", "10:00"], "'7:30' is 7.5 hours.*text='x'", [*pd.to_timedelta([7.5, 10], "h")]),
        (["7:30", "late", "8:00"], "missing='late'", ["7:30", "late", "8:00"]),
        (["14MAR24:09:30:00", "01JAN23"], "full year", ["14MAR24:09:30:00", "01JAN23"]),
        (["0", "1", "9"], "holds 9, kept as data", [0, 1, 9]),
        (["52", "61", "999"], r"missing=\{'x': \[999\]\}", [52, 61, 999]),
        (["a", "?", "b"], r"holds '\?'", ["a", "?", "b"]),
    ],
)
def test_cells_that_earn_a_note(read, cells, note, expected):
    with pytest.warns(jm.JointMIWarning, match=note):
        assert values(read(column(*cells))) == expected


def test_a_usual_code_among_like_values_is_no_suspect(read):
    assert values(read(column(62, 99, 88, 104, 71))) == [62, 99, 88, 104, 71]


@pytest.mark.parametrize(
    ("content", "note", "shape"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8", "more cells than line 3", (3, 3)),
        ("1.5,2\n3,4", "names in line 1 include '1.5', '2'", (1, 2)),
        ("a b\n1 2\n3   4", "separated by spaces", (2, 2)),
        (",a,b\np,1,2\nq,3,4", "labels the rows", (2, 2)),
        ("a;b\n1.5;1,2", "decimal marks in 'b', though 'a' has points", (1, 2)),
        ("Growth, part 3\n\na,b\n1,2", "line 1, above the header", (1, 2)),
        ("Growth, part 3\na,b,c\n1,2,3", "line 1, above the header", (1, 3)),
        ("A\nB\nC\nD\na,b,c\n1,2,3", "lines 1, 2, 3, 4, above", (1, 3)),
        ("A study\nn\tfull name\n1\tAnn Lee", "line 1, above the header", (1, 2)),
        ("Sites, 2024\n\na,b,c\nx,y,z", "line 1, above the header", (1, 3)),
        ('"a" "b"\n"Fiat 128" "x, y" 1\n"Volvo" "z, w" 2\n', "labels the rows", (2, 2)),
        ("visit date,b\n45296,1", "counted in days", (1, 2)),
    ],
)
def test_layouts_that_earn_a_note(read, content, note, shape):
    with pytest.warns(jm.JointMIWarning, match=note):
        assert read(content).shape == shape


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("n x\n1 2 21\n2 3 NA\n", [21, None]),
        ('"n" "x"\n"1" 2 "say \\"no\\" now"\n"2" 3 "5\'3\\""\n', ['say "no" now', "5'3\""]),
        ("x\n1 tablet\n2 tablets\n", ["1 tablet", "2 tablets"]),
    ],
)
def test_write_table_is_known_by_its_row_names(read, content, expected):
    assert values(read(content)) == expected


NAMES, QUESTIONS = "StartDate,Q1,Q2", 'Start Date,"Your age,\nin years",Do you smoke?'
OBJECTS = ",".join(f'"{{""id"":""{key}"",""zone"":""Z""}}"' for key in "abc")


@pytest.mark.parametrize(
    ("top", "lines"),
    [
        ([NAMES, QUESTIONS, OBJECTS], [2, 3, 4]),
        ([NAMES, QUESTIONS], [2, 3]),
        ([NAMES, OBJECTS], [2]),
        ([NAMES, "When,1,Smoker", "{'id': 'a'},{'id': 'b'},{'id': 'c'}"], [2, 3]),
        ([NAMES, NAMES], [2]),
    ],
)
def test_rows_that_describe_the_columns_are_left_out(read, top, lines):
    body = ["2024-01-31,54,Yes", "2024-02-01,,No", "2024-02-02,61,"]
    expected, content = read("\n".join([NAMES, *body])), "\n".join([*top, *body])
    with pytest.warns(jm.JointMIWarning, match=re.escape(f"pass skip={lines}")):
        pd.testing.assert_frame_equal(read(content), expected)
    pd.testing.assert_frame_equal(read(content, skip=lines), expected)


@pytest.mark.parametrize(
    "content",
    [
        "Asthma,sex\nAsthma,F\n,M\nAsthma,M",
        "Asthma,name\nAsthma,Ann\n,Bob\n,Cy",
        "a,b\n{x:1},{x:2}\n{x:3},{x:4}\n{x:5},{x:6}",
    ],
)
def test_data_that_resemble_descriptions_are_kept(read, content):
    assert len(read(content)) == 3


def test_rows_of_units_are_refused_one_after_another(read):
    content = "a,x\nAge,Weight\nyears,kg\n1,2\n3,4"
    with pytest.raises(jm.DataError, match="pass skip=2;"):
        read(content)
    with pytest.raises(jm.DataError, match=r"pass skip=\[2, 3\]"):
        read(content, skip=2)
    assert values(read(content, skip=[2, 3])) == [2, 4]


def test_repeated_names_are_numbered(read):
    with pytest.warns(jm.JointMIWarning, match="read as 'Done_2_', 'Done_3'"):
        frame = read("Done,Done_2,Done,Done\n1,2,3,9", missing={"Done_3": 9})
    assert frame.fillna(0).iloc[0].to_dict() == {"Done": 1, "Done_2": 2, "Done_2_": 3, "Done_3": 0}


@pytest.mark.parametrize(
    ("unknown", "form"),
    [
        ("9999-12-31", "%Y-%m-%d"),
        ("1900-01-01", "%d/%m/%Y"),
        ("1899-12-30", "%Y-%m-%d %H:%M"),
        ("2099-12-31", "%d%b%Y"),
        ("1927-05-17", "%m/%d/%Y"),
    ],
)
def test_a_date_that_means_unknown_is_pointed_out(read, unknown, form):
    days = [datetime.date.fromisoformat(day) for day in ("1950-03-31", unknown, "2004-02-29")]
    content = column(*(day.strftime(form) for day in days))
    with pytest.warns(jm.JointMIWarning, match=f"'x'.*'{unknown}'"):
        read(content)
    expected = [pd.Timestamp(days[0]), None, pd.Timestamp(days[2])]
    assert values(read(content, missing={"x": [unknown]})) == expected
    assert values(read(content, missing=days[1])) == expected


def test_a_round_date_among_others_is_no_suspect(read):
    assert read(column("1960-01-01", "1962-05-04", "1970-01-01", "1991-07-08"))["x"].count() == 4


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["22:30:00", "0:00:36,0", "NA"], [22.5, 0.01, np.nan]),
        (["12:15 AM", "12:15 pm", "9:30 p.m."], [0.25, 12.25, 21.5]),
        (["125:30:00", "-0:30:00"], [125.5, -0.5]),
        (["1 day, 2:00:00", "0 days 20:00:00", "-1 days +23:00:00"], [26, 20, -1]),
    ],
)
def test_times_become_durations(read, cells, hours):
    np.testing.assert_allclose(read(column(*cells))["x"] / pd.Timedelta(hours=1), hours)


def test_labels_that_would_become_one_number_can_be_kept(read):
    labels = ["3.1", *(f"4.{i}5" for i in range(10_000)), "3.10"]
    with pytest.warns(jm.JointMIWarning, match="'3.1' and '3.10' in 'x'.*text='x'"):
        read(column(*labels))
    assert values(read(column(*labels), text="x")) == labels


def test_sparse_rows_of_data_are_kept(read):
    frame = read("id,a,b\np1,,\np2,1,2\nNA,NA,NA\np4,,")
    assert frame.isna().sum().tolist() == [1, 3, 3]


def test_text_columns_are_kept_as_written(read):
    cells = ["AA", "Aa", "aa", "NA", "007"]
    assert values(read(column(*cells, ""), text="x")) == [*cells, None]


def test_codes_by_column_match_however_a_number_is_written(read):
    frame = read("a;b;c\n-99,0;99;?\n1,5;-99;u\n99;2;v", missing={None: -99, "b": "99", "c": "?"})
    assert frame.isna().to_numpy().tolist() == [[1, 1, 1], [0, 1, 0], [0, 0, 0]]
    assert any("'?' in 'c' is declared missing" in note for note in frame.attrs["jointmi_notes"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (",,\n\n", "is empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,2\n1,2,3\n4,5", "line 3 has 3 cells, but the header has 2"),
        ('a,b\n1,2\n"3,4\n5,6', "line 3 has a quotation mark"),
        ("a,,c\n1,2,3", "column 2 holds '2' in line 2 but has no name"),
        ("x\n1,5\n2,5", "put a row of names"),
        ("a,b\nSète,1\nKöln,2\n".encode() + b"N\xeemes,3", "line 4 is not UTF-8, though the rest"),
        ("город,a\nМосква,1".encode("cp1251"), "does not look Western.*cp1251"),
        (b"\xef\xbb\xbfa,b\nN\xeemes,\xe9", "line 2 is not UTF-8, though the file is said to be"),
        (gzip.compress(b"a,b\n1,2", mtime=0), "compressed"),
        (b"\x89HDF\r\n", "jm.load"),
        ('[{"a": 1, "b": 2}]', "not a table"),
        (bytes(range(256)) * 9, "not text"),
    ],
)
def test_files_that_are_refused(read, content, message):
    with pytest.raises(jm.DataError, match=f"study.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": {"wieght": 9}}, "Did you mean 'weight'"),
        ({"text": "wieght"}, "Did you mean 'weight'"),
        ({"skip": 0}, "at least 1"),
        ({"sheet": "Data"}, "not a workbook"),
        ({"encoding": "ansi-ish"}, "Unknown encoding"),
        ({"decimal": ";"}, "decimal mark"),
        ({"date_format": "%Q"}, "date_format must be"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        read("id,weight\n1,2", **options)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="No such file"):
        jm.read(tmp_path / "absent.csv")
    with pytest.raises(FileNotFoundError, match="Not an ordinary file"):
        jm.read(tmp_path)


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    path = tmp_path / "huge.csv"
    path.write_text("a,b\n1,2\n")
    os.truncate(path, 9 * 10**9)  # sparse, so it takes no room
    with pytest.raises(jm.DataError, match="about 9 GB of memory"):
        jm.read(path)


def test_the_limit_counts_cells_and_distinct_words(read, monkeypatch):
    monkeypatch.setattr("jointmi.files.source.MAX_BYTES", 150_000)
    assert len(read(column(*["p1"] * 1000))) == 1000
    with pytest.raises(jm.DataError, match="GB of memory"):
        read(column(*(f"p{i}" for i in range(1000))))


@pytest.mark.parametrize(
    ("last", "summary"),
    [
        (["Total;111;47,1"], True),
        (["Mean;56;23,55"], True),
        (["Sum;111;", "Mean;55,5;23,6", "Source: registry"], True),
        (["Total;55;30,2"], False),
        (["Total;111;30,2"], False),
    ],
)
def test_a_last_row_is_a_summary_only_if_it_adds_up(read, last, summary):
    content = "\n".join(["surgery;x;bmi", "Partial;50;22,1", "None;61;25", *last])
    with pytest.warns(jm.JointMIWarning) as caught:
        frame = read(content)
    assert frame["bmi"].tolist() == ([22.1, 25] if summary else [22.1, 25, 30.2])
    assert ("as a summary" if summary else "pass skip=4") in str(caught[0].message)
    assert summary or len(read(content, skip=4)) == 2


class TestFarFromEitherEnd:
    """One odd cell counts as much in the middle of a long file as at its start."""

    @pytest.fixture(autouse=True)
    def _small_blocks(self, monkeypatch):
        monkeypatch.setattr("jointmi.files.decoding._BLOCK", 64)
        monkeypatch.setattr("jointmi.files.header_and_body._END_ROWS", 5)
        monkeypatch.setattr("jointmi.files.numerals._FIRST_ROWS", 5)

    @staticmethod
    def around(cell, usual="1"):
        return column(*[usual] * 30, cell, *[usual] * 30)

    @pytest.mark.parametrize(
        ("cell", "usual", "expected"),
        [
            ("2,5", "1", [1, 2.5]),
            ("1.234,5", "0,5", [0.5, 1234.5]),
            ("1.234", "0,5", [0.5, 1234]),
            (".a", "1", [1, None]),
            ("12345678901234567", "1", ["1", "12345678901234567"]),
            ('"a;\n' + "\n" * 70 + 'b"', "c", ["c", "a; b"]),
            ("5'3\"", '"a;b"', ["a;b", "5'3\""]),
        ],
    )
    def test_a_cell_unlike_the_rest(self, read, cell, usual, expected):
        found = values(read(self.around(cell, usual)))
        assert (len(found), found[29:31]) == (61, expected)

    @pytest.mark.parametrize(("cell", "expected"), [("2,000", 2), ("2.000", 2000)])
    def test_a_round_thousand_follows_another_column_with_a_warning(self, read, cell, expected):
        with pytest.warns(jm.JointMIWarning, match="by the decimal mark of 'n'"):
            assert values(read(self.around(cell) + "\n0,5;"))[30] == expected

    @pytest.mark.parametrize(("cell", "usual"), [("?", "2,5"), ("2,5", "?")])
    def test_a_declared_word_is_missing_wherever_it_stands(self, read, cell, usual):
        frame = read(self.around(cell, usual) + "\n61;2,5", missing="?")
        assert set(values(frame)[29:31]) == {2.5, None}
        assert "'?' in 'x' is declared missing" in frame.attrs["jointmi_notes"][0]

    @pytest.mark.parametrize(
        ("cell", "note"),
        [
            ("refused", "first in line 32"),
            ("007", "'007' loses its leading zero"),
            ("1\n7", "more cells than line 33"),
            ("1\n ; ", "left out line 33, as empty"),
            ('"1\n"\n7;TRUE', "first in line 34"),
        ],
    )
    def test_notes_name_the_line(self, read, cell, note):
        with pytest.warns(jm.JointMIWarning, match=note):
            assert values(read(self.around(cell, "1.50")))[0] in (1.5, "1.50")

    @pytest.mark.parametrize(
        ("cell", "message"),
        [
            ("1.234", "line 32, could be 1.234 or 1234"),
            ("1.000", "line 32, could be 1 or 1000"),
            ("1;2", "line 32 has 3 cells"),
            ('"1', "line 32 has a quotation mark"),
            ('"say "no" now"', "line 32 has a quotation mark"),
        ],
    )
    def test_refusals_name_the_line(self, read, cell, message):
        with pytest.raises(jm.DataError, match=message):
            read(self.around(cell))


@pytest.mark.parametrize("content", ['"x"\n"1" 2.5\n"2" NA\n"3" 4', ",x\n0,2.5\n1,\n2,4"])
def test_one_column_with_row_numbers(read, content):
    assert read(content).fillna(0).to_dict("list") == {"x": [2.5, 0, 4]}


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("id,w\n1,61,5\n2,80,2", "R's row names, and 'id' begins with '61'"),
        ("id\tage\n1\t30\tnote\n2\t40\t", "R's row names, and 'id' begins with '30'"),
        ("icd,x\n250.1,1\n038.9,2", "'038.9' loses its leading zero"),
        ("id,x\n1,2\n2,4\nMean,3\nSD,1.41", r"line 5 \('SD'\) is kept as data"),
        ("id,crp,il6\nP1,<0.5,<0.1\nP2,1.2,3\nP3,2.5,4", "pass limits='crp'"),
    ],
)
def test_a_doubtful_reading_is_pointed_out(read, content, note):
    with pytest.warns(jm.JointMIWarning) as caught:
        read(content)
    assert any(re.search(note, str(warning.message)) for warning in caught)


@pytest.mark.parametrize("mark", "\t,; ")
def test_quoted_row_names_leave_no_doubt(read, mark):
    frame = read('"x"_"y"\n"1"_"a \\"b\\""_2\n"2"_"c"_3'.replace("_", mark))
    assert frame.to_dict("list") == {"x": ['a "b"', "c"], "y": [2, 3]}


@pytest.mark.parametrize("mark", " :~")
@pytest.mark.parametrize("title", ["", "Two_visits\n"])
def test_an_unknown_or_uneven_separator_is_named_with_its_remedy(read, mark, title):
    content = (title + "n_x_y\nu_a_1\nv_b\nw_c_3\n").replace("_", mark)
    with pytest.warns(jm.JointMIWarning, match=f"first line 'sep={mark}'"):
        (name,) = read(content)
    assert read(content, text=name).shape[1] == 1
    with pytest.warns(jm.JointMIWarning):  # of the short row
        assert values(read(f"sep={mark}\n{content}", skip=[2] if title else [])) == ["a", "b", "c"]


def test_a_header_that_may_be_a_comment_is_pointed_out(read):
    content = "# made today, by us\nsex,x\nm,a\nf,b"
    with pytest.warns(jm.JointMIWarning, match="comment, pass skip=1"):
        read(content)
    assert values(read(content, skip=1)) == ["a", "b"]
    assert values(read("# visits,x\n1,a")) == values(read("#,x\nP,a")) == ["a"]


def test_one_column_with_row_labels(read):
    with pytest.warns(jm.JointMIWarning, match="labels the rows"):
        assert read(",bmi\nP1,22.5\nP2,24.1")["bmi"].to_dict() == {"P1": 22.5, "P2": 24.1}


@pytest.mark.parametrize(
    ("cell", "form", "expected"),
    [
        ("20200105", "%Y%m%d", "2020-01-05"),
        ("01.2020", "%m.%Y", "2020-01-01"),
        ("2020-01-05 10:00:00+01", None, "2020-01-05 09:00Z"),
    ],
)
def test_dates_in_digits_alone_and_zones_in_hours(read, cell, form, expected):
    frame = read(f"x,n\nNA,202011\n{cell},7", date_format=form)
    assert (frame["x"][1], frame["n"].tolist()) == (pd.Timestamp(expected), [202011, 7])


CELLS = ["", "NA", "0", "7", "-3", "+4", "007", "2.5", "2,5", "1.234", "1,234", "1.000", ".5"]
CELLS += ["0x1F", "-nan", "inf", "9007199254740993", "1_0", "a", " 1", "1 ", '"1"', '"a;b,c"', '""']
CELLS += ['"a""b"', '"a" ', ' "a"', '"a"b', 'a"b', '"a\nb"', "\n", "\t", "１", "1e3", repr(1 / 3)]


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(CELLS), min_size=1, max_size=3).flatmap(
        lambda some: st.lists(st.sampled_from(some), min_size=4, max_size=12)
    ),
    st.sampled_from(",; "),
)
def test_pyarrow_changes_nothing_but_the_speed(tmp_path_factory, cells, separator):
    path = tmp_path_factory.getbasetemp() / "either.csv"
    rows = [("x", "y"), *zip(cells[::2], cells[1::2], strict=False)]
    path.write_text("\n".join(map(separator.join, rows)), encoding="utf-8")

    def outcome():
        with warnings.catch_warnings(action="ignore"):
            try:
                frame = jm.read(path)
            except jm.DataError as error:
                return str(error)
        return frame.to_csv(), frame.dtypes.tolist(), frame.attrs

    with mock.patch("jointmi.files.numerals._FIRST_ROWS", 1):
        quickly = outcome()
    with (
        mock.patch("jointmi.files.delimited._split_regular", return_value=None),
        mock.patch("jointmi.files.numerals.plain_readings", return_value={}),
    ):
        assert outcome() == quickly


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("place", [99_999, 200_000])
@pytest.mark.parametrize(
    ("cell", "number"), [("NA", np.nan), ("nan", np.nan), (".", np.nan), ("1 234", 1234)]
)
def test_one_odd_cell_far_down_a_column_moves_no_other(read, mark, place, cell, number):
    expected = np.arange(200_001) % 1000 + 0.5
    cells = [str(value).replace(".", mark) for value in expected.tolist()]
    cells[7], expected[7] = "", np.nan
    cells[place], expected[place] = cell, number
    np.testing.assert_array_equal(read(column(*cells))["x"], expected)
