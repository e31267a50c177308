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


class _Referent:
    """A named tuple laid out in memory from Python. It keeps the tuple's arrays alive."""

    def __init__(self, value: Any) -> None:
        self._value, self._members = value, list(map(_as_member, value))
        self._words = np.array(words_of(self._members), np.int64)
        self.address = self._words.ctypes.data

    @functools.cached_property
    def _numba_type_(self) -> Reference:
        kinds = list(map(type_of, self._members))
        return Reference(types.BaseTuple.from_types(kinds, type(self._value)))

    def __reduce__(self) -> tuple[Any, ...]:
        return refer, (self._value,)


def _as_member(member: Any) -> Any:
    if isinstance(member, list):
        return np.array([one.address for one in member], np.int64)
    return _Referent(member) if isinstance(member, tuple) else member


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
    """Return a reference that Python can pass to a kernel.

    A member that is a named tuple is referred to in turn. One that is a list of references, which
    must have one type, becomes an array of addresses for `referent`.
    """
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
            assert member is None or type(member) in (int, np.int64)
            words.append(int(member or 0))
    return words


def referent(address: Any, like: Tuple) -> Tuple:
    """Return the reference at an address from a list. It has the same type as `like`."""
    return address


register_model(Reference)(models.OpaqueModel)


@unbox(Reference)
def _unbox(reference: Reference, referent: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(referent, "address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return NativeValue(pointer)


@type_callable(referent)
def _type_referent(context: Any) -> Any:
    return lambda address, like: like


@lower_builtin(referent, types.Integer, Reference)
def _lower_referent(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.inttoptr(values[0], context.get_value_type(signature.return_type))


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
