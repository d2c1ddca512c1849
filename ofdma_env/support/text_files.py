"""The one place where a user's text file is decoded."""

import codecs
from pathlib import Path

from ofdma_env.support.errors import UsageError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int, errors: str = "strict") -> str:
    """The text with plain line ends. It may be UTF-8, UTF-16 or UTF-32, with or without a mark."""
    try:
        if not path.is_file():
            raise UsageError(f"{path}: no such file.")
        if (size := path.stat().st_size) > max_bytes:
            raise UsageError(f"{path}: {size:,} bytes are past this kind of file's limit of {max_bytes:,}.")
        content = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}).") from None
    return decode_text(content, path, errors)


def decode_text(content: bytes, path: Path, errors: str = "strict") -> str:
    encoding = _encoding(content[:4096])  # its start tells
    try:
        text = content.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise UsageError(
            f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise UsageError(f"{path}: this is a binary file of an unknown kind. It starts with {content[:8]!r}.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
