"""Functions that cost a kernel nothing. `records` has their compiled forms."""

from typing import Any


def shaped(array: Any, shape: Any) -> Any:
    """`array.reshape(shape)` for a contiguous array. In a kernel it checks nothing."""
    return array.reshape(shape)


def flat(array: Any) -> Any:
    return array.reshape(-1)


def members(record: Any) -> Any:
    """Those of a named tuple that came from Python, which a kernel can otherwise only read by name."""
    return tuple(record)


def call_entry(words: Any) -> int:
    """Call the kernel whose address is the first of `words`, on the others. Only a `Program` does."""
    raise NotImplementedError
