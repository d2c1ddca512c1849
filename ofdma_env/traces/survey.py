"""What a file holds, before settings say how to replay it: the facts from which `ofdma trace` guesses."""

import contextlib
import itertools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.arrays import list_arrays, read_array
from ofdma_env.traces.base import Trace
from ofdma_env.traces.clocks import LARGEST, has_dates
from ofdma_env.traces.columns import has_lists, read_values
from ofdma_env.traces.containers import ARRAY_KINDS, container_kind
from ofdma_env.traces.doubts import doubt_directions
from ofdma_env.traces.roles import find_clocks, find_ids
from ofdma_env.traces.tables import sheet_shapes
from ofdma_env.traces.text.layout import SAMPLE_LINES
from ofdma_env.traces.text.lines import Columns
from ofdma_env.traces.text.names import role_of, time_unit_of, words_of
from ofdma_env.traces.text.numbers import is_missing, is_value, parse_fields
from ofdma_env.traces.text.table import Table

_MOST_CLOCKS = 3  # each is read whole


class SurveyedColumn(NamedTuple):
    position: int
    name: int | str  # as a setting would give it
    label: str
    values: np.ndarray | None  # in the first rows, if most are numbers; empty if they cannot be read
    first_field: str
    words: list[str]  # of the label
    role: str | None
    time_unit: str | None


def _column(
    position: int, name: int | str, label: str, values: np.ndarray | None, first: str
) -> SurveyedColumn:
    meaning = words_of(label).split(), role_of(label), time_unit_of(label)
    return SurveyedColumn(position, name, label, values, first, *meaning)


def survey_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Of the file's arrays or sheets."""
    if (kind := container_kind(path)) not in ARRAY_KINDS:
        return sheet_shapes(path) if kind == "xlsx" else {}
    with list_arrays(path, kind) as arrays:
        return {name: array.shape for name, array in arrays.items()}


def survey_array(path: Path, key: str) -> SurveyedColumn | None:
    """The array as one column, unless it is a table."""
    if (kind := container_kind(path)) not in ARRAY_KINDS:
        return None
    values = np.load(path, "r") if kind == "npy" else read_array(path, kind, key or None)
    return None if values.dtype.names else _column(0, key, key, values, "")


class TableSurvey:
    """Of the rows that `where` keeps. `named` are the columns that other settings name."""

    def __init__(self, trace: Trace, named: Columns) -> None:
        table = trace.open_rows(Path(trace.paths[0]), (), named)
        labels, self.rows = table.layout.labels, len(table.lines)
        table = replace(table, layout=table.layout._replace(names=table.layout.names or labels))
        self.taken = set(table.positions((*named, *trace.where)))
        self._table = table = replace(table, taken=self.taken)
        self.positions = table.positions
        self.columns = [
            _column(position, table.column(position), label, _values(table, position), fields[0])
            for position, (label, fields) in enumerate(zip(labels, table.sample, strict=True))
        ]
        stated = None if trace.time_column is None else table.position(trace.time_column)
        for_clocks = table if stated is None else replace(table, taken=set(range(len(labels))) - {stated})
        self.clocks = list(itertools.islice(find_clocks(for_clocks), _MOST_CLOCKS))
        self.ids = find_ids(table, self.clocks[0].readings if self.clocks else None)
        self.directions = doubt_directions(table)

    def column(self, name: int | str) -> SurveyedColumn:
        return self.columns[self._table.position(name)]

    def count_distinct(self, position: int) -> int:
        return len(set(self._table.words(position)))

    def has_dates(self, position: int) -> bool:
        return has_dates(self._table, position)


def _values(table: Table, position: int) -> np.ndarray | None:
    numbers = [word * is_value(word) for word in table.sample[position]]
    if 2 * sum(map(bool, numbers)) <= sum(not is_missing(word) for word in table.sample[position]):
        return None
    with contextlib.suppress(UsageError):
        if has_lists(table, position):
            return read_values(table.select(slice(SAMPLE_LINES)), None, None, [position], ())[2]
        text = "\n".join(numbers)
        decimal = table.decimal or ("," if "," in text and "." not in text else None)
        values = parse_fields(text, decimal, is_semicolon_file=False)
        return np.where(np.isfinite(values) & (abs(values) > LARGEST), np.nan, values)
    return np.empty(0)
