"""How this project uses numba: `kernel` and `DirectKernel` are called from Python, `inline` from them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from ofdma_env.jit.kernel_cache import KernelCache, is_ours
from ofdma_env.support.interrupts import interrupts_held

IS_INTERPRETED = bool(cast(Any, numba.config).DISABLE_JIT)  # NUMBA_DISABLE_JIT=1, for a debugger
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, holds_gil: bool = False, **options: Any) -> Function:
    """Compile an entry point from Python. It returns numbers or nothing, and fills in its arguments.

    To return an array or a handle numba calls back into Python, where an interrupt would break it.
    """
    if IS_INTERPRETED:
        return np.errstate(all="ignore")(function)  # the random streams count on overflow
    dispatcher: Any = numba.jit(function, nogil=not holds_gil, **_OPTIONS, **options)
    dispatcher.compile = interrupts_held()(dispatcher.compile)  # or numba's registries are left half built
    if is_ours(function):
        dispatcher._cache = KernelCache(function)
    return dispatcher


def brief_kernel(function: Function) -> Function:
    """A `kernel` that keeps the GIL, since it ends sooner than another thread could wake and take it."""
    return kernel(function, holds_gil=True)


def fused_kernel(function: Function) -> Function:
    """A `kernel` that may round a·b + c once, not twice. Its last bits depend on the processor."""
    return kernel(function, fastmath={"contract"})


def freeze_types(compiled: Any) -> None:
    """From now on the kernel converts its arguments to the types that it has seen, or refuses them."""
    if not IS_INTERPRETED:
        compiled.disable_compile()


class DirectKernel:
    """A kernel whose `call` skips numba's check of the argument types.

    So it takes only a batch's handle, whose type is frozen, arrays that the caller itself has made,
    and numbers, which are converted to the type of their annotation.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._compiled: Any = kernel(function)
        self._annotations = list(function.__annotations__.values())
        self.call: Callable[..., Any] = self._compiled if IS_INTERPRETED else self._first_call

    def _first_call(self, *args: Any) -> Any:
        pairs = zip(self._annotations, args, strict=False)
        self.call = self._compiled.compile(
            tuple(numba.typeof(kind(value) if kind in (int, float) else value) for kind, value in pairs)
        )
        return self.call(*args)


def inline(function: Function) -> Function:
    """Compile a helper into its callers, without reference counting.

    So it cannot allocate, and may return an array to a kernel only if that array is `borrowed`.
    """
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)
