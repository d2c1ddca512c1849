"""All that decides a kernel's machine code: its own code, and the functions and constants that it names."""

import dis
import functools
import hashlib
from collections.abc import Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ofdma_env.jit import primitives

_LIBRARIES = ("math", "numpy")  # whose versions are in every key


def reached(function: Any) -> list[Any]:
    """The function, and then the inline functions that it can call."""
    found = [function]
    for caller in found:
        called = (value for _, value in _named(caller) if _is_inline(value))
        found += [one for one in dict.fromkeys(called) if one not in found]
    return found


def code_digest(function: Any) -> str | None:
    """None if the function names something that cannot be described, or that has changed in this process.

    Numba keeps the value that a constant had when it first compiled a function.
    """
    try:
        parts = [(_first_description(one), _description(one)) for one in reached(function)]
    except TypeError:
        return None
    if any(first != now for first, now in parts):
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _is_inline(value: Any) -> bool:
    return isinstance(value, FunctionType) and "is_inline" in vars(value)


def _description(function: Any) -> str:
    named = [(name, _described(value)) for name, value in _named(function)]
    return repr((_described(function.__code__), _described(function.__defaults__), [*vars(function)], named))


_first_description = functools.cache(_description)


def _described(value: Any) -> Any:
    """Only the kinds that are listed here count as known."""
    if value is None or isinstance(value, int | float | complex | str | np.generic | np.ufunc):
        return type(value).__name__, repr(value)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), *map(_described, value)
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_varnames, value.co_freevars
        return value.co_code, _described(value.co_consts), value.co_names, arguments
    if isinstance(value, type) and hasattr(value, "_fields"):
        return value._fields, _described(tuple(value._field_defaults.items()))  # type: ignore[attr-defined]
    if isinstance(value, ModuleType):
        return value.__name__
    is_ours = isinstance(value, FunctionType) and (
        _is_inline(value) or value.__module__ == primitives.__name__
    )
    if is_ours or (isinstance(value, type | BuiltinFunctionType) and value.__module__ in _LIBRARIES):
        return value.__module__, value.__qualname__
    raise TypeError(f"unknown: {value!r}")


def _named(function: Any) -> Iterator[tuple[str, Any]]:
    """Its globals and its closure. Of a module, it may use whatever it has a name for."""
    code, cells = function.__code__, (cell.cell_contents for cell in function.__closure__ or ())
    named = {name: function.__globals__[name] for name in _loads(code) if name in function.__globals__}
    pending = [*named.items(), *zip(code.co_freevars, cells, strict=True)]
    for name, value in pending:
        yield name, value
        if isinstance(value, ModuleType) and value.__name__ not in _LIBRARIES:
            pending += [
                pair for pair in vars(value).items() if pair[0] in code.co_names and pair[1] is not value
            ]


@functools.cache
def _loads(code: CodeType) -> list[str]:
    inner = [name for one in code.co_consts if isinstance(one, CodeType) for name in _loads(one)]
    return [one.argval for one in dis.get_instructions(code) if one.opname == "LOAD_GLOBAL"] + inner
