"""Files on disk: writing one whole or not at all, and telling whether one has changed."""

import contextlib
import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path

from ofdma_env.support.errors import UsageError

PARTIAL_FILE = re.compile(r"\.[0-9a-f]{32}\.partial")


class WriteError(UsageError, OSError):
    """A file could not be written, as on a full disk. Either of its bases catches it."""


@contextlib.contextmanager
def write_failures_named(path: Path) -> Iterator[None]:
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


def write_atomically(path: Path, content: bytes | str) -> None:
    partial = partial_path(path.parent)
    with write_failures_named(path):
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def file_digest(path: str) -> str | None:
    """Its SHA-256, or None if it cannot be read."""
    try:
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return None
