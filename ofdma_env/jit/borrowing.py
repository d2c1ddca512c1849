"""Passing and viewing arrays in kernels without numba's bookkeeping, which would cost more than a slot."""

import copy
import dataclasses
import itertools
import operator
from typing import Any

import numba
from numba.core import cgutils
from numba.experimental import structref
from numba.extending import intrinsic, lower_builtin, type_callable
from numba.np.arrayobj import populate_array

from ofdma_env.jit.kernels import IS_INTERPRETED


def shaped(array: Any, shape: Any) -> Any:
    """`array.reshape(shape)` for a contiguous array. In a kernel it costs nothing, and checks nothing."""
    return array.reshape(shape)


def flat(array: Any) -> Any:
    return array.reshape(-1)


@type_callable(shaped)
def _type_of_shaped(_: Any) -> Any:
    return lambda array, shape: array.copy(ndim=len(shape)) if array.layout == "C" else None


@type_callable(flat)
def _type_of_flat(_: Any) -> Any:
    return lambda array: array.copy(ndim=1) if array.layout == "C" else None


@lower_builtin(shaped, numba.types.Array, numba.types.UniTuple)
@lower_builtin(flat, numba.types.Array)
def _view(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    source = context.make_array(signature.args[0])(context, builder, args[0])
    shape = cgutils.unpack_tuple(builder, args[1]) if len(args) > 1 else [source.nitems]
    strides = list(itertools.accumulate(shape[:0:-1], builder.mul, initial=source.itemsize))[::-1]
    view = context.make_array(signature.return_type)(context, builder)
    return populate_array(view, source.data, shape, strides, source.itemsize, None)._getvalue()


@structref.register
class _HandleType(numba.types.StructRef):
    pass


class Handle(structref.StructRefProxy):
    """A named tuple behind one pointer, so that a call unpacks one argument instead of thirty arrays.

    Kernels read `borrowed(handle.value)`, so that the compiler leaves out all counting of references.
    `owner` is the same tuple, and keeps its arrays alive.
    """

    value: Any
    owner: Any
    # The inherited property runs Python code, and numba would swallow an interrupt that came during it.
    _numba_type_ = property(operator.attrgetter("_type"))


structref.define_proxy(Handle, _HandleType, ["value", "owner"])


@intrinsic
def _borrowed(_: Any, value_type: Any) -> Any:
    def disown(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        if hasattr(kind, "types"):
            for i, member in enumerate(kind.types):
                part = disown(context, builder, member, builder.extract_value(value, i))
                value = builder.insert_value(value, part, i)
        return value

    return value_type(value_type), lambda context, builder, _, args: disown(
        context, builder, value_type, args[0]
    )


# A nested tuple whose arrays count no references. Something else must keep the originals alive.
borrowed: Any = _borrowed

if IS_INTERPRETED:
    Handle = dataclasses.make_dataclass("Handle", ["value", "owner"])  # type: ignore[misc, assignment]
    borrowed = copy.copy
