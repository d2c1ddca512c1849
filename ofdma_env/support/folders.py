"""The one way to write a folder: under a lock, so that commands which share it take turns."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from ofdma_env.support.errors import UsageError
from ofdma_env.support.files import (
    PARTIAL_FILE,
    partial_path,
    user_path,
    write_failures_named,
    write_together,
)

LOCK = ".lock"
_QUIET_WAIT_S = 2  # most turns are shorter


def output_folder(path: str | os.PathLike[str], name: str = "out") -> Path:
    """Create the folder and try writing there, so that a bad path fails before the work does."""
    folder = user_path(name, path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := partial_path(folder)).touch()
        probe.unlink(missing_ok=True)  # the folder's holder may have cleared it away
    except OSError as error:
        raise UsageError(
            f"{name}: cannot write in {folder} ({error.strerror}). Name a writable folder."
        ) from None
    return folder


@contextlib.contextmanager
def held_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Wait until no other process or thread holds the folder, and clear away what a killed one left.

    The lock is the operating system's, so it ends with its owner. A holder may ask for it again.
    """
    import filelock  # only now, since making an env writes no folder

    folder = output_folder(path)
    lock = filelock.FileLock(folder.resolve() / LOCK, is_singleton=True)
    with contextlib.ExitStack() as undo:
        with write_failures_named(folder):
            try:
                undo.enter_context(lock.acquire(timeout=_QUIET_WAIT_S))
            except filelock.Timeout:
                print(f"Waiting for another command that writes in {folder}.", file=sys.stderr, flush=True)
                undo.enter_context(lock.acquire())
            for left in folder.iterdir():
                if PARTIAL_FILE.fullmatch(left.name):
                    left.unlink(missing_ok=True)
        yield folder


def write_files(path: str | os.PathLike[str], files: Mapping[str, bytes | str], outdated: str = "") -> None:
    """Write all of them or, on a full disk, none. Then remove the others whose names match `outdated`."""
    with held_folder(path) as folder:
        write_together({folder / name: content for name, content in files.items()}, folder)
        subfolder, _, names = outdated.rpartition("/")
        for old in (folder / subfolder).glob("*") if outdated else ():
            if re.fullmatch(names, old.name) and old.relative_to(folder).as_posix() not in files:
                old.unlink()


def is_held(folder: Path) -> bool:
    """Whether a living command holds it, this one included."""
    import filelock

    lock = filelock.FileLock(folder.resolve() / LOCK, is_singleton=True)
    try:
        with lock.acquire(timeout=0):
            return lock.lock_counter > 1
    except filelock.Timeout:
        return True
