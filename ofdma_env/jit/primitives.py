"""Functions that a kernel could not write as cheaply. `records` has their compiled forms."""

from typing import Any

SQUARE = 4


def shaped(array: Any, shape: Any) -> Any:
    """`array.reshape(shape)` for a contiguous array. In a kernel it checks nothing."""
    return array.reshape(shape)


def flat(array: Any) -> Any:
    return array.reshape(-1)


def members(record: Any) -> Any:
    """Those of a named tuple that came from Python, which a kernel can otherwise only read by name."""
    return tuple(record)


def transpose_square(source: Any, corner: tuple[int, int], target: Any, to: tuple[int, int]) -> None:
    """Copy `SQUARE` rows and columns between two matrices, in vectors. LLVM would move each number alone."""
    target[to[0] :, to[1] :][:SQUARE, :SQUARE] = source[corner[0] :, corner[1] :][:SQUARE, :SQUARE].T


def call_entry(words: Any) -> int:
    """Call the kernel whose address is the first of `words`, on the others. Only a `Program` does."""
    raise NotImplementedError
