"""The ``jointmi`` command. This module loads before the rest, so it imports nothing slow."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jointmi.errors import JointMIError

if TYPE_CHECKING:
    from jointmi.cli.console import Console

# A shell reports death by a signal as 128 plus its number.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_OBJECTS_PER_COLLECTION = 200_000


def _guard_start_up() -> None:
    """If this process is the command, let Ctrl-C end it quietly until `main` can take over.

    An exception would not do: the launcher is still importing, and libraries swallow or reword it.
    Garbage is also sought less often, and not at exit: imports and compiling make many objects.
    """
    launcher = Path(getattr(sys.modules.get("__main__"), "__file__", None) or "")
    ours = launcher.name == "jointmi" or launcher.parent.name == "jointmi.exe"
    if ours:
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
    if ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop)


def _stop(*_: object) -> None:
    os.write(2, b"jointmi: interrupted.\n")
    os._exit(_INTERRUPTED)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    from jointmi.cli.console import Console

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


def _run(arguments: Sequence[str] | None, console: "Console") -> int:
    from jointmi.cli.arguments import parse
    from jointmi.sampling.progress import announce_compilation

    if signal.getsignal(signal.SIGINT) is _stop:  # from here on, there may be files to clear away
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        options = parse(arguments)
    except SystemExit as stop:  # after help, or a mistake in the flags
        return int(stop.code or 0)
    with console.showing_warnings(), announce_compilation():
        options.run(options, console)
    return 0


def _explain(error: Exception) -> str:
    from jointmi.cli.console import explain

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


_guard_start_up()
