"""The settings of a channel trace, and reading its file by them."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Positive, lower_case
from ofdma_env.traces.arrays import check_loadable
from ofdma_env.traces.axes import arranged, axis_names, check_axes, read_arranged
from ofdma_env.traces.base import Column, Trace, as_list
from ofdma_env.traces.clocks import usual_gap
from ofdma_env.traces.columns import has_lists, read_values, sorted_by_time
from ofdma_env.traces.containers import ARRAY_KINDS, container_kind
from ofdma_env.traces.doubts import (
    are_users,
    doubt_axes,
    doubt_period,
    doubt_rows,
    doubt_values,
    find_clock,
    find_sentinel,
    is_rising,
)
from ofdma_env.traces.gains import Measurements, Series, checked_values, mean_gain, pieces
from ofdma_env.traces.rows import rows_by_user
from ofdma_env.traces.text.names import role_of
from ofdma_env.traces.text.table import Table

_A_CLOCKS_NAME = re.compile(r"|t|time.*|index|slot|sample", re.IGNORECASE)
_ABOVE_STEP = 1 + 1e-6  # so that a CQI's gain still reaches its step as a float32


class ChannelFile(Trace):
    units: Annotated[Literal["db", "linear", "amplitude", "cqi"], BeforeValidator(lower_case)]
    sample_period_s: Positive | None = None
    columns: Annotated[tuple[Column, ...], BeforeValidator(as_list)] = ()
    axes: Annotated[str | None, BeforeValidator(check_axes)] = None

    added_fields: ClassVar[tuple[str, ...]] = (
        "user_column",
        "where",
        "missing",
        "time_column",
        "time_unit",
        "axes",
    )

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        if (self.sample_period_s is None) == (self.time_column is None):
            raise UsageError("give either sample_period_s (how long each sample holds) or time_column.")
        if self.time_unit and self.time_column is None:
            raise UsageError("time_unit is that of time_column. sample_period_s is in seconds.")
        axes = (self.axes or "time").split(",")
        if self.user_column is not None and "user" in axes:
            raise UsageError("give user_column, or a user in axes, not both.")
        if (self.user_column, self.time_column) != (None, None) and axes[0] != "time":
            raise UsageError(
                "with user_column or time_column the rows are the time, so axes must start with it."
            )
        return self

    def measurements(self, user: int, cqi_snrs: tuple[float, ...], refresh: bool = False) -> Measurements:
        """`cqi_snrs` are the least SNRs of the link's rate steps."""
        steps = cqi_snrs if self.units == "cqi" else ()
        return self._content(user, lambda path: self._read(path, steps), refresh, steps)

    def _read(self, path: Path, cqi_snrs: tuple[float, ...]) -> tuple[Measurements, list[str]]:
        kind = container_kind(path)
        names_columns = self.columns or self.where or (self.user_column, self.time_column) != (None, None)
        lines: list[Any]
        if kind in ARRAY_KINDS and not names_columns:
            series, lines, ids = [Series(read_arranged(path, kind, self.key, self.axes), None)], [None], [""]
            notices = ["" if self.axes else doubt_axes(series[0].values.shape)]
        else:
            series, lines, ids, notices = self._read_table(path)
        if sum(len(one.values) for one in series) < 2:
            raise UsageError("a trace needs at least two samples. Time must run down the rows, or set axes.")
        units, missing, nulls = "linear" if self.units == "cqi" else self.units, 0, 0
        for index, (one, own_lines) in enumerate(zip(series, lines, strict=True)):
            values, gaps, zeros = checked_values(one.values, units, self.missing, own_lines)
            values = _from_cqi(values, cqi_snrs) if self.units == "cqi" else values
            series[index], missing, nulls = one._replace(values=values), missing + gaps, nulls + zeros
        notices.append(f"{missing:,} missing values repeat the one before them." * bool(missing))
        notices.append(f"{nulls:,} null values (-inf) are left out of their subband's mean." * bool(nulls))
        first = next(pieces(series[0].values))[1]
        if units == "db" and not self.missing and (sentinel := find_sentinel(first)) is not None:
            notices.append(
                f"{sentinel:g} lies far from the rest. If it is no reading, set missing=[{sentinel:g}]."
            )
        content = Measurements(series, units, mean_gain(series, units), _duration_s(series), ids, missing)
        return content, [*notices, *self.unused_settings(kind)]

    def _read_table(self, path: Path) -> tuple[list[Series], list[Any], list[str], list[str]]:
        table, taken = self.open_rows(
            path, self.columns, () if self.time_column is None else (self.time_column,)
        )
        clock = None if self.time_column is None else table.position(self.time_column)
        positions = self._value_positions(table)
        taken = [
            position for position in taken if position in positions or position not in table.layout.positions
        ]
        readings, unit_s, values = read_values(table, clock, self.time_unit, positions, self.missing)
        is_one_column = self.axes == "time" and values.shape[1] == 1
        axes = axis_names(None if is_one_column else self.axes, values.shape, values.dtype)
        users = rows_by_user(table, self.user_column)
        if axes[0] != "time":
            return [Series(arranged(values, axes), None)], [None], [""], table.notices
        if not self.columns and self.axes is None and self.time_column is None:
            _refuse_a_clock_column(table, positions, values)
        if clock is None:
            ordered: list[tuple[np.ndarray, Any]] = [(rows, None) for rows in users.values()]
        else:
            ordered = [(rows, times * unit_s) for rows, times in sorted_by_time(table, users, readings)]
            table.notices.append(_notice_of_unused_rows(ordered, sum(map(len, users.values()))))
        if empty := [name for name, (rows, _) in zip(users, ordered, strict=True) if not len(rows)]:
            raise UsageError(f"user {empty[0]} has no row with a time. Leave it out with where.")
        series = [Series(arranged(values[rows], axes), times_s) for rows, times_s in ordered]
        doubts = self._doubts(table, taken, positions, values, None if clock is None else readings, users)
        return series, [table.lines[rows] for rows, _ in ordered], list(users), [*doubts, *table.notices]

    def _value_positions(self, table: Table) -> list[int]:
        """Without `columns`: a lone list of values, or all columns but a named clock beside stated axes."""
        positions, labels = table.layout.positions, table.layout.labels
        if not positions:
            raise UsageError("no column is left for the gains.")
        if self.columns:
            return positions
        if len(lists := [one for one in positions if has_lists(table.select(slice(1)), one)]) == 1:
            return lists
        has_clock = len(positions) > 1 and role_of(labels[positions[0]]) in ("time", "counter")
        return positions[1:] if has_clock and (self.axes or self.user_column is not None) else positions

    def _doubts(
        self,
        table: Table,
        taken: list[int],
        positions: list[int],
        values: np.ndarray,
        readings: np.ndarray | None,
        users: dict[str, np.ndarray],
    ) -> list[str]:
        clock = find_clock(table, taken) if readings is None else None
        doubts = [doubt_rows(table, taken, clock[1] if clock else readings, self.user_column is not None)]
        if clock and self.sample_period_s and not doubts[0]:
            doubts.append(doubt_period(table, clock, max(users.values(), key=len), self.sample_period_s))
        if readings is None and len({len(rows) for rows in users.values()}) > 1:
            doubts.append("users have different numbers of rows, so they drift apart. Set time_column.")
        if values.shape[1] == len(positions):  # and not the numbers of a list
            doubts.append(doubt_values(table, positions, values, "gains", "columns"))
            if self.axes is None and are_users([table.layout.labels[position] for position in positions]):
                doubts.append(
                    "its columns are named like users, but are read as subbands. Set axes='time,user'."
                )
            elif self.axes is None and readings is None and not clock:
                doubts.append(doubt_axes((len(values), 1, values.shape[1], 1)))
        return doubts


