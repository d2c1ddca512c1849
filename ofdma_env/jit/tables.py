"""Values as kernels get them: 64-bit words behind one pointer, and a layout that says what they mean.

A number is one word. An array is its address and its shape, a tuple its members in turn, and a `Table`
its address. A kernel is compiled for the layout of its arguments, so it never meets another type.
"""

import ctypes
import struct
from typing import Any

import numpy as np

Layout = tuple[Any, ...]  # one of the five kinds below, and then its details
NOTHING, NUMBER, ARRAY, TUPLE, TABLE = "nothing", "number", "array", "tuple", "table"
WORD_BYTES = 8
_PYTHON_NUMBERS = {bool: ("bool", "q"), int: ("int64", "q"), float: ("float64", "d")}


class Table:
    """A named tuple that is packed once, and keeps its arrays alive. Its members are its attributes.

    A member can be assigned a value of the same layout. Tables share arrays by holding one another.
    """

    def __init__(self, value: Any) -> None:
        parts = [packed(member) for member in value]
        ends = np.cumsum([len(words) for _, words in parts]).tolist()
        buffer = ctypes.create_string_buffer(b"".join(words for _, words in parts))
        vars(self).update(
            value._asdict(),
            _kind=type(value),
            _layout=(TABLE, (TUPLE, value._fields, *(layout for layout, _ in parts))),
            _places={
                name: (layout, slice(end - len(words), end))
                for name, (layout, words), end in zip(value._fields, parts, ends, strict=True)
            },
            _buffer=buffer,
            _lent=value._asdict(),
        )

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"This table has no member {name}.")

    def __setattr__(self, name: str, value: Any) -> None:
        (layout, words), (old_layout, place) = packed(value), self._places[name]
        if layout != old_layout:
            raise TypeError(f"{name} has the layout {old_layout}, and cannot take {layout}.")
        self._lent[name] = self._lent[name], value  # wherever an interrupt strikes, the words stay valid
        self._buffer[place] = words
        self._lent[name] = vars(self)[name] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._kind._make(getattr(self, name) for name in self._places),)


def packed(value: Any) -> tuple[Layout, bytes]:
    if isinstance(value, np.ndarray):
        flags = value.flags
        if not (flags.c_contiguous and flags.aligned):
            raise TypeError("A kernel takes only arrays that are aligned and contiguous in C's order.")
        words = struct.pack(f"{1 + value.ndim}Q", value.ctypes.data, *value.shape)
        return (ARRAY, value.dtype.str, value.ndim, flags.writeable), words
    if isinstance(value, tuple):
        layouts, parts = zip(*map(packed, value), strict=True) if value else ((), ())
        return (TUPLE, getattr(value, "_fields", None), *layouts), b"".join(parts)
    if isinstance(value, Table):
        return value._layout, struct.pack("Q", ctypes.addressof(value._buffer))
    if isinstance(value, np.generic):
        return (NUMBER, value.dtype.name), value.tobytes().ljust(WORD_BYTES, b"\0")
    if value is None:
        return (NOTHING,), b""
    if type(value) not in _PYTHON_NUMBERS:
        raise TypeError(f"A kernel cannot take a {type(value).__name__}.")
    name, code = _PYTHON_NUMBERS[type(value)]
    return (NUMBER, name), struct.pack(code, value)


def count_words(layout: Layout) -> int:
    if layout[0] == TUPLE:
        return sum(map(count_words, layout[2:]))
    return 1 + layout[2] if layout[0] == ARRAY else int(layout[0] != NOTHING)


def _restored(value: Any) -> Table:
    return Table(_writable(value))


def _writable(value: Any) -> Any:
    """Ray and joblib hand over read-only arrays."""
    if isinstance(value, np.ndarray):
        return np.require(value, requirements="CAW")
    return value._make(map(_writable, value)) if hasattr(value, "_make") else value
