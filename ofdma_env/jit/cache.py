"""The cache of compiled kernels and solver results. Whatever is wrong with it costs only time.

An entry is one file, named after all that its content depends on and written whole with its checksum.
So there is no index to race for, and a stale, damaged or foreign entry is simply not found.
"""

import contextlib
import functools
import hashlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_env.support.files import write_atomically

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _Sources(NamedTuple):
    digest: str
    stamps: dict[Path, tuple[int, int] | None]


def cache_root() -> Path | None:
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:  # no home folder
        user_cache = None
    chosen = os.environ.get("OFDMA_CACHE_DIR")
    return Path(chosen) if chosen else user_cache and user_cache / "ofdma-env"


def entry_path(kind: str, packages: tuple[str, ...], key: Any) -> Path | None:
    """Where to keep what `key` and the code of `packages` give.

    None if there is no cache, or if that code has changed on disk since this process began to import it.
    """
    root = cache_root()
    if root is None or any(
        _stamp(path) != old for one in packages for path, old in _sources(one).stamps.items()
    ):
        return None
    name = hashlib.sha256(repr((key, _platform())).encode()).hexdigest()[:32]
    return root / kind / source_digest(*packages) / name


def read_entry(path: Path | None) -> bytes | None:
    try:
        stored = path.read_bytes() if path else b""
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if path and stored[:_CHECKSUM_BYTES] == _checksum(path, content) else None


def write_entry(path: Path | None, content: bytes) -> None:
    if path:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, _checksum(path, content) + content)


def source_digest(*packages: str) -> str:
    """A hash of every source file of the imported `packages`, as they were when first asked for."""
    return hashlib.sha256("".join(_sources(package).digest for package in packages).encode()).hexdigest()[:16]


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@functools.cache
def _sources(package: str) -> _Sources:
    digest, stamps = hashlib.sha256(), {}
    for path in sorted(Path(sys.modules[package].__path__[0]).rglob("*.py")):
        stamps[path] = _stamp(path)
        with contextlib.suppress(OSError):  # such as an editor's lock file, which is a dangling link
            digest.update(path.read_bytes())
    return _Sources(digest.hexdigest(), stamps)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


@functools.cache
def _platform() -> tuple[str, ...]:
    return platform.python_version(), *map(version, ("numba", "llvmlite", "numpy", "scipy"))
