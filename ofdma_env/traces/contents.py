"""Each trace file is read once in a process, however many cells and users replay it."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from ofdma_env.support.errors import UsageError
from ofdma_env.support.files import user_path
from ofdma_env.traces.arrays import linked_files
from ofdma_env.traces.notices import Notice


class Stamp(NamedTuple):
    written_ns: int
    size_bytes: int
    touched_ns: int  # moves even where a copy keeps its original's time of writing


# By file and settings: the stamps when it was read, and its content.
_loaded: dict[tuple[str, Any], tuple[dict[str, Stamp], Any]] = {}


class TraceWarning(UserWarning):
    """A trace has gaps or damage that were handled by the documented rule, or contradicts its settings."""


@dataclass(frozen=True, eq=False)
class Content:
    """What was read from a file. It never changes, so copies of a model share it."""

    ids: list[str]
    missing: int
    notices: list[Notice]

    def __deepcopy__(self, memo: Any) -> Self:
        return self


Reader = Callable[[Path], Content]


def read_once(path: str, key: str | None, settings: Any, read: Reader, refresh: bool) -> Any:
    """With `refresh`, a file that has changed since it was read is read again."""
    stamps, content = _loaded.get((path, settings), (None, None))
    if content is None or refresh:
        now = file_stamps(path, key)
        if now != stamps:
            with _named(path):
                content = read(Path(path))
            _loaded[path, settings] = now, content
            if notice := " Also, ".join(map(str, filter(None, content.notices))):
                warnings.warn(f"{path}: {notice}", TraceWarning, stacklevel=3)
    return content


def file_stamps(path: str, key: str | None) -> dict[str, Stamp]:
    """Of every file that a trace with this `path` and `key` reads."""
    own = file_stamp(path)
    with _named(path):
        return {path: own} | {other: file_stamp(other) for other in linked_files(path, key)[1:]}


def file_stamp(path: str) -> Stamp:
    if not user_path("path", path).is_file():
        raise UsageError(f"path: there is no file {path}.")
    status = Path(path).stat()
    return Stamp(status.st_mtime_ns, status.st_size, status.st_ctime_ns)


@contextlib.contextmanager
def _named(path: str) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        error.args = (str(error) if str(error).startswith(path) else f"{path}: {error}",)
        raise
