"""Text files: from bytes to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from contextlib import suppress

import pandas as pd

from jointmi.files.cells import convert
from jointmi.files.header_and_body import Row, find_table
from jointmi.files.source import Source

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),  # the first begins with UTF-16's
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_SEPARATORS = "\t;|,"  # a tie goes to the first, as the least likely to occur inside cells
_SAMPLE_LINES = 200
_MEMORY_PER_BYTE = 16


def read_delimited(source: Source) -> pd.DataFrame:
    """Read text whose cells are separated by commas, semicolons, tabs, bars or spaces."""
    source.require_room(_MEMORY_PER_BYTE * source.path.stat().st_size)
    lines = io.StringIO(_decode(source), newline=None).readlines()
    for number in source.skip:
        lines[number - 1 : number] = ["\n"]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _find_separator(lines, source)
    rows = _split(lines, separator, source)
    del lines
    return convert(find_table(rows, source), source, comma_separated=separator == ",")


def _decode(source: Source) -> str:
    content = source.path.read_bytes()
    marked = [name for name, marks in _BYTE_ORDER_MARKS.items() if content.startswith(marks)]
    encoding = marked[0] if marked else source.encoding or _unmarked_encoding(content[:400])
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", content[:2000].decode(encoding, "ignore"))) > 20:
        raise source.error("it is not text, nor any other format that jointmi reads.")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise source.error(_undecodable(error, encoding)) from None
    return text.replace("\0", "").rstrip("\x1a")  # padding, and the end-of-file mark of DOS


def _unmarked_encoding(start: bytes) -> str:
    """Tell UTF-16 by the zero in every other byte."""
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > len(high) / 2:
            return encoding
    return "utf-8"


def _undecodable(error: UnicodeDecodeError, encoding: str) -> str:
    content = error.object
    if not encoding.startswith("utf-8"):
        return f"it is not valid {encoding} at byte {error.start}. Check the encoding."
    line = len(content[: error.start + 1].splitlines())
    wide = re.findall(r"[^\x00-\x7f]", content.decode("utf-8", "replace"))
    mostly_valid = wide.count("\ufffd") <= len(wide) / 2
    start = max(content.rfind(end, 0, error.start) for end in b'\r\n\t,;"') + 1
    cell = re.split(rb'[\r\n\t,;"]', content[max(start, error.start - 30) :][:60])[0]
    if mostly_valid:
        shown = cell.decode("utf-8", "replace")
        return f"line {line} is not UTF-8, though the rest is. Retype {shown!r}."
    return (
        f"line {line} is not UTF-8, and the file does not say what it is. If "
        f'{cell.decode("cp1252", "replace")!r} reads right, pass encoding="cp1252"; otherwise name '
        "its code page, such as cp1250, cp1251, cp932 or mac_roman."
    )


def _find_separator(lines: list[str], source: Source) -> str:
    """Choose the separator that cuts the most lines into one same number of cells."""
    sample = list(itertools.islice(filter(str.strip, lines), _SAMPLE_LINES))

    def agreement(separator: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):  # `_split` reports it, with its line
            for cells in csv.reader(sample, delimiter=separator, skipinitialspace=True):
                widths[len(cells)] += len(cells) > 1
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    if agreement(best) < len(sample) / 2 and agreement(" ") == len(sample):
        source.note("cells are taken to be separated by spaces.", code="read_spaces")
        return " "
    return best if agreement(best) else ","


def _split(lines: list[str], separator: str, source: Source) -> list[Row]:
    padding = re.compile(f'" +(?={re.escape(separator)}|$)')
    unpadded = (padding.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise source.error(
            f"line {line} has a quotation mark that is not closed, or is not doubled inside its "
            f"cell ({error}). Mend that line."
        ) from None
    return rows
