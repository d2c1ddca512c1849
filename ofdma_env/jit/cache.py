"""The cache of compiled kernels and solver results, in folders that cannot go stale."""

import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path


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
def source_digest(*packages: str) -> str:
    """A hash of every source file of the imported `packages`."""
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(Path(sys.modules[package].__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def kernel_folder(package: str) -> Path | None:
    """numba watches only a kernel's own file, but a callee or a constant may come from any other."""
    return cache_folder(f"kernels/{source_digest(*sorted({'ofdma_env', package}))}")
