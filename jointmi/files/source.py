"""One file being read: the user's options, and the notes made on the way."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jointmi.data.designs import as_labels
from jointmi.errors import DataError, JointMIError, listing, require_columns, require_memory
from jointmi.notes import Note, record

MAX_BYTES = 8e9  # the most memory that reading or writing one file may need


@dataclass
class Source:
    """A path with the options of `read`. `unit` is what its messages call a row.

    `separator` is that of a text file's cells, and `censored` names the columns of limits `made`.
    `limits` holds the columns to split; given `all_limits`, each is added as it is found.
    """

    path: Path
    missing: Any
    text: tuple[Hashable, ...]
    skip: tuple[Any, ...]
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    date_format: str | None
    limits: dict[Hashable, None]
    all_limits: bool = False
    unit: str = "row"
    separator: str = ""
    labels: dict[Hashable, None] = field(default_factory=dict)
    censored: dict[Hashable, tuple[str | None, str | None]] = field(default_factory=dict)
    made: set[Hashable] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)

    def note(
        self, text: str, *, code: str, columns: Iterable[Hashable] = (), warning: bool = True
    ) -> None:
        """Record a choice made for the user; one that they did not ask for also warns."""
        text = f"{self.path.name}: {text}"
        record(self.notes, Note(text, code=code, columns=columns, warning=warning))

    def error(self, text: str) -> DataError:
        """Make an error that names the file."""
        return DataError(f"{self.path.name}: {text}")

    def at(self, lines: Iterable[int]) -> str:
        """Name some lines, or some rows of a sheet."""
        lines = list(lines)
        return f"{self.unit}{'s' * (len(lines) > 1)} {listing(lines)}"

    def holds_limits(self, label: Hashable) -> bool:
        """Say whether a column is one of those made for `limits`."""
        return label in self.made

    def codes(self, label: Hashable) -> tuple[Any, ...]:
        """Return the values that the user declared missing in a column."""
        if self.holds_limits(label):
            return ()
        if not isinstance(self.missing, Mapping):
            return as_labels(self.missing)
        return as_labels(self.missing.get(None)) + as_labels(self.missing.get(label))

    def check_columns(self, labels: Iterable[Hashable]) -> None:
        """Record the file's columns, and refuse options that name any other."""
        self.labels = dict.fromkeys(labels)
        by_column = set(self.missing) - {None} if isinstance(self.missing, Mapping) else ()
        for option, named in (("missing", by_column), ("text", self.text), ("limits", self.limits)):
            require_columns(named, self.labels, f"column in {option}:")

    def require_room(self, needed: float) -> None:
        """Refuse a file that is too large to read."""
        remedy = "Save a file with only the rows and columns that you need."
        require_memory(needed, f"Reading {self.path.name}", remedy, MAX_BYTES)

    @contextmanager
    def opened_as(self, kind: str) -> Iterator[None]:
        """Turn a reader library's failure into an error that names the file."""
        try:
            yield
        except (JointMIError, MemoryError, PermissionError):
            raise
        except Exception as error:  # each library has its own types, and uses built-in ones too
            reason = " ".join(str(error).split())
            raise self.error(
                f"it cannot be read as {kind} ({reason}). It may be damaged, or protected by a "
                "password: open it in the program that made it and save it again."
            ) from error
