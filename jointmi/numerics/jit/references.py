"""Named tuples that compiled code passes as one pointer.

numba passes a tuple by value, every word of every array, and compiles slowly in proportion. A
*reference* has the same attributes, and reads each from memory when it is used.
"""

import functools
import struct
import zlib
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.cgutils import ir
from numba.core.typing.templates import AttributeTemplate, builtin_registry
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from jointmi.numerics.jit.layouts import check_layouts

Tuple = TypeVar("Tuple")

_WORDS = 256  # of room for each tuple; an array takes five, and two for each dimension


class Reference(types.Type):
    """The type of a pointer to a named tuple."""

    def __init__(self, to: Any) -> None:
        self.to = to
        # Cached code and its symbols go by this name, so it must tell the members' types apart.
        members = zlib.crc32(f"{to.fields}{to}".encode())
        super().__init__(f"{to.instance_class.__name__}Reference{members:08x}")

    @property
    def key(self) -> Any:
        return self.to

    def __hash__(self) -> int:
        return hash(self.name)  # numba would go through every member, each time


def reference_to(value: tuple[Any, ...]) -> Reference:
    """Return the type that `keep` gives for tuples like this."""
    return Reference(numba.typeof(value))


class _Referent:
    """A named tuple laid out in memory from Python. It keeps the tuple's arrays alive."""

    def __init__(self, value: Any) -> None:
        self._value, self._words = value, np.array(words_of(value), np.int64)
        self.address = self._words.ctypes.data
        kinds = [type_of(member) for member in value]
        self._numba_type_ = Reference(types.BaseTuple.from_types(kinds, type(value)))

    def __reduce__(self) -> tuple[Any, ...]:
        return refer, (self._value,)


def type_of(member: Any) -> Any:
    """Return the numba type of a value. A type stands for itself."""
    if isinstance(member, types.Type | _Referent):
        return getattr(member, "_numba_type_", member)
    if type(member) is np.ndarray and member.flags.carray:  # numba takes ten times as long
        return _array_type(member.dtype, member.ndim)
    return numba.typeof(member)


@functools.cache
def _array_type(dtype: np.dtype, dimensions: int) -> Any:
    return numba.typeof(np.empty((1,) * dimensions, dtype))


def refer(value: Tuple) -> Tuple:
    """Return a reference that Python can pass to a kernel."""
    return value if numba.config.DISABLE_JIT else cast(Tuple, _Referent(value))


def words_of(members: Any) -> list[int]:
    """Lay out arrays, numbers and references as numba holds them, in words of 64 bits."""
    check_layouts()
    words: list[int] = []
    for member in members:
        if isinstance(member, np.ndarray):  # the first two words count its owners, in numba's care
            words += [0, 0, member.size, member.itemsize, member.ctypes.data]
            words += [*member.shape, *member.strides]
        elif isinstance(member, np.void):  # a record of an array
            words.append(np.frombuffer(member, np.uint8).ctypes.data)
        elif isinstance(member, float):
            words += struct.unpack("q", struct.pack("d", member))
        elif isinstance(member, _Referent):
            words.append(member.address)
        else:
            assert member is None or numba.typeof(member) == types.int64
            words.append(int(member or 0))
    return words


def room_for(count: int) -> np.ndarray:
    """Return memory in which to keep tuples."""
    return np.empty(count, object) if numba.config.DISABLE_JIT else np.empty((count, _WORDS))


def keep(room: np.ndarray, at: int, value: Tuple) -> Tuple:
    """Put a tuple in its place in `room`, and refer to it.

    Read references only in kernels that are called by address after that, since reads of them may
    be moved ahead of any write.
    """
    room[at] = value
    return value


def kept(room: np.ndarray, at: int, like: Tuple) -> Tuple:
    """Refer to a tuple that was kept. It has the same type as the reference `like`."""
    return room[at]


register_model(Reference)(models.OpaqueModel)


@unbox(Reference)
def _unbox(reference: Reference, referent: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(referent, "address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return NativeValue(pointer)


@type_callable(keep)
def _type_keep(context: Any) -> Any:
    return lambda room, at, value: Reference(value)


@type_callable(kept)
def _type_kept(context: Any) -> Any:
    return lambda room, at, like: like


@lower_builtin(kept, types.Array, types.Integer, Reference)
def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    place = builder.gep(start, [builder.mul(values[1], values[1].type(_WORDS))])
    return builder.bitcast(place, context.get_value_type(signature.return_type))


@lower_builtin(keep, types.Array, types.Integer, types.BaseNamedTuple)
def _keep(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    assert context.get_abi_sizeof(values[2].type) <= 8 * _WORDS
    place = _place(context, builder, signature, values)
    builder.store(values[2], builder.bitcast(place, values[2].type.as_pointer()))
    return place


@builtin_registry.register_attr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return dict(zip(reference.to.fields, reference.to, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _attribute(context: Any, builder: Any, reference: Reference, place: Any, name: str) -> Any:
    whole = builder.bitcast(place, context.get_value_type(reference.to).as_pointer())
    return _load(builder, whole, [0, reference.to.fields.index(name)])


def _load(builder: Any, whole: Any, path: list[int]) -> Any:
    """Read a member word by word: LLVM forgets that a load is invariant when it splits one."""
    place = builder.gep(whole, [ir.IntType(32)(k) for k in path], inbounds=True)
    kind = place.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(place)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = kind(ir.Undefined)
    for k in range(len(kind.elements)):
        value = builder.insert_value(value, _load(builder, whole, [*path, k]), k)
    return value
