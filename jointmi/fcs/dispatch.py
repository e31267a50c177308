"""Calling a target's own conditional from compiled code, by its address.

numba compiles a callee again into every caller that names it. Called by address, each conditional
is compiled once, only when it is used, and the sweep is compiled once for all of them.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted, overload

from jointmi.numerics.compiling import OPTIONS

Kernel = Callable[..., None]


class Kernels:
    """One kernel, or None, for each target. All take arguments of the same types."""

    def __init__(self, kernels: Sequence[Kernel | None]) -> None:
        self._kernels = kernels
        self._addresses: np.ndarray | None = None

    def addresses(self, *arguments: Any) -> np.ndarray:
        """Compile the kernels for arguments like these, and say where they are in this process."""
        if self._addresses is None:
            self._addresses = np.array([_address(k, arguments) if k else 0 for k in self._kernels])
        return self._addresses

    def __reduce__(self) -> tuple[Any, ...]:
        names = [kernel and (kernel.__module__, kernel.__name__) for kernel in self._kernels]
        return _imported, (names,)


def _imported(names: list[Any]) -> Kernels:
    return Kernels([name and getattr(import_module(name[0]), name[1]) for name in names])


def _address(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    if not is_jitted(kernel):  # the JIT is off
        return kernel
    signature = tuple(map(numba.typeof, arguments))
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def call(address: Any, arguments: tuple[Any, ...]) -> None:
    """Call one of `Kernels.addresses`, with arguments of the types that it was compiled for."""
    address(*arguments)


@overload(call, jit_options=OPTIONS, strict=False, inline="always")
def _call(address: Any, arguments: Any) -> Kernel:
    return lambda address, arguments: _jump(address, arguments)  # type: ignore[call-arg]


@intrinsic
def _jump(typing: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        shape = convention.get_function_type(types.none, kinds)
        function = builder.inttoptr(values[0], shape.as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(builder, function, types.none, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), generate
