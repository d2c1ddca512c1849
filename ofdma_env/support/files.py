"""Files on disk: writing one whole or not at all, and telling whether one has changed."""

import hashlib
import os
import uuid
from pathlib import Path

from ofdma_env.support.errors import UsageError


def write_atomically(path: Path, content: bytes | str) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def output_folder(path: str | os.PathLike[str]) -> Path:
    """Create the folder and try writing there, so that a bad path fails before the work does."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{uuid.uuid4().hex}.partial"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise UsageError(
            f"out: cannot write in {folder} ({error.strerror}). Name a writable folder."
        ) from None
    return folder


def file_digest(path: str) -> str | None:
    """Its SHA-256, or None if it cannot be read."""
    try:
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return None
