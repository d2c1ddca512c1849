"""Each trace file is read once in a process, however many cells and users replay it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.notices import Notice

# By file and settings: the file's stamp when it was read, and its content.
_loaded: dict[tuple[str, Any], tuple[tuple[int, int], Any]] = {}


class TraceWarning(UserWarning):
    """A trace has gaps or damage that were handled by the documented rule, or contradicts its settings."""


class Content:
    """What was read from a file. It never changes, so copies of a model share it."""

    notices: list[Notice]

    def __deepcopy__(self, memo: Any) -> Self:
        return self


Reader = Callable[[Path], Content]


def read_once(path: str, settings: Any, read: Reader, refresh: bool) -> Any:
    """With `refresh`, a file that has changed since it was read is read again."""
    key = path, settings
    if key not in _loaded or (refresh and _loaded[key][0] != file_stamp(path)):
        stamp = file_stamp(path)
        try:
            content = read(Path(path))
        except UsageError as error:
            error.args = (str(error) if str(error).startswith(path) else f"{path}: {error}",)
            raise
        _loaded[key] = stamp, content
        if notice := " Also, ".join(map(str, filter(None, content.notices))):
            warnings.warn(f"{path}: {notice}", TraceWarning, stacklevel=3)
    return _loaded[key][1]


def file_stamp(path: str) -> tuple[int, int]:
    if not Path(path).is_file():
        raise UsageError(f"path: there is no file {path}.")
    status = Path(path).stat()
    return status.st_mtime_ns, status.st_size
