"""Files on disk: writing one whole or not at all, and telling whether one has changed."""

import contextlib
import hashlib
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from ofdma_env.support.errors import UsageError

PARTIAL_FILE = re.compile(r"\.[0-9a-f]{32}\.partial")


class WriteError(UsageError, OSError):
    """A file could not be written, as on a full disk. Either of its bases catches it."""


@contextlib.contextmanager
def write_failures_named(path: Path | str) -> Iterator[None]:
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        named = WriteError(
            f"{path} cannot be written: {error.strerror or error}. Make room, or name another folder."
        )
        named.errno = error.errno
        raise named from None


def partial_path(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"


def write_together(files: Mapping[Path, bytes | str], scratch: Path) -> None:
    """No file is replaced until all are on the disk. Then they are, in their order."""
    partials = {path: partial_path(scratch) for path in files}
    try:
        for path, content in files.items():
            with write_failures_named(path), partials[path].open("wb") as file:
                path.parent.mkdir(exist_ok=True)
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, partial in partials.items():
            with write_failures_named(path):
                partial.replace(path)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    write_together({path: content}, path.parent)


def user_path(name: str, path: str | os.PathLike[str]) -> Path:
    """The path with `~` expanded. One that the system could not even look up is refused."""
    try:
        expanded = Path(path).expanduser()
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            expanded.stat()
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise UsageError(f"{name}: {str(path)!r:.80} cannot be used as a path ({cause}).") from None
    return expanded


def file_digest(path: str) -> str | None:
    """Its SHA-256, or None if it cannot be read."""
    with contextlib.suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None
