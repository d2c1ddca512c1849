"""How this project uses numba: `kernel` and `DirectKernel` are called from Python, `inline` from them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from ofdma_env.jit.cache import kernel_folder

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile an entry point from Python, cached on disk where a folder is writable."""
    folder = kernel_folder(function.__module__.partition(".")[0])
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.jit(function, cache=folder is not None, nogil=True, **_OPTIONS))
    finally:
        config.CACHE_DIR = users_folder


class DirectKernel:
    """A kernel whose `call` skips numba's check of the argument types, which must never change."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.compiled: Any = kernel(function)
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *args: Any) -> Any:
        self.call = self.compiled.compile(tuple(map(numba.typeof, args)))
        return self.call(*args)


def inline(function: Function) -> Function:
    """Compile a helper into its callers, without reference counting.

    So it cannot allocate, and may return an array to a kernel only if that array is `borrowed`.
    """
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)
