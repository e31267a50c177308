"""How kernels are compiled."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import unliteral

from jointmi.numerics.jit.cache import Cache
from jointmi.numerics.jit.interpreting import interpreted
from jointmi.numerics.jit.layouts import check_layouts

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_MOST_INLINED = 250  # lines of LLVM's code


class _Library(JITCodeLibrary):
    """A function's code, on which LLVM's work is not repeated."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._large: dict[Any, None] = {}

    def add_linking_library(self, library: Any) -> None:
        """Set aside a callee that is too large to inline, so that it is not optimised again."""
        if _lines(library) > _MOST_INLINED:
            self._large[library] = None
        else:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        """Leave out numba's passes over each function, which its passes over the whole repeat."""

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for library in self._large:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


@functools.cache
def _lines(library: Any) -> int:
    """Measure the kernels in a library, less their entries from Python."""
    functions = library._get_module_for_linking().functions
    return sum(str(one).count("\n") for one in functions if one.name.startswith("_ZN7jointmi"))


class _Pipeline(Compiler):
    def define_pipelines(self) -> Any:
        check_layouts()
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


OPTIONS = {
    "pipeline_class": _Pipeline,
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
}


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing and returns no array.

    It is cached on disk, and runs without the GIL or checks for division by zero.
    It counts no references to its arguments, which in a hot loop can cost more than the work.
    """
    return _compile(function)


def inner(function: Function) -> Function:
    """Compile a `kernel` that only compiled code may call.

    It has no entry from Python, which for named tuples of arrays is slow to compile.
    """
    return _compile(function, no_cpython_wrapper=True)


def exact_order(function: Function) -> Function:
    """Compile a `kernel` whose sums are not reordered, to be copied into each caller's loop."""
    return _compile(function, fastmath=_FAST_MATH - {"reassoc"}, forceinline=True)


def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it. It may take a kernel as an argument."""
    return _compile(function, inline="always")


def in_python(function: Function) -> Function:
    """Return a compiled function as it was written."""
    return getattr(function, "py_func", function)


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return interpreted(function)
    dispatcher = numba.njit(**OPTIONS | options)(function)
    dispatcher._cache = Cache(function, sorted(options))
    # numba would compile a callee afresh for each constant that it is given.
    find = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: find([*map(unliteral, given)], named)
    return dispatcher


@contextmanager
def while_compiling(
    started: Callable[[Any], Any], ended: Callable[[Any], Any] = lambda kernel: None
) -> Iterator[None]:
    """Call functions with each kernel that has to be compiled, not loaded, inside the block."""

    def tell(function: Callable[[Any], Any], happened: Any) -> None:
        if (dispatcher := happened.data["dispatcher"]).py_func.__module__.startswith("jointmi"):
            function(dispatcher)

    class Listener(event.Listener):
        def on_start(self, happened: Any) -> None:
            tell(started, happened)

        def on_end(self, happened: Any) -> None:
            tell(ended, happened)

    with event.install_listener("numba:compile", Listener()):
        yield
