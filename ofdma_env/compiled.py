"""How this project uses numba: three decorators, and a cache that cannot go stale."""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_KERNEL_IMPORTS = rb"ofdma_env\.compiled|import numba"
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
Function = TypeVar("Function", bound=Callable[..., Any])


def cache_folder(name: str) -> Path | None:
    """A writable folder under OFDMA_CACHE_DIR or the user's cache, or None if there is none."""
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("OFDMA_CACHE_DIR") or user_cache / "ofdma-env") / name
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


@functools.cache
def source_digest(*packages: str, containing: bytes = b"") -> str:
    """A hash of those source files of the imported `packages` that match `containing`."""
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(Path(sys.modules[package].__path__[0]).rglob("*.py")):
            if re.search(containing, source := path.read_bytes()):
                digest.update(source)
    return digest.hexdigest()[:16]


@functools.cache
def _kernel_folder(package: str) -> Path | None:
    # numba watches only a kernel's own file, so the folder is named after every file with a callee.
    packages = sorted({"ofdma_env", package})
    return cache_folder(f"kernels/{source_digest(*packages, containing=_KERNEL_IMPORTS)}")


def kernel(function: Function) -> Function:
    """Compile an entry point from Python, cached on disk where a folder is writable."""
    folder = _kernel_folder(function.__module__.partition(".")[0])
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
