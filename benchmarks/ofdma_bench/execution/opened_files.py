"""The data files that a user's agent reads during a run, so that a change to one is noticed."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ofdma_bench.inputs.origins import LIBRARY_FOLDERS, OUR_PACKAGES
from ofdma_env.engine import cache_root, file_digest

_watchers: list[set[str]] = []


@contextlib.contextmanager
def files_read() -> Iterator[dict[str, str | None]]:
    """Afterwards the dict holds the digest of each file that Python opened for reading."""
    _start_listening()
    paths: set[str] = set()
    digests: dict[str, str | None] = {}
    _watchers.append(paths)
    try:
        yield digests
    finally:
        _watchers[:] = [other for other in _watchers if other is not paths]
    ours = [f"{sys.modules[name].__path__[0]}{os.sep}" for name in OUR_PACKAGES]
    elsewhere = (*LIBRARY_FOLDERS, *ours, str(cache_root()), "/proc/", "/sys/", "/dev/")
    for path in sorted(paths):
        if not path.startswith(elsewhere) and "__pycache__" not in path:
            digests[path] = file_digest(path)


@functools.cache  # a hook cannot be removed, so there is only one
def _start_listening() -> None:
    def listen(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watchers:
            path, _, flags = arguments
            if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_TRUNC):
                for paths in _watchers:
                    paths.add(str(Path(os.fsdecode(path)).absolute()))

    sys.addaudithook(listen)
