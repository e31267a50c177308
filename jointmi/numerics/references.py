"""Named tuples that compiled code passes as one pointer.

numba passes a tuple by value, every word of every array, and compiles slowly in proportion. A
*reference* has the same attributes, and reads each from memory when it is used.
"""

from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core.typing.templates import AttributeTemplate, builtin_registry
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Tuple = TypeVar("Tuple")

_WORDS = 256  # of room for each tuple; an array takes five, and two for each dimension


class Reference(types.Type):
    """The type of a pointer to a named tuple."""

    def __init__(self, to: Any) -> None:
        self.to = to
        super().__init__(f"{to.instance_class.__name__}Reference")

    @property
    def key(self) -> Any:
        return self.to


def reference_to(value: tuple[Any, ...]) -> Reference:
    """Return the type that `keep` gives for tuples like this."""
    return Reference(numba.typeof(value))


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
    path = [context.get_constant(types.int32, k) for k in (0, reference.to.fields.index(name))]
    value = builder.load(builder.gep(whole, path))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value
