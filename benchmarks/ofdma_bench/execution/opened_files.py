"""The data files and folders that a user's agent reads during a run, so that a change to one is noticed."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ofdma_bench.inputs.origins import OUR_PACKAGES, is_library_file
from ofdma_env.jit.cache import cache_root
from ofdma_env.support.files import file_digest

_watchers: list[set[str]] = []
_opened: dict[str, set[str]] = {}  # by the agent's module, which may keep what an earlier run read


@contextlib.contextmanager
def files_read(module: str) -> Iterator[dict[str, str | None]]:
    """Afterwards the dict holds the digest of each file that Python has read for this module's agents."""
    _start_listening()
    paths = _opened.setdefault(module, set())
    digests: dict[str, str | None] = {}
    _watchers.append(paths)
    try:
        yield digests
    finally:
        _watchers[:] = [other for other in _watchers if other is not paths]
    ours = [f"{sys.modules[name].__path__[0]}{os.sep}" for name in OUR_PACKAGES]
    elsewhere = (*ours, str(cache_root()), "/proc/", "/sys/", "/dev/")
    paths -= {path for path in paths if path.startswith(elsewhere) or is_library_file(path)}
    digests |= {path: content_digest(path) for path in sorted(map(_source_of, paths))}


def _source_of(path: str) -> str:
    """A module that is imported during a run may be read from its bytecode alone."""
    with contextlib.suppress(ValueError):
        return importlib.util.source_from_cache(path)
    return path


def content_digest(path: str) -> str | None:
    """That of a file's bytes, or of the names in a folder. None if it cannot be read."""
    with contextlib.suppress(OSError, ValueError):
        return hashlib.sha256(repr(sorted(one.name for one in Path(path).iterdir())).encode()).hexdigest()
    return file_digest(path)


@functools.cache  # a hook cannot be removed, so there is only one
def _start_listening() -> None:
    def listen(event: str, arguments: tuple[Any, ...]) -> None:
        if _watchers and _is_reading(event, arguments) and not isinstance(arguments[0], int):
            for paths in _watchers:
                paths.add(str(Path(os.fsdecode(arguments[0] or os.curdir)).absolute()))

    sys.addaudithook(listen)


def _is_reading(event: str, arguments: tuple[Any, ...]) -> bool:
    """Listing a folder counts, as in a search for the newest checkpoint. A search for a module does not."""
    if event in ("os.listdir", "os.scandir"):
        return not sys._getframe(2).f_globals.get("__name__", "").startswith("importlib")
    return event == "open" and not arguments[2] & (os.O_WRONLY | os.O_TRUNC)