def _refuse_a_clock_column(table: Table, positions: list[int], values: np.ndarray) -> None:
    width, names, first = values.shape[1], table.layout.names, values[:, 0].real
    if positions[0] != 0 or len(positions) == 1:
        return
    if (is_rising(first) and np.isfinite(first).all()) or (
        len(names) == width and _A_CLOCKS_NAME.fullmatch(names[0])
    ):
        raise UsageError(
            f"line {table.lines[0]}: column 0 looks like a time or an index. If the other columns are "
            "users, set axes='time,user'. If they are subbands, or only some hold gains, "
            f"set columns, as in '1:{width}'."
        )


def _notice_of_unused_rows(ordered: list[tuple[np.ndarray, np.ndarray]], rows: int) -> str:
    used = sum(len(np.unique(times_s)) for _, times_s in ordered)
    return f"{rows - used:,} rows have no time, or the same as the next row, and are left out." * (
        used < rows
    )


def _duration_s(series: list[Series]) -> float:
    """The last sample holds for the usual gap."""
    stamps = [one.times_s for one in series if one.times_s is not None]
    if not stamps:
        return 0.0
    gap_s = usual_gap(max(stamps, key=len)) or usual_gap(np.sort(np.concatenate(stamps)))
    if not gap_s:
        raise UsageError("a trace needs at least two different times.")
    return float(max(times_s[-1] for times_s in stamps) + gap_s)


def _from_cqi(values: Any, cqi_snrs: tuple[float, ...]) -> np.ndarray:
    """CQI 0 means out of range, and gets no gain."""
    check_loadable(np.float64().nbytes * math.prod(values.shape))
    steps = values[:]
    if (is_bad := ~np.isin(steps, range(len(cqi_snrs) + 1))).any():
        raise UsageError(
            f"{steps[is_bad][0]:g} is no CQI from 0 to {len(cqi_snrs)}. Check columns, or list it in missing."
        )
    return np.array([0, *cqi_snrs])[steps.real.astype(int)] * _ABOVE_STEP
