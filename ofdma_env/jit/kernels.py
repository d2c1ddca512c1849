"""The marks of compiled code: Python calls a `kernel`, which calls `inline` and `unrolled` functions.

None can allocate, and nothing checks an index unless NUMBA_BOUNDSCHECK=1. With NUMBA_DISABLE_JIT=1
all run as plain Python, for a debugger.
"""

import ctypes
import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ofdma_env.jit.loading import entry_address
from ofdma_env.jit.tables import Layout, packed

IS_INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
Function = TypeVar("Function", bound=Callable[..., Any])
_RELEASING, _HOLDING = (kind(ctypes.c_int64) for kind in (ctypes.CFUNCTYPE, ctypes.PYFUNCTYPE))


class Kernel:
    """It fills in its arguments, and returns nothing or a whole number of at least 0."""

    def __init__(self, function: Callable[..., Any], is_brief: bool, is_fused: bool) -> None:
        self.function, self.__module__, self._is_fused = function, function.__module__, is_fused
        self._prototype = _HOLDING if is_brief else _RELEASING
        self._entries: dict[Layout, Any] = {}

    def __call__(self, *arguments: Any) -> int:
        if IS_INTERPRETED:
            with np.errstate(all="ignore"):  # the random streams count on overflow
                return int(self.function(*arguments) or 0)
        layout, words = packed(arguments)
        return checked(self.entry(layout)(words))

    def entry(self, layout: Layout) -> Any:
        """The C function that takes the words of arguments with this layout."""
        if layout not in self._entries:
            self._entries[layout] = self._prototype(entry_address(self.function, layout, self._is_fused))
        return self._entries[layout]

    def __reduce__(self) -> str:
        return self.function.__qualname__


def kernel(function: Any = None, *, is_brief: bool = False, is_fused: bool = False) -> Any:
    """A brief kernel keeps the GIL, since it ends sooner than another thread could wake and take it.

    A fused one may round a·b + c once and not twice, so its last bits depend on the processor.
    """
    made = functools.partial(Kernel, is_brief=is_brief, is_fused=is_fused)
    return made if function is None else made(function)


def inline(function: Function) -> Function:
    """It is compiled into the kernels that call it, and stays a plain function for Python."""
    vars(function)["is_inline"] = True
    return function


def unrolled(function: Function) -> Function:
    """An `inline` function with loops of a constant length. Only the kernels that call one are unrolled.

    In others, unrolling doubles the time to compile, and slows the short loops of a small cell.
    """
    vars(function)["is_unrolled"] = True
    return inline(function)


def checked(result: int) -> int:
    if result < 0:
        raise IndexError("A kernel raised an error, such as of an index. NUMBA_DISABLE_JIT=1 shows which.")
    return result
