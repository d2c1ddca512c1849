"""From a function to the address of its machine code, which comes from the cache if it can."""

import gc
import hashlib
import importlib
import os
import threading
import uuid
from importlib.metadata import version
from typing import Any

from ofdma_env.jit import machine_code
from ofdma_env.jit.cache import entry_path, read_entry, source_digest, write_entry
from ofdma_env.jit.dependencies import code_digest, reached
from ofdma_env.jit.notice import announce_compiling
from ofdma_env.jit.tables import Layout
from ofdma_env.support.interrupts import interrupts_held

_TESTED = "This package was tested with numba 0.61 to 0.68."
_LIMITS = (
    "A kernel cannot make an array, not even within an expression. NUMBA_DISABLE_JIT=1 runs it as Python."
)
_LOCK = threading.RLock()
_ADDRESSES: dict[str, int] = {}
source_digest(__package__)  # now, while the files are those being imported
if hasattr(os, "register_at_fork"):  # or a child could find the lock held for good
    os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


def entry_address(function: Any, layout: Layout, is_fused: bool) -> int:
    with interrupts_held(), _LOCK:  # an interrupt would leave numba's registries half built
        digest = code_digest(function)
        switches = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        key = digest or uuid.uuid4(), layout, is_fused, machine_code.processor(), switches
        name = "kernel_" + hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        if name not in _ADDRESSES:
            path = entry_path("kernels", (__package__,), name) if digest else None
            if (code := read_entry(path)) is None:
                code = _compiled(function, layout, is_fused, name)
                write_entry(path, code)
            _ADDRESSES[name] = machine_code.load(code, name)
        return _ADDRESSES[name]


def _compiled(function: Any, layout: Layout, is_fused: bool, name: str) -> bytes:
    announce_compiling()
    was_collecting = gc.isenabled()
    gc.disable()  # numba makes many objects that last, and Python would search them again and again
    try:
        modules = importlib.import_module("ofdma_env.jit.translation").translated(function, layout, name)
        is_unrolled = any("is_unrolled" in vars(one) for one in reached(function))
        return machine_code.optimised(modules, name, is_fused, is_unrolled)
    except Exception as error:
        where = f"{function.__module__}.{function.__qualname__}"
        advice = _TESTED if where.startswith("ofdma_") else _LIMITS
        raise RuntimeError(
            f"numba {version('numba')} could not compile {where}: {error}\n{advice}"
        ) from error
    finally:
        if was_collecting:
            gc.enable()
