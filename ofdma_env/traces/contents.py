"""Each trace file is read once in a process, however many cells and users replay it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ofdma_env.support.errors import UsageError

Reader = Callable[[Path], tuple[Any, str]]  # gives the content, and what to warn of, if anything

# By file and settings: the file's stamp when it was read, and its content.
_loaded: dict[tuple[str, Any], tuple[tuple[int, int], Any]] = {}


class TraceWarning(UserWarning):
    """A trace has missing or null values, which were handled by the documented rule."""


def read_once(path: str, settings: Any, read: Reader, refresh: bool) -> Any:
    """With `refresh`, a file that has changed since it was read is read again."""
    key = path, settings
    if key not in _loaded or (refresh and _loaded[key][0] != file_stamp(path)):
        stamp = file_stamp(path)
        try:
            content, notice = read(Path(path))
        except UsageError as error:
            raise UsageError(str(error) if str(error).startswith(path) else f"{path}: {error}") from None
        _loaded[key] = stamp, content
        if notice:
            warnings.warn(f"{path}: {notice}", TraceWarning, stacklevel=3)
    return _loaded[key][1]


def file_stamp(path: str) -> tuple[int, int]:
    if not Path(path).is_file():
        raise UsageError(f"path: there is no file {path}.")
    status = Path(path).stat()
    return status.st_mtime_ns, status.st_size
