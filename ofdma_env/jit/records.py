"""Teaches numba to read the words of `tables`, and the functions of `primitives`.

A named tuple stays behind its pointer, as a `Record`. Passed by value, its thirty arrays would be copied
into every call, and compiling that takes longer than all the arithmetic.
"""

import hashlib
import itertools
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from ofdma_env.jit.primitives import SQUARE, call_entry, flat, members, shaped, transpose_square
from ofdma_env.jit.tables import ARRAY, NOTHING, NUMBER, TABLE, WORD_BYTES, Layout, count_words

WORD = ir.IntType(64)
ENTRY = ir.FunctionType(WORD, [WORD.as_pointer()])


class Record(types.Type):
    def __init__(self, layout: Layout) -> None:
        self.fields, self.layouts = layout[1], layout[2:]
        super().__init__("Record_" + hashlib.sha256(repr(layout).encode()).hexdigest()[:16])


@register_model(Record)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Record) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


def type_of(layout: Layout) -> Any:
    if layout[0] == NOTHING:
        return types.none
    if layout[0] == NUMBER:
        return from_dtype(layout[1])
    if layout[0] == ARRAY:
        return types.Array(from_dtype(layout[1]), layout[2], "C", readonly=not layout[3])
    if layout[0] == TABLE:
        return Record(layout[1])
    return Record(layout) if layout[1] else types.Tuple([type_of(member) for member in layout[2:]])


def read_members(context: Any, builder: Any, layouts: Layout, pointer: Any) -> list[Any]:
    starts = itertools.accumulate(map(count_words, layouts), initial=0)
    return [_read(context, builder, one, pointer, at) for one, at in zip(layouts, starts, strict=False)]


def _read(context: Any, builder: Any, layout: Layout, pointer: Any, at: int) -> Any:
    kind, module = type_of(layout), builder.module

    def word(index: int, as_type: Any = WORD) -> Any:
        """No kernel changes a table, so LLVM may read it once, before a loop."""
        value = builder.load(builder.bitcast(place(index), as_type.as_pointer()))
        value.set_metadata("invariant.load", module.add_metadata([]))
        return value

    def place(index: int) -> Any:
        return builder.gep(pointer, [WORD(at + index)], inbounds=True)

    if layout[0] == NOTHING:
        return context.get_dummy_value()
    if layout[0] == NUMBER and layout[2] is not None:
        return WORD(int(layout[2]))
    if layout[0] == NUMBER:
        return context.data_model_manager[kind].from_data(builder, word(0, context.get_data_type(kind)))
    if layout[0] == ARRAY:
        shape = [word(1 + axis) for axis in range(kind.ndim)]
        return _array(context, builder, kind, word(0, context.get_data_type(kind.dtype).as_pointer()), shape)
    if layout[0] == TABLE:
        table = word(0, WORD.as_pointer())
        for promise, size in (("dereferenceable", count_words(layout[1])), ("align", 1)):
            table.set_metadata(promise, module.add_metadata([WORD(size * WORD_BYTES)]))
        return table
    if isinstance(kind, Record):
        return place(0)
    return context.make_tuple(builder, kind, read_members(context, builder, layout[2:], place(0)))


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    item_bytes = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = list(itertools.accumulate(shape[:0:-1], builder.mul, initial=item_bytes))[::-1]
    array = context.make_array(kind)(context, builder)
    return populate_array(array, data, shape, strides, item_bytes, None)._getvalue()


@infer_getattr
class _Members(AttributeTemplate):
    key = Record

    def generic_resolve(self, record: Record, name: str) -> Any:  # type: ignore[override]
        return type_of(record.layouts[record.fields.index(name)]) if name in record.fields else None


@lower_getattr_generic(Record)
def _member(context: Any, builder: Any, record: Record, pointer: Any, name: str) -> Any:
    index = record.fields.index(name)
    return _read(
        context, builder, record.layouts[index], pointer, sum(map(count_words, record.layouts[:index]))
    )


type_callable(members)(lambda _: lambda record: types.Tuple([type_of(one) for one in record.layouts]))
type_callable(shaped)(
    lambda _: lambda array, shape: array.copy(ndim=len(shape)) if array.is_c_contig else None
)
type_callable(flat)(lambda _: lambda array: array.copy(ndim=1) if array.is_c_contig else None)
type_callable(transpose_square)(lambda _: lambda source, corner, target, to: types.none)
type_callable(call_entry)(lambda _: lambda words: types.int64)


@lower_builtin(members, Record)
def _all_members(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = read_members(context, builder, signature.args[0].layouts, arguments[0])
    return context.make_tuple(builder, signature.return_type, values)


@lower_builtin(shaped, types.Array, types.UniTuple)
@lower_builtin(flat, types.Array)
def _view(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    source = context.make_array(signature.args[0])(context, builder, arguments[0])
    shape = cgutils.unpack_tuple(builder, arguments[1]) if len(arguments) > 1 else [source.nitems]
    return _array(context, builder, signature.return_type, source.data, shape)


@lower_builtin(transpose_square, types.Array, types.UniTuple, types.Array, types.UniTuple)
def _transpose(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), SQUARE)

    def line(matrix: int, offset: int) -> Any:
        kind, (row, column) = signature.args[matrix], cgutils.unpack_tuple(builder, arguments[matrix + 1])
        array = context.make_array(kind)(context, builder, arguments[matrix])
        last = [builder.add(row, WORD(offset)), builder.add(column, WORD(SQUARE - 1))]
        end = cgutils.get_item_pointer(
            context, builder, kind, array, last, boundscheck=context.enable_boundscheck
        )
        return builder.bitcast(builder.gep(end, [WORD(1 - SQUARE)]), vector.as_pointer())

    rows = [builder.load(line(0, row), align=1) for row in range(SQUARE)]
    for column in range(SQUARE):
        turned = vector(ir.Undefined)
        for place, row in enumerate(rows):
            turned = builder.insert_element(turned, builder.extract_element(row, WORD(column)), WORD(place))
        builder.store(turned, line(2, column), align=1)
    return context.get_dummy_value()


@lower_builtin(call_entry, types.Array)
def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    entry = builder.inttoptr(builder.load(words), ENTRY.as_pointer())
    return builder.call(entry, [builder.gep(words, [WORD(1)])])
