"""Two tables, saved in every form: each must come back as the clean file does."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jointmi as jm

pytestmark = pytest.mark.filterwarnings("error::jointmi.errors.JointMIWarning")


def endometrial():
    data = jm.datasets.endometrial()
    kinds = dict.fromkeys(data.select_dtypes("category"), object)
    return data.astype(kinds | {"dur": float, "cest": float}).infer_objects()


def continuous():
    rng = np.random.default_rng(1)
    values = rng.normal([70, 0, 25_000], [10, 1e-3, 8_000], (60, 3))
    values[rng.random(values.shape) < 0.2] = np.nan
    data = pd.DataFrame(values, columns=["weight", "slope", "income"])
    data = data.map(lambda value: float(f"{value:.12g}"))  # a workbook keeps 15 digits
    return data.assign(site=np.resize(["Köln", "None", "Sète"], 60), visit=np.arange(60) % 4)


@pytest.fixture(params=[endometrial, continuous], scope="module")
def table(request):
    return request.param()


def lines(table, edit):
    return "\n".join(edit(table.to_csv(index=False).splitlines())) + "\n"


TEXT_FORMS = {
    "clean": lambda t: t.to_csv(index=False),
    "byte-order mark": lambda t: t.to_csv(index=False).encode("utf-8-sig"),
    "UTF-16": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.to_csv(index=False).encode("utf-16-be"),
    "UTF-32": lambda t: t.to_csv(index=False).encode("utf-32"),
    "semicolons": lambda t: t.to_csv(index=False, sep=";"),
    "decimal commas": lambda t: t.to_csv(index=False, sep=";", decimal=","),
    "tabs": lambda t: t.to_csv(index=False, sep="\t"),
    "bars": lambda t: t.to_csv(index=False, sep="|"),
    "declared separator": lambda t: "sep=:\n" + t.to_csv(index=False, sep=":"),
    "all quoted": lambda t: t.to_csv(index=False, quoting=1),
    "padded": lambda t: t.to_csv(index=False).replace(",", " , "),
    "padded quotes": lambda t: t.to_csv(index=False, quoting=1).replace(",", " , "),
    "Windows line ends": lambda t: t.to_csv(index=False, lineterminator="\r\n"),
    "Mac line ends": lambda t: t.to_csv(index=False, lineterminator="\r"),
    "mixed line ends": lambda t: t.to_csv(index=False).replace("\n", "\r\n", 9).rstrip(),
    "trailing separators": lambda t: lines(t, lambda rows: [f"{row},," for row in rows]),
    "empty rows below": lambda t: lines(t, lambda rows: [*rows, ",,,,", "", " "]),
    "padded with zeros": lambda t: t.to_csv(index=False).replace("\n", "\0\n") + "\0\0\x1a",
    "R's write.table, by default": lambda t: t.set_axis((t.index + 1).astype(str)).to_csv(
        sep=" ", index_label=False, quoting=2, na_rep="NA"
    ),
    "pandas' index": lambda t: t.to_csv(),
    "R's write.table": lambda t: t.set_axis(t.index + 1).to_csv(sep="\t", index_label=False),
} | {
    f"missing as {code}": lambda t, code=code: t.to_csv(index=False, na_rep=code)
    for code in ["NA", "N/A", "NaN", ".", "#N/A"]
}
NOTED_FORMS = {
    "lines 1, 3, above the header": lambda rows: ["Study,,,,", "", "# Saved: May, 2024", *rows],
    "line 1, above the header": lambda rows: ["Who,,Measures,,", *rows],
    "lines 4, 5, as empty": lambda rows: [*rows[:3], "", ",,,,", *rows[3:]],
    "line 1, above": lambda rows: ["Study, part 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13", *rows],
    "'Source: registry'), as a footnote": lambda rows: [*rows, "", "Source: registry,,,,"],
}
WRITERS = {
    "xlsx": lambda t, path: t.to_excel(path, index=False),
    "dta": lambda t, path: t.to_stata(path, write_index=False, version=118),
    "old.dta": lambda t, path: t.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda t, path: pyreadstat.write_sav(t, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "parquet": lambda t, path: t.to_parquet(path),
}


def assert_same(found, expected):
    def missing_alike(frame):
        return frame.fillna(dict.fromkeys(frame.select_dtypes(exclude="number"), np.nan))

    pd.testing.assert_frame_equal(missing_alike(found), missing_alike(expected), check_exact=True)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_as_people_save_it(read, table, form):
    assert_same(read(TEXT_FORMS[form](table)), table)


@pytest.mark.parametrize("note", NOTED_FORMS)
def test_lines_around_the_table_are_left_out_with_a_note(read, table, note):
    with pytest.warns(jm.JointMIWarning, match=re.escape(note)):
        found = read(lines(table, NOTED_FORMS[note]))
    assert_same(found, table)
    assert note in found.attrs["jointmi_notes"][0]


@pytest.mark.parametrize("page", ["cp1252", "mac_roman"])
def test_a_western_code_page_is_guessed_and_shown(read, table, page):
    table = table.rename(columns={table.columns[1]: "âge"})
    content = table.to_csv(index=False).encode(page)
    with pytest.warns(jm.JointMIWarning, match=f"as {page}, which gives 'âge' in line 1"):
        assert_same(read(content), table)
    assert_same(read(content, encoding=page), table)


def test_decimal_commas_between_commas_could_be_lists(read, table):
    content = table.to_csv(index=False, decimal=",")
    with pytest.warns(jm.JointMIWarning, match='If they separate a list.*decimal=","'):
        assert_same(read(content), table)
    assert_same(read(content, decimal=","), table)


def test_a_row_of_units_is_refused_until_skipped(read, table):
    content = lines(table, lambda rows: [rows[0], "kg,mm" + "," * (table.shape[1] - 2), *rows[1:]])
    with pytest.raises(jm.DataError, match=r"line 2 has 'kg', 'mm'.*skip=2"):
        read(content)
    assert_same(read(content, skip=2), table)


def test_a_code_is_pointed_out_and_is_missing_only_when_declared(read, table):
    content = table.to_csv(index=False, na_rep="-99")
    with pytest.warns(jm.JointMIWarning, match="holds '?-99'?, kept as data"):
        assert not read(content).isna().any(axis=None)
    assert_same(read(content, missing=-99), table)


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_programs_files(tmp_path, table, suffix):
    path = tmp_path / f"study.{suffix}"
    WRITERS[suffix](table, path)
    assert_same(jm.read(path), table)
    if suffix != "old.dta":  # which has no signature
        assert_same(jm.read(path.rename(tmp_path / "misnamed.csv")), table)
