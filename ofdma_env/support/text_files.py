"""The one place where a user's text file is decoded."""

import codecs
import re
from pathlib import Path

from ofdma_env.support.errors import UsageError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# From the stand-in for each byte that is not UTF-8. As in Windows, five unassigned bytes keep their numbers.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(path: Path, max_bytes: int, errors: str = "strict") -> str:
    """The text with plain line ends. It may be UTF-8, UTF-16 or UTF-32, with or without a mark."""
    return _decode(read_bytes(path, max_bytes), path, errors)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise UsageError(f"{path}: no such file.")
        if (size := path.stat().st_size) > max_bytes:
            raise UsageError(f"{path}: {size:,} bytes are past this kind of file's limit of {max_bytes:,}.")
        return path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}).") from None


def decode_leniently(content: bytes, path: Path, encoding: str | None) -> str:
    """Unless `encoding` is stated, bytes that are not UTF-8 are read in Windows' Western code page."""
    if encoding or _encoding(content) != "utf-8":
        return _decode(content, path, "replace", encoding)
    text = _decode(content, path, "surrogateescape")
    return text.translate(_WESTERN) if re.search("[\udc80-\udcff]", "" if text.isascii() else text) else text


def _decode(content: bytes, path: Path, errors: str, encoding: str | None = None) -> str:
    encoding = encoding or _encoding(content)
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


def _encoding(content: bytes) -> str:
    start = content[:4096]  # enough to tell
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
