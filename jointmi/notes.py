"""Notes: what jointmi chose or doubts, as text that code can tell apart without reading it."""

import inspect
import os
import re
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from jointmi.errors import JointMIWarning, listing

UNKNOWN = "unknown"
_WITHHELD = ContextVar("withheld", default=False)
_COLLECTED: ContextVar["Given | None"] = ContextVar("collected", default=None)
_MOST_ALIKE = 10  # notes that differ only in their column; more are one note
_FIGURE = re.compile(r"(?<![\w.])-?\d[\d,.]*(?:e[-+]?\d+)?")


class Note(str):
    """A sentence for the user. Its wording may change between releases; its code does not.

    Attributes
    ----------
    code : str
        What sort of thing is said. The manual lists the codes.
    columns : tuple
        Labels of the columns that it is about, the main one first.
    warning : bool
        Whether it could change conclusions.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], seed=1)
    >>> [note.code for note in imp.notes[:2]]
    ['default_model', 'default_m']
    """

    code: str
    columns: tuple[Hashable, ...]
    warning: bool

    def __new__(
        cls,
        text: str,
        *,
        code: str = UNKNOWN,
        columns: Iterable[Hashable] = (),
        warning: bool = False,
    ) -> "Note":
        note = super().__new__(cls, text)
        note.code, note.columns, note.warning = code, tuple(columns), bool(warning)
        return note

    def __deepcopy__(self, memo: Any) -> "Note":
        return self  # pandas copies a frame's `attrs` whenever a column is taken


Given = list[tuple[Note, type[JointMIWarning]]]


def as_note(text: str) -> Note:
    """Return a note as it is, and other text as a note of unknown code."""
    return text if isinstance(text, Note) else Note(text)


def reworded(note: Note, text: str) -> Note:
    """Return the same note in other words."""
    return Note(text, code=note.code, columns=note.columns, warning=note.warning)


def dump_note(note: Note) -> dict[str, Any]:
    """Return the arguments that make a note again."""
    return {"text": str(note), "code": note.code, "columns": note.columns, "warning": note.warning}


def warn(note: Note, category: type[JointMIWarning] = JointMIWarning) -> None:
    """Give a note as a warning that points at the first caller outside jointmi."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append((note, category))
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    given = Note(note, code=note.code, columns=note.columns, warning=True)
    warnings.warn(category(given), stacklevel=level)


def record(notes: list[Note], note: Note, category: type[JointMIWarning] = JointMIWarning) -> None:
    """Add a note to a list, and give it now if it is a warning."""
    notes.append(note)
    if note.warning and not _WITHHELD.get():
        warn(note, category)


@contextmanager
def withheld() -> Iterator[None]:
    """Let `record` give no warning inside a block, on this thread alone."""
    token = _WITHHELD.set(True)
    try:
        yield
    finally:
        _WITHHELD.reset(token)


@contextmanager
def collecting() -> Iterator[Given]:
    """Put the warnings of a block, on this thread alone, in a list instead of giving them."""
    given: Given = []
    token = _COLLECTED.set(given)
    try:
        yield given
    finally:
        _COLLECTED.reset(token)


@contextmanager
def gathering() -> Iterator[None]:
    """Give a block's warnings at its end, `condensed`."""
    try:
        with collecting() as given:
            yield
    finally:
        categories = {note.code: category for note, category in given}
        for note in condensed([note for note, _ in given]):
            warn(note, categories[note.code])


def condensed(notes: Sequence[Note]) -> list[Note]:
    """Make one note of many that say the same of different columns, in the place of the first."""
    alike: dict[Any, list[int]] = {}
    for j, note in enumerate(notes):
        if note.columns:
            alike.setdefault(_form(note), []).append(j)
    kept = dict(enumerate(notes))
    for places in alike.values():
        subjects = [notes[j].columns[0] for j in places]
        if len(set(subjects)) > _MOST_ALIKE:
            kept[places[0]] = likewise([kept.pop(j) for j in places], subjects)
    return [kept[j] for j in sorted(kept)]


def likewise(notes: Sequence[Note], subjects: Sequence[Hashable]) -> Note:
    """Give the first note's words, and name the other `subjects` of which such a note is said."""
    first, others = notes[0], list(dict.fromkeys(subjects))[1:]
    text = f"{first} Likewise for {listing(others)}." if others else first
    columns = dict.fromkeys([*subjects, *(label for note in notes for label in note.columns)])
    return Note(text, code=first.code, columns=columns, warning=first.warning)


def _form(note: Note) -> tuple[str, bool, str, str]:
    """Return what a note says around its main column's name, and without that column's figures."""
    label = note.columns[0]
    name = repr(str(label))[:-1] if isinstance(label, str) else str(label)  # open, for x_below
    before, _, after = note.partition(name)
    after = after.replace(name, "'")
    return note.code, note.warning, before, after if note.columns[1:] else _FIGURE.sub("", after)


def note_of(warning: Warning | str) -> Note:
    """Return the note that a caught warning carries; another package's has an unknown code."""
    text = warning.args[0] if isinstance(warning, JointMIWarning) and warning.args else warning
    return text if isinstance(text, Note) else Note(str(warning), warning=True)
