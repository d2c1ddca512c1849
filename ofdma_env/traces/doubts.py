"""Signs that a table contradicts its settings. Each gives a `Doubt`, or nothing."""

import contextlib
from dataclasses import replace

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.clocks import SECONDS
from ofdma_env.traces.notices import Doubt, Notice
from ofdma_env.traces.patterns import is_counter, is_too_short_for_time
from ofdma_env.traces.roles import Clock, find_ids, find_named, find_tie_breakers
from ofdma_env.traces.text.lines import fields_of
from ofdma_env.traces.text.names import is_index, role_of
from ofdma_env.traces.text.table import Table

_LONG_GAP = 2.5  # usual gaps: jitter stays below this, and one skipped sample does too
_LOST_SHARE = 0.01  # of the duration, in long gaps
_PERIOD_TOLERANCE = 0.1
_MOST_HEADER_ROWS = 4
_DOWNLINK, _UPLINK = {"dl", "down", "downlink"}, {"ul", "up", "uplink"}


def doubt_rows(table: Table, readings: np.ndarray | None, users: dict[str, np.ndarray]) -> Notice:
    """Rows of several users, or of both directions, that are replayed as one."""
    if "" in users:
        positions = find_ids(table, readings)
    else:  # a second kind of id counts only where the stated one leaves times repeated
        rows = max(users.values(), key=len)
        positions = find_tie_breakers(table.select(rows), None if readings is None else readings[rows])
    if not positions:
        return doubt_directions(table) or ""
    column = table.column(positions[0])
    together = f", or list the ids in where = {{{column} = [...]}} to merge them" * isinstance(column, str)
    return Doubt(
        f"column {column!r} looks like the ids of several users",
        f"Set user_column={column!r}{together}",
        tuple({"user_column": table.column(position)} for position in positions),
    )


def doubt_directions(table: Table) -> Doubt | None:
    """A column of directions, or an address that both sends and receives."""
    ends = [one for role in ("destination", "source") for one in find_named(table, role)[:1]]
    told = [
        one for one, words in enumerate(table.sample) if one not in table.taken and _name_both_ways(words)
    ]
    positions = (find_named(table, "direction") or told)[:1] or ends * (len(ends) == 2)
    columns = {str(table.column(position)): np.array(table.words(position)) for position in positions}
    if not columns or not (ways := set.intersection(*(set(one.tolist()) for one in columns.values())) - {""}):
        return None
    sizes = np.ones(len(table.lines))
    for position in find_named(replace(table, taken=set()), "size")[:1]:
        with contextlib.suppress(UsageError):
            sizes = np.nan_to_num(table.numbers([position])[:, 0].real)
    loads: dict[tuple[str, str], float] = {}
    for name, words in columns.items():
        distinct, rows = np.unique(words, return_inverse=True)
        loads |= {
            (name, way): load
            for way, load in zip(distinct.tolist(), np.bincount(rows, sizes), strict=True)
            if way in ways
        }
    # The downlink is named so, or else it carries the most.
    ranked = sorted(loads, key=lambda way: (way[1].lower() not in _DOWNLINK, -loads[way]))
    sign = f"it has several directions in column {' and '.join(map(repr, columns))}"
    return Doubt(sign, "Pick one with where", tuple({"where": {name: way}} for name, way in ranked))


def _name_both_ways(words: list[str]) -> bool:
    distinct = {word.lower() for word in words}
    return bool(distinct & _DOWNLINK and distinct & _UPLINK)


def doubt_header(table: Table) -> str:
    """pandas writes a pivot on users and subbands with a row of names for each."""
    for text in table.texts[: table.layout.first_line - 1][-_MOST_HEADER_ROWS:]:
        name, *ids = fields_of(text, table.layout.delimiter) or [""]
        picked = [ids[position - 1] for position in table.layout.positions if 0 < position <= len(ids)]
        if role_of(name) == "user" and 1 < len(set(picked)) < len(picked):
            return (
                f"the header's row {name!r} gives the columns to several users, but all are read as one's. "
                "Save a row for each time, user and subband, and set user_column and subband_column."
            )
    return ""


def doubt_period(table: Table, clock: Clock, rows: np.ndarray, period_s: float, setting: str) -> Notice:
    position, readings, unit_s = clock
    gaps, column, label = np.diff(readings[rows]), table.column(position), table.layout.labels[position]
    if not (gaps := gaps[gaps >= 0]).any() or (label and not role_of(label) and not unit_s):  # as a distance
        return ""
    usual, units_s = np.median(gaps[gaps > 0]), np.array([unit_s] if unit_s else list(SECONDS.values()))
    is_count = unit_s is None and role_of(label) != "time" and usual == 1
    if gaps[gaps > _LONG_GAP * usual].sum() > _LOST_SHARE * gaps.sum():
        sign = f"has gaps of up to {gaps.max() / usual:.3g} usual steps"
    elif not is_count and not (abs(gaps.mean() * units_s / period_s - 1) < _PERIOD_TOLERANCE).any():
        step = f"{gaps.mean() * unit_s:.3g} s" if unit_s else f"{gaps.mean():.3g}"
        sign = f"moves by {step} a row, but the period is {period_s:g} s"
    else:
        return ""
    advice, cure = f"Set time_column={column!r} in place of {setting}", {"time_column": column, setting: None}
    return Doubt(f"the clock in column {column!r} {sign}", advice, (cure,))


def doubt_values(table: Table, positions: list[int], values: np.ndarray, what: str, setting: str) -> Notice:
    """A clock, a counter or an id that is read as `what`."""
    columns = zip(positions, values[: len(table.sample[0])].real.T, strict=False)
    counters = [one for one, column in columns if is_index(table.layout.labels[one]) or is_counter(column)]
    if not counters:
        return ""
    sign = f"column {table.column(counters[0])!r} looks like a counter, not like {what}"
    rest = sorted({*positions} - {*counters})
    return Doubt(sign, f"Set {setting}", ({setting: rest},) if rest else ())


def doubt_axes(shape: tuple[int, ...]) -> Notice:
    """For an arranged array whose axes were not stated."""
    samples, users, columns, _ = shape
    if not is_too_short_for_time(samples, max(users, columns)):
        return ""
    seen, stated = (
        ("subband,time", "time,subband") if users == 1 else ("user,subband,time", "time,user,subband")
    )
    return Doubt(
        f"it has only {samples} samples of time, beside an axis of {max(users, columns):,}",
        f"Set axes, such as {seen!r}, or {stated!r} if it is read rightly",
        ({"axes": seen}, {"axes": stated}),
    )
