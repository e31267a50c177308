"""From the bytes of a text file to its lines, a block at a time."""

import codecs
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from jointmi.files.source import Source

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),  # the first begins with UTF-16's
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_WESTERN = ("cp1252", "mac_roman")  # a tie goes to the first
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0-\xffŒœ€‘’“”–—…•™]")
_BLOCK = 2**19


def blocks(path: Path, encoding: str, skip: Collection[int]) -> Iterator[str]:
    """Yield runs of whole lines, emptying those whose numbers are in `skip`."""
    first, blank = 1, set(skip)
    with path.open(encoding=encoding) as file:
        while text := file.read(_BLOCK) + file.readline():
            text = text.replace("\0", "").rstrip("\x1a")  # padding, and DOS's end-of-file mark
            text += "" if text.endswith("\n") else "\n"
            if first <= max(blank, default=0):
                lines = enumerate(text.split("\n")[:-1], first)
                text = "".join("\n" if number in blank else f"{line}\n" for number, line in lines)
                first += text.count("\n")
            yield text


def find_encoding(source: Source) -> str:
    """Return the encoding that is marked or given, or else UTF-8."""
    with source.path.open("rb") as file:
        start = file.read(2000)
    marked = [name for name, marks in _BYTE_ORDER_MARKS.items() if start.startswith(marks)]
    encoding = marked[0] if marked else source.encoding or _unmarked_encoding(start[:400])
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", start.decode(encoding, "ignore"))) > 20:
        raise source.error("it is not text, nor any other format that jointmi reads.")
    return codecs.lookup(encoding).name


def _unmarked_encoding(start: bytes) -> str:
    """Tell UTF-16 by the zero in every other byte."""
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > len(high) / 2:
            return encoding
    return "utf-8"


def cells_beyond_ascii(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield each cell of a text file that is not ASCII, after the line that it is in."""
    with path.open(encoding="latin-1") as file:  # which gives each byte as it is
        for number, line in enumerate(file, 1):
            for cell in () if line.isascii() else re.split(r'[\n\t,;"|]', line):
                if not cell.isascii():
                    yield f"line {number}", cell.encode("latin-1")


def guess_code_page(found: Iterator[tuple[str, bytes]], failed: str, source: Source) -> str:
    """Choose a Western code page, with a warning, for cells that an encoding `failed` to read."""
    if not failed.startswith("utf-8"):
        raise source.error(f"it is not valid {failed}. Check the encoding.")
    before, (place, cell) = next((i, at) for i, at in enumerate(found) if not is_utf8(at[1]))
    cells = [cell, *(other for _, other in itertools.islice(found, 1000))]
    mostly_valid = before + sum(map(is_utf8, cells)) >= (before + len(cells)) / 2
    if mostly_valid or source.encoding or failed != "utf-8":
        shown = cell[:60].decode("utf-8", "replace")
        rest = "the rest is" if mostly_valid else "the file is said to be"
        raise source.error(f"{place} is not UTF-8, though {rest}. Retype {shown!r}.")
    sample = b" ".join(cells)
    page = min(_WESTERN, key=lambda p: len(_NOT_WESTERN.findall(sample.decode(p, "replace"))))
    shown = cell[:60].decode(page, "replace")
    others = "name its code page, as in encoding='cp1250'; others are cp1251, cp850 and cp932"
    # Western words have an accent here and there; those of other scripts have little else.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if sum(run for run in runs if run > 2) > sum(runs) / 2:
        raise source.error(
            f"{place} is not UTF-8, and does not look Western ({shown!r}). Please {others}."
        )
    source.note(
        f"it is not UTF-8, so it is read as {page}, which gives {shown!r} in {place}. If that "
        f"is right, pass encoding={page!r}. If not, {others}.",
        code="read_code_page",
    )
    return page


def is_utf8(cell: bytes) -> bool:
    """Say whether some bytes are valid UTF-8."""
    return cell.decode("utf-8", "ignore").encode() == cell
