"""What kind of file a trace is, by its content. One that cannot be read is named for what it is."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from ofdma_env.support.errors import UsageError, unknown_name

ARRAY_KINDS = ("npy", "npz", "mat", "hdf5")
_READABLE = {
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY": "bz2",
    rb"\xfd7zXZ\0": "lzma",
    rb"\x93NUMPY": "npy",
    rb"MATLAB 7\.3|\x89HDF": "hdf5",
    rb"MATLAB 5\.0": "mat",
    rb"PAR1\x15": "parquet",
}
_UNPACK = "Unpack it, and name the file that is inside."
_UNREADABLE = {
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|M<\xb2\xa1|\xa1\xb2<M|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)": (
        "a packet capture (pcap). Export it with: "
        "tshark -r FILE -T fields -E header=y -e frame.time_relative -e frame.len > packets.txt"
    ),
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file. Save it as .xlsx or .csv.",
    rb"PK(\x03\x04|\x05\x06)": f"a ZIP archive. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\(\xb5/\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb".{257}ustar": f"a tar archive. {_UNPACK}",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password. Save it as .xlsx or .csv.",
    rb"SQLite format 3\0": "an SQLite database. Export a table with: sqlite3 -header -csv FILE 'select ...'",
    rb"ARROW1\0": "an Arrow (Feather) file. Save it as .parquet.",
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code when it is loaded. Save it as .npy or .csv.",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a binary picture or document, not a table of numbers.",
}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_START_BYTES = 512  # every mark above lies within these


def container_kind(path: Path) -> str:
    """One of `ARRAY_KINDS`, "xlsx", "parquet", "text", or the module that decompresses it."""
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
            for power in range(9, path.stat().st_size.bit_length()):  # a user block has 512, 1,024, … bytes
                file.seek(2**power)
                if file.read(len(_HDF5)) == _HDF5:
                    return "hdf5"
    except OSError as error:
        raise UsageError(f"it cannot be read ({error.strerror}).") from None
    if kind := _match(start, _READABLE):
        return kind
    if (suffix := path.suffix.lower()[1:]) in ARRAY_KINDS:  # MATLAB's oldest format has no mark
        return suffix
    if start.startswith(b"PK\x03\x04"):
        with contextlib.suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return "xlsx"
    refuse_unreadable(start)
    return "text"


def refuse_unreadable(content: bytes) -> None:
    if what := _match(content[:_START_BYTES], _UNREADABLE):
        raise UsageError(f"this is {what}")
    if kind := _match(content[:_START_BYTES], _READABLE):
        raise UsageError(f"this is a compressed {kind} file. {_UNPACK}")


def _match(start: bytes, marks: dict[bytes, str]) -> str | None:
    return next((name for mark, name in marks.items() if re.match(mark, start, re.DOTALL)), None)


@contextlib.contextmanager
def damage_named(kind: str) -> Iterator[None]:
    """Libraries raise errors of every type for a damaged file."""
    try:
        yield
    except UsageError:
        raise
    except Exception as error:
        raise UsageError(f"it is not a readable .{kind} file ({error}).") from None


def chosen_key(key: str | None, names: list[str], what: str) -> str:
    if not names:
        raise UsageError(f"it holds no {what} of numbers.")
    if key is None and len(names) > 1:
        raise UsageError(f"it holds the {what}s {names}. Set key to the one to replay.")
    if key is not None and key not in names:
        raise unknown_name("key", key, names)
    return key or names[0]
