"""Notes: what jointmi chose or doubts, as text that code can tell apart without reading it."""

import inspect
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from jointmi.errors import JointMIWarning

UNKNOWN = "unknown"
_WITHHELD = ContextVar("withheld", default=False)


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


def note_of(warning: Warning | str) -> Note:
    """Return the note that a caught warning carries; another package's has an unknown code."""
    text = warning.args[0] if isinstance(warning, JointMIWarning) and warning.args else warning
    return text if isinstance(text, Note) else Note(str(warning), warning=True)
