"""Each trace file is read once in a process, however many cells and users replay it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ofdma_env.support.errors import UsageError

Reader = Callable[[Path], tuple[Any, list[str]]]  # gives the content, and what to warn of

# By file and settings: the file's stamp when it was read, and its content.
_loaded: dict[tuple[str, Any], tuple[tuple[int, int], Any]] = {}


class TraceWarning(UserWarning):
    """A trace has gaps or damage that were handled by the documented rule, or contradicts its settings."""


class Content:
    """What was read from a file. It never changes, so copies of a model share it."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def read_once(path: str, settings: Any, read: Reader, refresh: bool) -> Any:
    """With `refresh`, a file that has changed since it was read is read again."""
    key = path, settings
    if key not in _loaded or (refresh and _loaded[key][0] != file_stamp(path)):
        stamp = file_stamp(path)
        try:
            content, notices = read(Path(path))
        except UsageError as error:
            raise UsageError(str(error) if str(error).startswith(path) else f"{path}: {error}") from None
        _loaded[key] = stamp, content
        if notice := " Also, ".join(filter(None, notices)):
            warnings.warn(f"{path}: {notice}", TraceWarning, stacklevel=3)
    return _loaded[key][1]


def file_stamp(path: str) -> tuple[int, int]:
    if not Path(path).is_file():
        raise UsageError(f"path: there is no file {path}.")
    status = Path(path).stat()
    return status.st_mtime_ns, status.st_size
