"""Columns of numbers from delimited text, with the line that each row came from."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.support.text_files import read_text
from ofdma_env.traces.text.layout import SAMPLE_LINES, Layout, find_layout
from ofdma_env.traces.text.lines import Columns, Line, is_comment, split_rows
from ofdma_env.traces.text.numbers import BadField, parse_fields

MAX_TEXT_BYTES = 2**28  # parsing takes several times this in memory
_SUMMARY = re.compile(r"\W*(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)
_BLANK = ' \t,;|"\xa0'


class TextFormat(NamedTuple):
    """None leaves a choice to the reader."""

    delimiter: str | None
    decimal: str | None
    header: bool | None


class Table(NamedTuple):
    values: np.ndarray  # (rows, columns); NaN where a field is missing
    lines: np.ndarray  # (rows,)
    names: list[str]

    def refuse(self, is_bad: np.ndarray, cause: str) -> None:
        """Raise for the first row where `is_bad` holds."""
        if is_bad.any():
            raise UsageError(f"line {self.lines[np.argwhere(is_bad)[0][0]]}: {cause}")


def read_table(path: Path, columns: Columns, text_format: TextFormat) -> Table:
    """The chosen columns, or all. Errors name the line; the caller adds the file."""
    # A title in a legacy code page does no harm, and a damaged number is refused later.
    texts = read_text(path, MAX_TEXT_BYTES, errors="replace").split("\n")
    filled = [number for number, text in enumerate(texts, 1) if not _is_blank(text)]
    numbers = [number for number in filled if not is_comment(texts[number - 1])]
    if not numbers:
        raise UsageError("it has no rows of data.")
    head_end = numbers[:SAMPLE_LINES][-1]
    head = [Line(number, texts[number - 1]) for number in filled[:head_end] if number <= head_end]
    tail = [Line(number, texts[number - 1]) for number in numbers[len(numbers) // 2 :][-SAMPLE_LINES:]]
    try:
        layout = find_layout(head, tail, columns, text_format.delimiter, text_format.header)
        numbers = [number for number in numbers if number >= layout.first_line]
        if not numbers:
            raise UsageError("it has a header but no rows of data.")
        if _SUMMARY.match(texts[numbers[-1] - 1]):
            raise UsageError(
                f"line {numbers[-1]}: this is a summary, not a sample. Remove it, or start it with #."
            )
        values = parse_fields(
            _picked_fields(texts, numbers, layout), text_format.decimal, layout.delimiter == ";"
        )
    except BadField as error:
        raise UsageError(f"line {numbers[error.index // len(layout.positions)]}: {error}") from None
    except csv.Error as error:
        raise UsageError(f"it is not a table: {error}.") from None
    return Table(values.reshape(len(numbers), -1), np.array(numbers), layout.names)


def _is_blank(text: str) -> bool:
    """Only delimiters and empty quotes, but a lone "" is how pandas writes one missing value."""
    return not text.strip(_BLANK) and text.strip() != '""'


def _picked_fields(texts: list[str], numbers: list[int], layout: Layout) -> str:
    rows, picked = split_rows((texts[number - 1] for number in numbers), layout.delimiter), []
    named = len(layout.names) if len(layout.names) + 1 == layout.width else layout.width
    needed = max(layout.positions) + 1
    for count, (number, row) in enumerate(zip(numbers, rows, strict=False), 1):
        if rows.line_num != count:  # type: ignore[attr-defined]
            raise UsageError(f"line {number}: a quote is not closed.")
        if len(row) != layout.width or named != layout.width:
            _check_width(number, row, max(named, needed) if layout.names else layout.width)
        picked.append("\n".join([row[position] for position in layout.positions]))
    return "\n".join(picked)


def _check_width(number: int, row: list[str], expected: int) -> None:
    """Only empty fields may stand beyond the table's last column."""
    if len(row) < expected or any(field.strip() for field in row[expected:]):
        raise UsageError(f"line {number}: it has {len(row)} columns, where the table has {expected}.")
