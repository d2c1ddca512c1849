"""Kernels in our cache, in place of numba's own.

That one misses a change in a callee's file, lets errors of a full or damaged folder through, and
numbers its files from an index that two processes can write at once.
"""

import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from ofdma_env.jit.cache import entry_path, read_entry, source_digest, write_entry

_PACKAGES = ("ofdma_env", "ofdma_agents")  # each may call into those before it


class KernelCache(NullCache):
    """What a numba dispatcher asks of its cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        package = function.__module__.partition(".")[0]
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._packages = _PACKAGES[: _PACKAGES.index(package) + 1]
        source_digest(*self._packages)  # now, while the files are those being imported

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        content = read_entry(self._path(sig, target_context.codegen()))
        return content and CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            write_entry(self._path(sig, cres.codegen), serialize.dumps(cres._reduce()))

    def _path(self, sig: Any, codegen: Any) -> Path | None:
        switches = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        processor, config = codegen.magic_tuple(), cast(Any, numba.config)
        key = self._name, str(sig), processor, switches, config.BOUNDSCHECK, int(config.OPT)
        return entry_path("kernels", self._packages, key)


def is_ours(function: Callable[..., Any]) -> bool:
    """Others' kernels are not cached, since we cannot know every file that they call into."""
    return str(function.__module__).partition(".")[0] in _PACKAGES
