"""Calling a function from compiled code by its address.

numba compiles a callee again into every caller that names it. Called by address, each regression's
kernel is compiled once, only when it is used, and a sweep is compiled once for all of them.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from jointmi.numerics.jit.crew import compile_together
from jointmi.numerics.jit.references import type_of

Kernel = Callable[..., None]


class Kernels:
    """One kernel, or None, for each regression. All take arguments of the same types."""

    def __init__(self, kernels: Sequence[Kernel | None]) -> None:
        self.kernels = kernels
        self.found: np.ndarray | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        names = [kernel and (kernel.__module__, kernel.__name__) for kernel in self.kernels]
        return _imported, (names,)


def addresses(*wanted: tuple[Kernels, tuple[Any, ...]]) -> list[np.ndarray]:
    """Compile each set for arguments like its own, or of those types, and give the addresses."""
    new = [(one, arguments) for one, arguments in wanted if one.found is None]
    each = iter(addresses_of([(k, arguments) for one, arguments in new for k in one.kernels]))
    for one, _ in new:
        one.found = np.array([next(each) for _ in one.kernels])
    return [cast(np.ndarray, one.found) for one, _ in wanted]


def _imported(names: list[Any]) -> Kernels:
    return Kernels([name and getattr(import_module(name[0]), name[1]) for name in names])


def addresses_of(calls: Sequence[tuple[Any, tuple[Any, ...]]]) -> list[Any]:
    """Compile kernels for arguments like theirs, or of those types. None has the address 0."""
    if numba.config.DISABLE_JIT:
        return [kernel or 0 for kernel, _ in calls]
    jobs = [kernel and (kernel, tuple(map(type_of, arguments))) for kernel, arguments in calls]
    compile_together(list(filter(None, jobs)))
    each = (job and job[0].overloads[job[1]] for job in jobs)
    return [c.library.get_pointer_to_function(c.fndesc.llvm_func_name) if c else 0 for c in each]


def call(address: Any, arguments: tuple[Any, ...]) -> None:
    """Call one of `Kernels.addresses`, with arguments of the types that it was compiled for."""
    address(*arguments)


# These are not inlined overloads, after which numba drops writes to arrays unpacked from a tuple.
@type_callable(call)
def _type_call(context: Any) -> Any:
    return lambda address, arguments: types.none


@lower_builtin(call, types.Integer, types.BaseTuple)
def _lower_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    convention, kinds = context.call_conv, tuple(signature.args[1])
    shape = convention.get_function_type(types.none, kinds)
    function = builder.inttoptr(values[0], shape.as_pointer())
    given = cgutils.unpack_tuple(builder, values[1])
    status, _ = convention.call_function(builder, function, types.none, kinds, given)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return context.get_dummy_value()


@contextmanager
def calling_back(function: Callable[[int, int], None]) -> Iterator[Any]:
    """Give an address at which `call_back` reaches a Python function, taking the GIL for it.

    An exception cannot pass through compiled code. It stops further calls, and is raised on exit.
    """
    raised: list[BaseException] = []

    def guarded(first: int, second: int) -> None:
        try:
            if not raised:
                function(first, second)
        except BaseException as error:
            raised.append(error)

    pointer = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(guarded)
    yield guarded if numba.config.DISABLE_JIT else ctypes.cast(pointer, ctypes.c_void_p).value
    if raised:
        raise raised[0]


def call_back(address: Any, first: int, second: int) -> None:
    """Call the function that `calling_back` was given."""
    address(first, second)


@type_callable(call_back)
def _type_call_back(context: Any) -> Any:
    return lambda address, first, second: types.none


@lower_builtin(call_back, types.int64, types.int64, types.int64)
def _lower_call_back(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    shape = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [values[1].type] * 2)
    builder.call(builder.inttoptr(values[0], shape.as_pointer()), values[1:])
    return context.get_dummy_value()
