"""What the command prints: results on standard output, everything else on standard error."""

import io
import re
import shlex
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from jointmi.cli.inputs import COMPATIBLE_MODELS, MODELS
from jointmi.errors import JointMIError, JointMIWarning, advice_of
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import (
    labelled_notes,
    overview,
)

_KEYWORDS = "missing|text|skip|sheet|encoding|decimal|date_format|limits"
_KEYWORDS += "|transform|thin|matching|penalty|subject|time"
_VALUE = r"""(?:'[^']*'|"[^"]*"|-?\d+(?:\.\d+)?)"""
_ARGUMENT = re.compile(rf"\b({_KEYWORDS})=(?:\{{({_VALUE}): )?\[?({_VALUE}(?:, {_VALUE})*)\]?\}}?")
# Advice writes an option as `name`, a model as jm.Model(...), and a result's member as .member.
_OPTION = re.compile(r"`(exclude|kinds|transform|warmup|thin|censored|applies|by|subject|time)`")
_MODEL = re.compile(rf"\bjm\.(\w+)\(((?:{_VALUE}|[^()]|\((?:[^()]|\([^()]*\))*\))*)\)")
_APPLIES = re.compile(rf"applies=\{{({_VALUE}): \{{({_VALUE}): \[([^]]*)\]\}}\}}")
_MEMBER = re.compile(r"(?<= )\.(convergence\(\)|differences)")
# By code, what the command offers in place of an error's advice.
_ADVICE = {
    "case_coding": "Say which value marks a case: --case {column!r}=VALUE.",
    "subtype_of_controls": "Blank those cells, or declare their code: --missing {column!r}=CODE.",
    "no_groups": "Pass --set and --case, or --cluster.",
    "mixed_cells": "Mend those cells, declare them with --missing, or name it in --exclude.",
}


def explain(error: JointMIError) -> str:
    """Give an error's message, with the command's own advice where it has some."""
    advice = advice_of(error)
    if advice is None:
        return str(error)
    return str(error).replace(advice.text, _ADVICE[advice.code].format(column=advice.column))


def in_flags(message: str) -> str:
    """Translate the Python in a message, so that its advice can be typed at a shell."""
    message = _APPLIES.sub(_as_applies, _MODEL.sub(_as_model, message))
    message = message.replace("limits=True", "--all-limits")
    # A model's description, such as FCS(matching='set'), is no advice.
    parts = re.split(r"(\b[A-Z]\w+\([a-z_]+=[^()]*\))", message)
    parts[::2] = [_ARGUMENT.sub(_as_flag, part) for part in parts[::2]]
    return _MEMBER.sub("the page that --report writes", _OPTION.sub(r"--\1", "".join(parts)))


def _as_model(call: re.Match[str]) -> str:
    name, arguments = call.groups()
    names = {model.__name__: name for name, model in (MODELS | COMPATIBLE_MODELS).items()}
    if name == "impute":
        return "jointmi analyse on the original table, and no --model"
    if name == "Matched" and (subtype := re.search(rf"subtype=({_VALUE})", arguments)):
        return f"--subtype {shlex.quote(subtype[1][1:-1])}"
    if name == "FCS" and re.fullmatch(_VALUE, arguments):
        return f"--model {arguments[1:-1]}"
    plain = name in names and (names[name] in COMPATIBLE_MODELS or not arguments)
    return f"--model {names[name]}" if plain else call[0]


def _as_applies(argument: re.Match[str]) -> str:
    column, question, values = argument.groups()
    words = ",".join(value.strip("'\"") for value in values.split(", "))
    return f"--applies {shlex.quote(f'{column[1:-1]}:{question[1:-1]}={words}')}"


def _as_flag(argument: re.Match[str]) -> str:
    keyword, column, values = argument.groups()
    prefix = f"{column[1:-1]}=" if column else ""
    words = [prefix + (v[1:-1] if v[0] in "'\"" else v) for v in re.findall(_VALUE, values)]
    return " ".join([f"--{keyword.replace('_', '-')}", *map(shlex.quote, words)])


class Console:
    """The two output streams, and the warnings that have been shown."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not suit the terminal's encoding
            sys.stdout.reconfigure(errors="backslashreplace")

    def tell(self, message: str) -> None:
        """Print a message on standard error, clear of any progress bar."""
        tqdm.write(_wrap(f"jointmi: {in_flags(message)}", sys.stderr), file=sys.stderr)

    def show(self, *results: Any) -> None:
        """Print results on standard output."""
        texts = [self._run(r) if isinstance(r, Imputations) else str(r) for r in results]
        for line in in_flags("\n\n".join(texts)).splitlines():
            sentence = line.endswith(".")  # a table's row must stay whole
            print(_wrap(line, sys.stdout) if sentence else line)

    def _run(self, imputations: Imputations) -> str:
        title, facts = overview(imputations)
        on_one_screen = sys.stdout.isatty() and sys.stderr.isatty()
        lines = list(facts.items())
        for label, note in labelled_notes(imputations):
            shown = on_one_screen and note in self._warned
            lines.append((label, "See above." if shown else in_flags(note)))
        lines = list(dict.fromkeys(lines))
        return "\n".join([title, *(_wrap(f"  {k:<8} {v}", sys.stdout, 11) for k, v in lines)])

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """Print each warning once, as a sentence with no source line."""

        def show(message: Any, *_: Any, **__: Any) -> None:
            if str(message) not in self._warned:
                self._warned.add(str(message))
                self.tell(f"warning: {message}")

        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", FutureWarning
            )  # other libraries' notices to programmers
            warnings.simplefilter("always", JointMIWarning)
            warnings.showwarning = show
            yield


def _wrap(text: str, stream: Any, indent: int = 2) -> str:
    """Break a paragraph between words on a terminal; elsewhere it stays one line to search."""
    if not stream.isatty():
        return text
    width = min(shutil.get_terminal_size().columns, 100)
    return textwrap.fill(
        text, width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
