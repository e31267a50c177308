"""The check that numba's private parts are as this package takes them to be.

A change in them would give wrong numbers or a crash, and no error. pip keeps to the versions that
were tested, but numba can be upgraded afterwards.
"""

import functools
from contextlib import suppress

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from jointmi.errors import JointMIError

_ARRAY = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_LIBRARY = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")


@functools.cache
def check_layouts() -> None:
    """Refuse a numba that holds arrays, passes arguments or links code in another way."""
    with suppress(AttributeError, TypeError):
        if _as_expected():
            return
    raise JointMIError(
        f"numba {numba.__version__} lays out compiled code in a way that this version of jointmi "
        "does not know, so results could be wrong. Install jointmi again, which brings a numba "
        "that it was tested with, or upgrade jointmi."
    )


def _as_expected() -> bool:
    context, matrix = cpu_target.target_context, types.float64[:, ::1]
    record = types.Record.make_c_struct([("first", types.int64), ("second", types.int64)])
    members, words = (matrix, record, types.int64), 9 + 1 + 1
    # The first two arguments are for the result and for an exception.
    passed = context.call_conv.get_function_type(types.none, members).args[2:]
    held = context.get_value_type(types.Tuple(members))
    return (
        tuple(context.data_model_manager[matrix]._fields) == _ARRAY
        and list(map(context.get_abi_sizeof, passed)) == [8] * words
        and context.get_abi_sizeof(held) == 8 * words
        and all(hasattr(JITCodeLibrary, name) for name in _LIBRARY)
    )
