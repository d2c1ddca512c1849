"""The data files that a user's agent reads during a run, so that a change to one is noticed."""

import contextlib
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ofdma_bench.inputs.origins import OUR_PACKAGES, is_library_file
from ofdma_env.engine import cache_root, file_digest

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
    digests |= {path: file_digest(path) for path in sorted(map(_source_of, paths))}


def _source_of(path: str) -> str:
    """A module that is imported during a run may be read from its bytecode alone."""
    with contextlib.suppress(ValueError):
        return importlib.util.source_from_cache(path)
    return path


@functools.cache  # a hook cannot be removed, so there is only one
def _start_listening() -> None:
    def listen(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watchers:
            path, _, flags = arguments
            if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_TRUNC):
                for paths in _watchers:
                    paths.add(str(Path(os.fsdecode(path)).absolute()))

    sys.addaudithook(listen)
