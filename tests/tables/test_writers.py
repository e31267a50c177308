import html
import re
import sys
import zipfile

import docx
import openpyxl
import pytest
from pylatexenc.latex2text import LatexNodes2Text

import jointmi as jm
from jointmi.tables import Table, writers
from jointmi.tables.layout import Group, Row, laid_out, width_of

AWKWARD = [
    "<script>",
    "=1+1",
    "$x$",
    "a|b",
    "50%_&",
    "[1] *b* `c`",
    "β ≥ µ², Århus",
    "1. 体重",
    "007",
]
AWKWARD += [r"\input{x}#"]
TEXTS = [*AWKWARD, r"bell\x07 and line"]


@pytest.fixture(scope="module")
def table():
    texts = [*AWKWARD, "bell\a and\r\nline"]
    groups = [Group("", ["N"]), Group("=1+1", ["Estimate (95% CI)", "P"])]
    rows = [Row(text, ["1,200", "-0.50 (-0.90 to -0.10)", "0.020"], True) for text in texts]
    return Table(laid_out("<script>", "a|b", groups, rows, texts))


def saved(table, folder, suffix):
    table.save(path := folder / f"table{suffix}")
    assert list(folder.iterdir()) == [path]
    return path


def test_word(table, tmp_path):
    document = docx.Document(saved(table, tmp_path, ".docx"))
    cells = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert cells[0] == ["", "", "=1+1", "=1+1"]
    assert cells[2:] == [[text, "1,200", "−0.50 (−0.90 to −0.10)", "0.020"] for text in TEXTS]
    assert [paragraph.text for paragraph in document.paragraphs] == ["<script>", *TEXTS]


def test_a_wide_table_turns_the_page(tmp_path):
    groups = [Group(str(k), ["Odds ratio"]) for k in range(7)]
    wide = Table(laid_out("", "", groups, [Row("x", ["1.00 (0.50, 2.00)"] * 7)], []))
    document = docx.Document(saved(wide, tmp_path, ".docx"))
    page, widths = document.sections[0], [column.width for column in document.tables[0].columns]
    assert page.page_height < sum(widths) < page.page_width
    assert "sidewaystable" in writers.latex.environment(wide._layout)


def test_excel_holds_no_formula(table, tmp_path):
    path = saved(table, tmp_path, ".XLSX")
    sheet = openpyxl.load_workbook(path).active
    assert [cell.value for cell in sheet["A"]] == ["<script>", None, "a|b", *TEXTS, *TEXTS]
    assert [(c.value, c.number_format) for c in sheet[4][1::2]] == [
        (1200, "#,##0"),
        (0.02, "#,##0.000"),
    ]
    with zipfile.ZipFile(path) as archive:
        assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")


def test_latex(table, tmp_path):
    source = saved(table, tmp_path, ".tex").read_text("utf-8")
    lines = [line for line in source.splitlines() if line.startswith(r"\quad ")]
    labels = [re.split(r"(?<!\\)&", line) for line in lines]
    assert {len(cells) for cells in labels} == {4}
    assert labels[-2][0] == r"\quad \textbackslash{}input\{x\}\# "
    read = [LatexNodes2Text().latex_to_text(cells[0]).strip() for cells in labels]
    assert [read[k] for k in (1, 2, 4, 5, 7)] == [TEXTS[k] for k in (1, 2, 4, 5, 7)]
    assert labels[6][0].isascii()
    assert "XeLaTeX" in source


def test_a_long_table_runs_over_pages_and_latex_numbers_it():
    rows = [Row(str(k), ["1"]) for k in range(60)]
    source = writers.latex.environment(laid_out("Table 2. Risk", "", [Group("", ["N"])], rows, []))
    assert r"\begin{longtable}" in source
    assert r"\caption{Risk}" in source


def test_html(table, tmp_path):
    page = saved(table, tmp_path, ".html").read_text("utf-8")
    assert table._repr_html_() in page
    assert "<script" not in page
    assert list(map(html.unescape, re.findall(r'scope="row"[^>]*>([^<]*)<', page))) == TEXTS


def test_markdown(table, tmp_path):
    text = saved(table, tmp_path, ".md").read_text("utf-8")
    grid = [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|")]
    assert {len(cells) for cells in grid} == {4}
    labels = [cells[0].strip() for cells in grid[2:]]
    assert not any(re.search(r"[<$]|(?<!\\)[*_`\[]", label) for label in labels)
    assert [html.unescape(re.sub(r"\\(.)", r"\1", label)).strip() for label in labels] == TEXTS
    assert "\n1\\. 体重\n" in text


def test_a_terminal_s_columns_line_up(table):
    assert len({width_of(line) for line in str(table).splitlines() if "0.020" in line}) == 1
    assert "\a" not in str(table)


@pytest.mark.parametrize(
    ("suffix", "module"),
    [(".docx", "docx"), (".xlsx", "openpyxl"), (".tex", "pylatexenc.latexencode")],
)
def test_a_missing_library_is_named_and_the_old_file_kept(
    table, tmp_path, monkeypatch, suffix, module
):
    (path := tmp_path / f"table{suffix}").write_text("old")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(jm.JointMIError, match="'tables' extra"):
        table.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_unknown_format_is_refused(table, tmp_path):
    with pytest.raises(jm.SpecificationError, match=r"'\.docx', '\.xlsx'"):
        table.save(tmp_path / "table.pdf")
