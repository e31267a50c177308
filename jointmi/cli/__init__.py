"""The ``jointmi`` command."""

import os
import sys
from collections.abc import Sequence

from jointmi.cli.arguments import parse
from jointmi.cli.console import Console, explain
from jointmi.errors import JointMIError
from jointmi.sampling.progress import announce_compilation

# A shell reports death by a signal as 128 plus its number.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    console = Console()
    try:
        status = _run(arguments, console)
        sys.stdout.flush()
    except KeyboardInterrupt:
        console.tell("interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        console.tell(f"error: {_explain(error)}")
        return 1
    return status


def _run(arguments: Sequence[str] | None, console: Console) -> int:
    try:
        options = parse(arguments)
    except SystemExit as stop:  # after help, or a mistake in the flags
        return int(stop.code or 0)
    with console.showing_warnings(), announce_compilation():
        options.run(options, console)
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, JointMIError):
        return " ".join([explain(error), *getattr(error, "__notes__", ())])
    if isinstance(error, OSError):
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer columns or a smaller -m."
    return (
        f"jointmi failed unexpectedly ({type(error).__name__}: {error}). Please report this, "
        "with the traceback that PYTHONDEVMODE=1 shows."
    )
