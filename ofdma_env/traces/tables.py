"""A table from any container. Each is first spelled as text, so that one reader finds its header and rows."""

import contextlib
import csv
import importlib
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError, require_extra
from ofdma_env.support.text_files import decode_leniently, read_bytes
from ofdma_env.traces.arrays import read_array
from ofdma_env.traces.containers import chosen_key, container_kind, damage_named, refuse_unreadable
from ofdma_env.traces.text.layout import is_name
from ofdma_env.traces.text.lines import Columns, name_key
from ofdma_env.traces.text.table import Table, TextFormat, parse_table

MAX_TEXT_BYTES = 2**28  # parsing takes several times this in memory
_PIECE_ROWS = 2**14


def open_table(
    path: Path, key: str | None, text_format: TextFormat, columns: Columns = (), others: Columns = ()
) -> Table:
    """`columns` hold its values; none means all but `others`, which hold ids, times and the like."""
    kind = container_kind(path)
    if kind in ("text", "gzip", "bz2", "lzma"):
        content = read_bytes(path, MAX_TEXT_BYTES) if kind == "text" else _unpacked(path, kind)
        text = decode_leniently(content, path, text_format.encoding)
    else:
        with damage_named(kind):
            if kind == "xlsx":
                text, header = _as_text(_sheet_rows(path, key)), text_format.header
            elif kind == "parquet":
                index = _range_index(path)
                others = (*others, *index)  # it holds no gains
                text, header = _as_text(_parquet_rows(path, index)), True
            else:
                array = read_array(path, kind, key)
                text, header = _as_text(_array_rows(array)), bool(array.dtype.names)
        text_format = TextFormat("\t", text_format.decimal if kind == "xlsx" else ".", header)
    return parse_table(text, text_format, columns, others)


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_TEXT_BYTES:
        raise UsageError(f"unpacked, it is past the limit of {MAX_TEXT_BYTES:,} bytes of text for a table.")


def _unpacked(path: Path, module: str) -> bytes:
    with damage_named(module), importlib.import_module(module).open(path) as file:
        content = file.read(MAX_TEXT_BYTES + 1)
    _check_size(len(content))
    refuse_unreadable(content)
    return content


def _as_text(rows: Iterable[Sequence[Any]]) -> str:
    writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow(row)
        _check_size(text.tell())
    return text.getvalue()


def _array_rows(array: np.ndarray) -> Iterator[Sequence[Any]]:
    if array.ndim not in (1, 2):
        raise UsageError(f"an array of shape {array.shape} is no table of columns. Describe it with axes.")
    _check_size(2 * array.size)  # a digit and a delimiter, at the least
    if names := array.dtype.names:
        yield names
    for row in array if names else array.reshape(len(array), -1):
        yield [one.decode() if isinstance(one, bytes) else one for one in row.tolist()]


def sheet_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    with damage_named("xlsx"), _workbook(path) as workbook:
        return {name: (workbook[name].max_row or 0,) for name in _filled_sheets(workbook)}


@contextlib.contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    require_extra("files", "openpyxl", "An Excel workbook")
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
    with (
        path.open("rb") as file,
        contextlib.closing(openpyxl.load_workbook(file, True, data_only=True)) as book,
    ):
        yield book


def _filled_sheets(workbook: Any) -> list[str]:
    return [sheet.title for sheet in workbook.worksheets if next(sheet.values, None) is not None]


def _sheet_rows(path: Path, key: str | None) -> Iterator[Sequence[Any]]:
    with _workbook(path) as workbook:
        sheet = workbook[chosen_key(key, _filled_sheets(workbook), "sheet")]
        sheet.reset_dimensions()  # some writers declare too few rows, and the rest would be lost
        rows, values = [], 0
        for row in sheet.values:
            rows.append(row)
            _check_size(values := values + len(row))
    width = max(map(len, rows), default=0)
    _check_size(width * len(rows))
    yield from ((*row, *[None] * (width - len(row))) for row in rows)


def _range_index(path: Path) -> dict[str, range]:
    """pandas keeps an evenly spaced index in the metadata alone. Plain row numbers are of no use."""
    require_extra("files", "pyarrow", "A Parquet file")
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):
            name, steps = str(index["name"] or "index"), range(index["start"], index["stop"], index["step"])
            is_new = name_key(name) not in map(name_key, schema.names) and is_name(name)
            if is_new and len(steps) == rows and (index["name"] or steps != range(rows)):
                return {name: steps}
    return {}


def _parquet_rows(path: Path, index: dict[str, range]) -> Iterator[Sequence[Any]]:
    """`index` comes last, so that the stored columns keep their positions."""
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        values = sum(one.column(place).num_values for one in groups for place in range(one.num_columns))
        _check_size(max(2 * values, sum(group.total_byte_size for group in groups)))
        # pandas' index first
        names = sorted(file.schema_arrow.names, key=lambda name: not name.startswith("__index_level_"))
        yield [*(re.sub(r"__index_level_\d+__", "index", name) for name in names), *index]
        stamps = list(map(iter, index.values()))
        for batch in file.iter_batches(_PIECE_ROWS):
            yield from zip(*(batch[name].to_pylist() for name in names), *stamps, strict=False)
