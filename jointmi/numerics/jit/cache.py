"""Machine code on disk, in folders that many processes and machines may share.

numba's own cache numbers its files through an index, so two processes can cross their entries.
Here each entry is one file, which is named after its key and begins with a digest of key and code.
"""

import functools
import hashlib
import inspect
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

_PACKAGE = Path(__file__).parents[2]
_CONSTANTS = re.compile(r"^from jointmi\.([\w.]+) import (?:\([^)]*|.*)\b[A-Z_]{2,}\b", re.M)
_VERSIONS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
_DIGITS = 16  # of a digest, which keeps paths short enough for Windows


class Cache(NullCache):
    """One kernel's entries. What cannot be read is compiled, and what cannot be written is lost."""

    def __init__(self, function: Callable[..., Any], options: list[str]) -> None:
        source = Path(inspect.getfile(function))
        home = next((up for up in source.parents if up.parent == _PACKAGE), source.parent)
        own = numba.config.CACHE_DIR or _PACKAGE / "__pycache__"
        self._folders = [
            Path(root, _fingerprint(home)).absolute()
            for root in (own, user_cache_dir("jointmi", False))
        ]
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        self._name = _digest(repr((place, options)).encode(), source.read_bytes(), dumps(closure))

    @property
    def cache_path(self) -> Path | None:
        """The folder to which entries are written, if there is one."""
        return next((folder / self._name for folder in self._folders if _writable(folder)), None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Look in each folder up to the first that can be written. None is a miss."""
        context.refresh()
        key = self._key(signature, context.codegen())
        for folder in self._folders:
            with suppress(Exception):
                entry = (folder / self._name / _digest(key)).read_bytes()
                if entry[:_DIGITS].decode() == _digest(key, entry[_DIGITS:]):
                    saved_for, code = pickle.loads(entry[_DIGITS:])
                    if saved_for == signature:  # the key has only the names of types
                        return CompileResult._rebuild(context, *code)
            if _writable(folder):
                break
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write an entry whole or not at all, unless its code holds this process's addresses."""
        if compiled.library.has_dynamic_globals or not (folder := self.cache_path):
            return
        key, draft = self._key(signature, compiled.codegen), folder / _unused_name()
        with suppress(Exception):
            body = dumps((signature, compiled._reduce()))
            folder.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(_digest(key, body).encode() + body)
                os.replace(draft, folder / _digest(key))
            finally:
                draft.unlink(missing_ok=True)

    def _key(self, signature: Any, codegen: Any) -> bytes:
        """Name all that decides the code, down to the processor's features."""
        settings = numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.USING_SVML
        return repr((self._name, signature, codegen.magic_tuple(), _VERSIONS, settings)).encode()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:_DIGITS]


def _unused_name() -> str:
    return f"{uuid.uuid4().hex[:12]}.tmp"


@functools.cache
def _writable(folder: Path) -> bool:
    """Try once to make a file. On Windows, `tempfile` would try for ever in a read-only folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / _unused_name()).touch()
        probe.unlink()
    except OSError:
        return False
    return True


@functools.cache
def _fingerprint(package: Path) -> str:
    """Name the sources that a package's kernels can reach: kernels, and the constants they use."""
    sources: set[Path] = set()
    for path in {*package.rglob("*.py"), *(_PACKAGE / "numerics").rglob("*.py")}:
        text = path.read_text(encoding="utf-8")
        if "numerics.jit.compiling import" in text or "import numba" in text:
            imported = (module.replace(".", "/") for module in _CONSTANTS.findall(text))
            sources |= {path, *(_PACKAGE / f"{module}.py" for module in imported)}
    return f"compiled-{_digest(*map(Path.read_bytes, sorted(filter(Path.is_file, sources))))}"
