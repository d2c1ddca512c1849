"""What a file holds, before settings say how to replay it. `ofdma trace` sees files through this alone."""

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
from ofdma_env.traces.notices import Doubt
from ofdma_env.traces.roles import Clock, find_clocks, find_ids, find_named
from ofdma_env.traces.tables import sheet_lengths
from ofdma_env.traces.text.layout import SAMPLE_LINES, find_positions
from ofdma_env.traces.text.lines import Columns, Line
from ofdma_env.traces.text.names import role_of, time_unit_of, words_of
from ofdma_env.traces.text.numbers import is_missing, is_value, parse_fields

_MOST_CLOCKS = 3  # each is read whole


class SurveyedColumn(NamedTuple):
    position: int
    name: int | str  # as a setting would give it
    label: str
    words: list[str]  # of the label
    role: str | None
    time_unit: str | None
    values: np.ndarray | None  # in the first rows, if most are numbers; empty if they cannot be read


class Survey:
    def __init__(self, trace: Trace) -> None:
        self._trace, self._path = trace, Path(trace.paths[0])
        self._kind = container_kind(self._path)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of its arrays or sheets."""
        if self._kind not in ARRAY_KINDS:
            return (
                {name: (rows,) for name, rows in sheet_lengths(self._path).items()}
                if self._kind == "xlsx"
                else {}
            )
        with list_arrays(self._path, self._kind) as arrays:
            return {name: array.shape for name, array in arrays.items()}

    def array(self) -> SurveyedColumn | None:
        """The array that `key` names, as one column, unless it is a table."""
        if self._kind not in ARRAY_KINDS:
            return None
        key, name = self._trace.key, self._trace.key or next(iter(self.shapes()), "")
        values = np.load(self._path, "r") if self._kind == "npy" else read_array(self._path, self._kind, key)
        return None if values.dtype.names else _described(0, name, name, values)

    def table(self, named: Columns) -> "TableSurvey":
        return TableSurvey(self._trace, named)


class TableSurvey:
    """Of the rows that `where` keeps. `named` are the columns that other settings name."""

    def __init__(self, trace: Trace, named: Columns) -> None:
        table, _ = trace.open_rows(Path(trace.paths[0]), (), named)
        labels, self.rows = table.layout.labels, len(table.lines)
        self._table = table = replace(table, layout=table.layout._replace(names=table.layout.names or labels))
        self.taken = set(self.positions((*named, *trace.where)))
        self.columns = [
            _described(one, table.column(one), label, self._values(one)) for one, label in enumerate(labels)
        ]

    def positions(self, columns: Columns) -> list[int]:
        layout = self._table.layout
        return (
            find_positions(columns, layout.names, layout.width, Line(layout.first_line, ""))
            if columns
            else []
        )

    def column(self, name: int | str) -> SurveyedColumn:
        return self.columns[self._table.position(name)]

    def has_dates(self, position: int) -> bool:
        return has_dates(self._table, position)

    def clocks(self, stated: int | str | None) -> list[Clock]:
        """The likeliest few, or the stated one."""
        others = (
            self.taken if stated is None else set(range(len(self.columns))) - {self._table.position(stated)}
        )
        return list(itertools.islice(find_clocks(self._table, others), _MOST_CLOCKS))

    def ids(self, clock: Clock | None) -> list[int]:
        return find_ids(self._table, self.taken, clock.readings if clock else None)

    def varying(self, role: str) -> list[int]:
        return find_named(self._table, self.taken, role)

    def directions(self) -> Doubt | None:
        return doubt_directions(self._table, self.taken)

    def _values(self, position: int) -> np.ndarray | None:
        words = self._table.sample[position]
        numbers = [word if is_value(word) else "" for word in words]
        if 2 * sum(map(bool, numbers)) <= sum(not is_missing(word) for word in words):
            return None
        with contextlib.suppress(UsageError):
            if has_lists(self._table, position):
                return read_values(self._table.select(slice(SAMPLE_LINES)), None, None, [position], ())[2]
            text = "\n".join(numbers)
            decimal = self._table.decimal or ("," if "," in text and "." not in text else None)
            values = parse_fields(text, decimal, is_semicolon_file=False)
            return np.where(np.isfinite(values) & (abs(values) > LARGEST), np.nan, values)
        return np.empty(0)


def _described(position: int, name: int | str, label: str, values: np.ndarray | None) -> SurveyedColumn:
    return SurveyedColumn(
        position, name, label, words_of(label).split(), role_of(label), time_unit_of(label), values
    )
