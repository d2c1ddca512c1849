"""The rows of delimited text, whose columns can be had as numbers or as words."""

import contextlib
import csv
import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.notices import NoReading
from ofdma_env.traces.text.layout import SAMPLE_LINES, Layout, find_layout, find_positions, is_name
from ofdma_env.traces.text.lines import (
    Columns,
    Line,
    fields_of,
    is_comment,
    join_quoted_lines,
    name_key,
    split_rows,
)
from ofdma_env.traces.text.numbers import BadField, is_number, parse_fields

_SUMMARY = re.compile(r"\W*(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)
_SAMPLE_ROWS, _SAMPLE_FIELDS = 5_000, 2**18  # enough to judge a column by, and quick to split
_BLANK = ' \t,;|"\xa0'


class TextFormat(NamedTuple):
    """None leaves a choice to the reader."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Table:
    """Errors name the line; the caller adds the file."""

    texts: list[str]  # every line of the file
    lines: np.ndarray  # the numbers of those that are this table's rows
    layout: Layout
    decimal: str | None
    restarts: list[int]  # the lines on which the header is repeated
    notices: list[str]  # what to warn of; shared with every selection from this table
    taken: set[int]  # the columns that a setting claims, and so need no guess at their role

    def positions(self, columns: Columns) -> list[int]:
        line = Line(int(self.lines[0]), "")
        return find_positions(columns, self.layout.names, self.layout.width, line)

    def position(self, column: int | str) -> int:
        positions = self.positions((column,))
        if len(positions) != 1:
            raise UsageError(f"pick one column, not the range {column!r}.")
        return positions[0]

    def column(self, position: int) -> str | int:
        """How a setting would name it."""
        label = self.layout.labels[position]
        return label if label and is_name(label) and self._label_counts[name_key(label)] == 1 else position

    @functools.cached_property
    def _label_counts(self) -> Counter[str]:
        return Counter(map(name_key, self.layout.labels))

    @functools.cached_property
    def sample(self) -> list[list[str]]:
        """Each column's words in the first rows. It spares a wide table a pass for each column."""
        width = self.layout.width
        first = self.select(slice(min(_SAMPLE_ROWS, _SAMPLE_FIELDS // width + 2)))
        rows = [[field.strip() for field in row] + [""] for row in first._rows(0)]
        return [[row[position] for row in rows] for position in range(width)]

    def select(self, rows: Any) -> Self:
        return replace(self, lines=self.lines[rows])

    def words(self, position: int) -> list[str]:
        return [field.strip() for field in self._fields([position]).split("\n")]

    def numbers(self, positions: list[int], missing: Sequence[str] = ()) -> np.ndarray:
        """Shape (rows, positions), with NaN where a field is missing. All share one decimal mark."""
        text = self._fields(positions)
        if missing:
            marks = unicodedata.normalize("NFC", "|".join(map(re.escape, missing)))
            text = re.sub(rf"^ *({marks}) *$", "", text, flags=re.I | re.M)
        return self.parsed(text, len(positions), self.decimal)

    def parsed(self, text: str, width: int, decimal: str | None) -> np.ndarray:
        try:
            return parse_fields(text, decimal, self.layout.delimiter == ";").reshape(len(self.lines), width)
        except BadField as error:
            word = text.split("\n", error.index + 1)[error.index].strip()
            mark = None if re.search(r"\d", word) else word
            raise NoReading(f"line {self.lines[error.index // width]}: {error}", mark) from None

    def refuse(self, is_bad: np.ndarray, cause: str) -> None:
        """Raise for the first row where `is_bad` holds."""
        if is_bad.any():
            raise UsageError(f"line {self.lines[np.argwhere(is_bad)[0][0]]}: {cause}")

    def _fields(self, positions: list[int]) -> str:
        """One to a line. A list of them all would take many times the file's size."""
        rows = self._rows(max(positions))
        return "\n".join(["\n".join([row[position] for position in positions]) for row in rows])

    def _rows(self, last_needed: int) -> Iterator[list[str]]:
        layout, numbers = self.layout, self.lines.tolist()
        rows: Any = split_rows((self.texts[number - 1] for number in numbers), layout.delimiter)
        named = len(layout.names) if len(layout.names) + 1 == layout.width else layout.width
        expected = max(named, last_needed + 1)
        with _csv_errors_named():
            for count, (number, row) in enumerate(zip(numbers, rows, strict=False), 1):
                if rows.line_num != count:
                    raise UsageError(f"line {number}: a quote is not closed.")
                if len(row) != layout.width or named != layout.width:
                    _check_width(number, row, expected)
                yield row


def parse_table(text: str, text_format: TextFormat, columns: Columns, others: Columns) -> Table:
    texts = unicodedata.normalize("NFC", text).split("\n")
    if '"' in text:
        join_quoted_lines(texts)
    filled = [number for number, text in enumerate(texts, 1) if not _is_blank(text)]
    numbers = [number for number in filled if not is_comment(texts[number - 1])]
    if not numbers:
        raise UsageError("it has no rows of data.")
    head_end = numbers[:SAMPLE_LINES][-1]
    head = [Line(number, texts[number - 1]) for number in filled[:head_end] if number <= head_end]
    tail = [Line(number, texts[number - 1]) for number in numbers[len(numbers) // 2 :][-SAMPLE_LINES:]]
    with _csv_errors_named():
        layout = find_layout(head, tail, columns, others, text_format.delimiter, text_format.header)
        header = next(
            (texts[number - 1] for number in numbers[:head_end][::-1] if number < layout.first_line), None
        )
        numbers = [number for number in numbers if number >= layout.first_line]
        restarts = [number for number in numbers if texts[number - 1] == header] if layout.names else []
        notices = [f"the header is repeated on line {restarts[0]}; the parts are joined."] if restarts else []
        numbers = sorted(set(numbers) - set(restarts)) if restarts else numbers
        notices += _check_last_row(texts, numbers, layout)
    if text_format.header is None and layout.names and all(map(is_number, layout.names)):
        notices.append("a row of numbers is taken for the header. Set header to true or false.")
    return Table(
        texts, np.array(numbers), layout, text_format.decimal, restarts, notices, set(layout.positions)
    )


def _check_last_row(texts: list[str], numbers: list[int], layout: Layout) -> list[str]:
    """A log that was stopped while it was written ends in a short row. That one is taken out of `numbers`."""
    if not numbers:
        raise UsageError("it has a header but no rows of data.")
    if _SUMMARY.match(last := texts[numbers[-1] - 1]):
        raise UsageError(
            f"line {numbers[-1]}: this is a summary, not a sample. Remove it, or start it with #."
        )
    expected = min(len(layout.names) or layout.width, layout.width)
    if len(numbers) > 1 and (len(fields_of(last, layout.delimiter)) < expected or _is_cut_in_brackets(last)):
        return [f"line {numbers.pop()} is cut short, and is left out."]
    return []


def _is_cut_in_brackets(text: str) -> bool:
    return text.count("[") > text.count("]")


@contextlib.contextmanager
def _csv_errors_named() -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise UsageError(f"it is not a table: {error}.") from None


def _is_blank(text: str) -> bool:
    """Only delimiters and empty quotes, but a lone "" is how pandas writes one missing value."""
    return not text.strip().strip(_BLANK) and text.strip() != '""'


def _check_width(number: int, row: list[str], expected: int) -> None:
    """Only empty fields may stand beyond the table's last column."""
    if len(row) < expected or any(field.strip() for field in row[expected:]):
        raise UsageError(f"line {number}: it has {len(row)} columns, where the table has {expected}.")
