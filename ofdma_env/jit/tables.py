"""Values as kernels get them: 64-bit words behind one pointer, and a layout that says what they mean.

A number is one word. An array is its address and its shape, a tuple its members in turn, and a `Table`
its address. A kernel is compiled for the layout of its arguments, so it never meets another type.
"""

import array
import itertools
from ctypes import addressof, c_int64, create_string_buffer
from typing import Any

import numpy as np

Layout = tuple[Any, ...]  # one of the five kinds below, and then its details
NOTHING, NUMBER, ARRAY, TUPLE, TABLE = "nothing", "number", "array", "tuple", "table"
WORD_BYTES, _INT64 = 8, np.dtype(np.int64)
# An array's object starts with the address of its data, as every C extension relies on. NumPy's own way
# to that address takes ten times as long, which is a tenth of a large cell's step.
_word_at, _DATA = c_int64.from_address, object.__basicsize__


class Constant(int):
    """A number that is part of the layout, so that a kernel is compiled for its value."""


class Table:
    """A named tuple that is packed once, and keeps its arrays alive. Its members are its attributes.

    A member can be assigned a value of the same layout. Tables share arrays by holding one another.
    """

    def __init__(self, value: Any) -> None:
        layouts, parts = zip(*map(packed, value), strict=True)
        spans = itertools.starmap(slice, itertools.pairwise(itertools.accumulate(map(len, parts), initial=0)))
        vars(self).update(value._asdict(), _kind=type(value), _lent=value._asdict())
        vars(self)["_layout"] = TABLE, (TUPLE, value._fields, *layouts)
        vars(self)["_places"] = dict(zip(value._fields, zip(layouts, spans, strict=True), strict=True))
        vars(self)["_buffer"] = create_string_buffer(b"".join(parts))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"This table has no member {name}.")

    def __setattr__(self, name: str, value: Any) -> None:
        (layout, words), (old_layout, place) = packed(value), self._places[name]
        if layout != old_layout:
            raise TypeError(f"{name} has the layout {old_layout}, and cannot take {layout}.")
        self._lent[name] = self._lent[name], value  # wherever an interrupt strikes, the words stay valid
        memoryview(self._buffer).cast("B")[place] = words
        self._lent[name] = vars(self)[name] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._kind._make(getattr(self, name) for name in self._places),)


def address_of(values: np.ndarray) -> int:
    return _word_at(id(values) + _DATA).value


def packed(value: Any) -> tuple[Layout, bytes]:
    words: list[int] = []
    return _add_words((value,), words)[0], array.array("q", words).tobytes()


def _add_words(values: tuple[Any, ...], words: list[int]) -> list[Layout]:
    """Returns their layouts. It runs several times for each block of slots, so it makes few calls."""
    layouts: list[Layout] = []
    for value in values:
        if isinstance(value, np.ndarray):
            is_usual = value.flags.carray  # contiguous, aligned and writable
            if not (is_usual or (value.flags.c_contiguous and value.flags.aligned)):
                raise TypeError("A kernel takes only arrays that are aligned and contiguous in C's order.")
            words.append(address_of(value))
            words += value.shape
            layouts.append((ARRAY, value.dtype, value.ndim, is_usual))
        elif type(value) is int:  # the commonest number, without NumPy's delay
            words.append(value)
            layouts.append((NUMBER, _INT64, None))
        elif isinstance(value, tuple):
            layouts.append((TUPLE, getattr(value, "_fields", None), *_add_words(value, words)))
        elif isinstance(value, Table):
            words.append(addressof(value._buffer))
            layouts.append(value._layout)
        elif value is None:
            layouts.append((NOTHING,))
        elif (number := np.asarray(value)).ndim == 0 and number.dtype.kind in "biuf":
            words.append(int.from_bytes(number.tobytes(), "little", signed=True))
            layouts.append((NUMBER, number.dtype, value if type(value) is Constant else None))
        else:
            raise TypeError(f"A kernel cannot take {value!r:.80}.")
    return layouts


def count_words(layout: Layout) -> int:
    if layout[0] == TUPLE:
        return sum(map(count_words, layout[2:]))
    return 1 + layout[2] if layout[0] == ARRAY else int(layout[0] != NOTHING)


def _restored(value: Any) -> Table:
    return Table(_writable(value))


def _writable(value: Any) -> Any:
    """Ray and joblib hand over read-only arrays."""
    if isinstance(value, np.ndarray):
        return np.require(value, requirements=["C", "A", "W"])
    return value._make(map(_writable, value)) if hasattr(value, "_make") else value
