"""From a table to each user's series of gains, with what in it contradicts its settings."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.arrays import check_loadable
from ofdma_env.traces.axes import arranged, axis_names
from ofdma_env.traces.channel_settings import ChannelSettings
from ofdma_env.traces.columns import read_values, sorted_by_time
from ofdma_env.traces.doubts import doubt_axes, doubt_header, doubt_period, doubt_rows, doubt_values
from ofdma_env.traces.gains import Series
from ofdma_env.traces.notices import Cure, Doubt, Notice
from ofdma_env.traces.patterns import find_filler, is_rising, look_linear, take_turns
from ofdma_env.traces.roles import find_clocks, find_named
from ofdma_env.traces.rows import listing, rows_by_user
from ofdma_env.traces.text.names import role_of
from ofdma_env.traces.text.numbers import is_packed
from ofdma_env.traces.text.table import Table

_A_CLOCKS_NAME = re.compile(r"|t|time.*|index|slot|sample", re.IGNORECASE)
RawSeries = tuple[dict[str, Series], list[Notice]]  # by id, as in the file: not yet checked, and with gaps


def read_series(trace: ChannelSettings, path: Path) -> RawSeries:
    others = tuple(one for one in (trace.time_column, trace.subband_column) if one is not None)
    table = trace.open_rows(path, trace.columns, others)
    clock = None if trace.time_column is None else table.position(trace.time_column)
    positions = _value_positions(trace, table)
    table.taken.difference_update({*table.layout.positions} - {*positions})
    readings, unit_s, values = read_values(table, clock, trace.time_unit, positions, trace.missing)
    is_one_column = trace.axes == "time" and values.shape[1] == 1
    axes = axis_names(None if is_one_column else trace.axes, values.shape, values.dtype)
    users = rows_by_user(table, trace.user_column)
    if axes[0] != "time":
        return {"": Series(arranged(values, axes))}, [*table.notices]
    if not trace.columns and trace.axes is None and trace.time_column is None:
        _refuse_a_clock_column(table, positions, values)
    if trace.subband_column is not None:
        return _pivot(table, trace.subband_column, users, readings * unit_s, values)
    if clock is None:
        ordered: list[tuple[np.ndarray, Any]] = [(rows, None) for rows in users.values()]
    else:
        ordered = [(rows, times * unit_s) for rows, times in sorted_by_time(table, users, readings)]
        if unused := sum(map(len, users.values())) - sum(len(np.unique(times_s)) for _, times_s in ordered):
            table.notices.append(
                f"{unused:,} rows have no time, or the same as the next row, and are left out."
            )
    series = [Series(arranged(values[rows], axes), times_s, table.lines[rows]) for rows, times_s in ordered]
    doubts = _doubts(trace, table, positions, values, None if clock is None else readings, users)
    return dict(zip(users, series, strict=True)), [*doubts, *table.notices]


def _pivot(
    table: Table, column: int | str, users: dict[str, np.ndarray], times_s: np.ndarray, values: np.ndarray
) -> RawSeries:
    """From a row for each subband to a column for each. One that a time lacks counts as missing."""
    if values.shape[1] != 1:
        raise UsageError("with subband_column, columns must pick the one column of gains.")
    subbands, series = rows_by_user(table, column), {}
    place = np.full(len(values), -1)
    for index, rows in enumerate(subbands.values()):
        place[rows] = index
    users = {name: rows[(place[rows] >= 0) & ~np.isnan(times_s[rows])] for name, rows in users.items()}
    times_s, kept = times_s - np.nanmin(times_s), 0
    for name, rows in users.items():
        stamps_s, first, sample = np.unique(times_s[rows], return_index=True, return_inverse=True)
        check_loadable(len(stamps_s) * len(subbands) * values.itemsize)
        gains = np.full((len(stamps_s), 1, len(subbands), 1), np.nan, values.dtype)
        gains[sample, 0, place[rows], 0] = values[rows, 0]
        kept += len(np.unique(sample * len(subbands) + place[rows]))
        series[name] = Series(gains, stamps_s, table.lines[rows[first]])
    one_subband = max(subbands.values(), key=len)
    own_users = {name: np.flatnonzero(np.isin(one_subband, rows)) for name, rows in users.items()}
    doubt = doubt_rows(table.select(one_subband), times_s[one_subband], own_users)
    left_out = f"{len(values) - kept:,} rows lack a time or repeat another, and are left out."
    return series, [doubt, left_out * (kept < len(values)), *table.notices]


def _value_positions(trace: ChannelSettings, table: Table) -> list[int]:
    """Without `columns`: a lone list of values, or all columns but a named clock beside stated axes."""
    positions, labels = table.layout.positions, table.layout.labels
    if not positions:
        raise UsageError("no column is left for the gains.")
    if trace.columns:
        return positions
    if len(lists := [one for one in positions if is_packed(table.sample[one][0])]) == 1:
        return lists
    has_clock = len(positions) > 1 and role_of(labels[positions[0]]) in ("time", "counter")
    return positions[1:] if has_clock and (trace.axes or trace.user_column is not None) else positions


def _doubts(
    trace: ChannelSettings,
    table: Table,
    positions: list[int],
    values: np.ndarray,
    readings: np.ndarray | None,
    users: dict[str, np.ndarray],
) -> list[Notice]:
    clock = next(find_clocks(table), None) if readings is None else None
    doubts = [doubt_rows(table, clock.readings if clock else readings, users)]
    cure = {"time_column": table.column(clock.position), "sample_period_s": None} if clock else {}
    for column in map(table.column, find_named(table, "subband")[:1]):
        advice = f"Set subband_column={column!r} and time_column"
        doubts.append(
            Doubt(f"column {column!r} numbers the subbands", advice, ({"subband_column": column} | cure,))
        )
    if trace.units == "db" and look_linear(table.layout.labels[positions[0]], values):
        advice = "Set units='linear' if they are ratios or watts"
        doubts.append(Doubt("its values do not look like decibels", advice, ({"units": "linear"},)))
    doubts.append(doubt_header(table))
    if clock and trace.sample_period_s and not any(doubts):
        rows = max(users.values(), key=len)
        doubts.append(doubt_period(table, clock, rows, trace.sample_period_s, "sample_period_s"))
    if len(users) > 1:
        doubts.append(_doubt_users(cure, readings, list(users.values())))
    if values.shape[1] == len(positions):  # and not the numbers of a list
        doubts.append(doubt_values(table, positions, values, "gains", "columns"))
        doubts.append(
            _doubt_subbands(trace, table, positions, values, has_clock=bool(clock) or readings is not None)
        )
    return doubts


def _doubt_subbands(
    trace: ChannelSettings, table: Table, positions: list[int], values: np.ndarray, has_clock: bool
) -> Notice:
    """Columns that are read as subbands, but may be users, times or filler."""
    if trace.axes is None and len(positions) > 1:
        if all(role_of(table.layout.labels[position]) == "one user" for position in positions):
            sign = "its columns are named like users, but are read as subbands"
            return Doubt(sign, "Set axes='time,user'", ({"axes": "time,user"},))
        if not has_clock and (doubt := doubt_axes((len(values), 1, len(positions), 1))):
            return doubt
    # A user may well stand still, and a CQI may stay at its top.
    if "user" in (trace.axes or "") or trace.units == "cqi" or not (is_filler := find_filler(values)).any():
        return ""
    still, rest = (np.array(positions)[which].tolist() for which in (is_filler, ~is_filler))
    sign = f"the values in column {listing(still)} hardly change, as filler does"
    return Doubt(sign, "Leave them out of columns", ({"columns": rest},))


def _doubt_users(clock_cure: Cure, readings: np.ndarray | None, users: list[np.ndarray]) -> Notice:
    counts = list(map(len, users))
    if readings is None and len(set(counts)) > 1:
        cures = (clock_cure,) if clock_cure else ()
        return Doubt("users have different numbers of rows, so they drift apart", "Set time_column", cures)
    ids = np.repeat(np.arange(len(users)), counts)
    if readings is not None and take_turns(ids, readings[np.concatenate(users)]):
        sign = "its ids follow one another in time, so each user is frozen outside its own stretch"
        return Doubt(sign, "If they are one device, leave out user_column", ({"user_column": None},))
    return ""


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
