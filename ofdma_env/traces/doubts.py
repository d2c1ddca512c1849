"""Signs that a file contradicts its settings. Each gives a sentence that names the cure, or nothing."""

import contextlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.clocks import SECONDS, has_dates, read_dates_s
from ofdma_env.traces.text.lines import fields_of
from ofdma_env.traces.text.names import is_index, role_of, time_unit_of, words_of
from ofdma_env.traces.text.table import Table

_SAMPLE_ROWS = 5_000
_LEAST_COUNTER_ROWS = 8  # fewer values may rise evenly by chance
_MOSTLY = 0.9
_LONG_GAP = 2.5  # usual gaps: jitter stays below this, and one skipped sample does too
_LOST_SHARE = 0.01  # of the duration, in long gaps
_PERIOD_TOLERANCE = 0.1
_WIDE, _LEAST_WIDTH = 3, 8  # an axis this many times as long as the first one, and at least this long
_MOST_WATTS, _MOST_SNR_DB = 1e-3, 80  # past what any receiver reports
_MOST_HEADER_ROWS = 4
_OUTLIER_DB = 50  # no fade leaves such a hole between a reading and all the others


def find_clock(table: Table, taken: Sequence[int] = ()) -> tuple[int, np.ndarray, float | None] | None:
    """The column that looks most like the time, its readings, and their unit in seconds if that shows."""
    free = [position for position in range(table.layout.width) if position not in taken]
    labels, first = table.layout.labels, table.select(slice(1))
    candidates = [
        *(position for position in free if role_of(labels[position]) == "time"),
        *(position for position in free if has_dates(first, position)),
        *(position for position in free if role_of(labels[position]) == "counter"),
        *([0] if 0 in free and not labels[0] else []),
    ]
    for position in candidates:
        with contextlib.suppress(UsageError):
            if has_dates(table, position):
                return position, read_dates_s(table, position), 1.0
            readings = table.numbers([position])[:, 0].real
            steps = np.diff(readings[np.isfinite(readings)])
            if (steps > 0).any() and (labels[position] or (steps >= 0).mean() > _MOSTLY):
                return position, readings, SECONDS.get(time_unit_of(labels[position]) or "")
    return None


def find_ids(table: Table, taken: Sequence[int], readings: np.ndarray | None) -> int | None:
    """A column of several users: by its name, or because it tells apart the rows that share a time."""
    for position in find_named(table, taken, "user"):
        if len(set(table.words(position))) < len(table.lines):
            return position
    return _find_tie_breaker(table, taken, readings)


def find_named(table: Table, taken: Sequence[int], role: str) -> list[int]:
    """The columns whose name has this role, and that hold more than one value."""
    named = [position for position, label in enumerate(table.layout.labels) if role_of(label) == role]
    return [position for position in named if position not in taken and len(set(table.words(position))) > 1]


def _find_tie_breaker(table: Table, taken: Sequence[int], readings: np.ndarray | None) -> int | None:
    times, sample = (
        [] if readings is None else readings[:_SAMPLE_ROWS].tolist(),
        table.select(slice(_SAMPLE_ROWS)),
    )
    if len(set(times)) < 2 / 3 * len(times):  # two users already repeat half of them
        roles = {one: role_of(label) for one, label in enumerate(table.layout.labels) if one not in taken}
        for position in sorted(roles, key=lambda one: roles[one] != "user"):
            ids = sample.words(position)
            is_few = len(set(ids)) <= min(2 * max(Counter(times).values()), len(ids) / 2)
            if (
                is_few
                and roles[position] in ("user", None)
                and len(set(zip(times, ids, strict=True))) == len(ids)
            ):
                return position
    return None


def doubt_rows(
    table: Table, taken: Sequence[int], readings: np.ndarray | None, users: dict[str, np.ndarray]
) -> str:
    """Rows of several users, or of both directions, that are replayed as one."""
    if "" in users:
        position = find_ids(table, taken, readings)
    else:  # a second kind of id counts only where the stated one leaves times repeated
        rows = max(users.values(), key=len)
        position = _find_tie_breaker(table.select(rows), taken, None if readings is None else readings[rows])
    if position is not None:
        column = table.column(position)
        together = f", or list the ids in where = {{{column} = [...]}} to merge them" * isinstance(
            column, str
        )
        return f"column {column!r} looks like the ids of several users. Set user_column={column!r}{together}."
    for position in find_named(table, taken, "direction"):
        return f"column {table.column(position)!r} has several directions. Pick one with where."
    return ""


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


def look_linear(label: str, values: np.ndarray) -> bool:
    """Powers in watts, or SNRs too high for decibels."""
    known = values[np.isfinite(values)].real
    is_snr = bool({"snr", "sinr"} & set(words_of(label).split()))
    is_positive = known.size > 0 and bool((known > 0).all())
    return is_positive and (known.max() < _MOST_WATTS or (is_snr and known.max() > _MOST_SNR_DB))


def doubt_period(
    table: Table, clock: tuple[int, np.ndarray, float | None], rows: np.ndarray, period_s: float, setting: str
) -> str:
    position, readings, unit_s = clock
    gaps, column = np.diff(readings[rows]), table.column(position)
    if not (gaps := gaps[gaps >= 0]).any():
        return ""
    usual, cure = np.median(gaps[gaps > 0]), f"Set time_column={column!r} in place of {setting}."
    if gaps[gaps > _LONG_GAP * usual].sum() > _LOST_SHARE * gaps.sum():
        return (
            f"the clock in column {column!r} has gaps of up to {gaps.max() / usual:.3g} usual steps. {cure}"
        )
    label = table.layout.labels[position]
    is_count = unit_s is None and role_of(label) != "time" and usual == 1
    units_s = np.array([unit_s] if unit_s else list(SECONDS.values()))
    if not is_count and not (abs(gaps.mean() * units_s / period_s - 1) < _PERIOD_TOLERANCE).any():
        step = f"{gaps.mean() * unit_s:.3g} s" if unit_s else f"{gaps.mean():.3g}"
        return (
            f"the clock in column {column!r} moves by {step} a row, but the period is {period_s:g} s. {cure}"
        )
    return ""


def doubt_values(table: Table, positions: list[int], values: np.ndarray, what: str, setting: str) -> str:
    """A clock, a counter or an id that is read as `what`."""
    for position, column in zip(positions, values[:_SAMPLE_ROWS].real.T, strict=False):
        if is_index(table.layout.labels[position]) or is_counter(column):
            return f"column {table.column(position)!r} looks like a counter, not like {what}. Set {setting}."
    return ""


def is_counter(column: np.ndarray) -> bool:
    steps = np.diff(column[np.isfinite(column)])
    if len(steps) + 1 < _LEAST_COUNTER_ROWS or not (usual := np.median(steps)) > 0:
        return False
    return bool(np.isclose(steps, usual, rtol=1e-3).mean() > _MOSTLY)


def is_rising(column: np.ndarray) -> bool:
    steps = np.diff(column[np.isfinite(column)])
    return len(steps) + 1 >= _LEAST_COUNTER_ROWS and (steps >= 0).all() and (steps > 0).mean() > 1 / 2


def is_unordered(column: np.ndarray) -> bool:
    """Random values fall in about half of their steps."""
    return len(column) >= _LEAST_COUNTER_ROWS and (np.diff(column) < 0).mean() > 1 / 3


def are_users(labels: list[str]) -> bool:
    return len(labels) > 1 and all(role_of(label) == "one user" for label in labels)


def is_too_short_for_time(samples: int, longest: int) -> bool:
    return longest >= max(_WIDE * samples, _LEAST_WIDTH)


def doubt_axes(shape: tuple[int, ...]) -> str:
    """For an arranged array whose axes were not stated."""
    samples, users, columns, _ = shape
    if not is_too_short_for_time(samples, max(users, columns)):
        return ""
    seen, stated = (
        ("subband,time", "time,subband") if users == 1 else ("user,subband,time", "time,user,subband")
    )
    return (
        f"it has only {samples} samples of time, beside an axis of {max(users, columns):,}. "
        f"Set axes, such as {seen!r}, or {stated!r} if it is read rightly."
    )


def find_sentinel(values: np.ndarray) -> float | None:
    """A whole number of dB that lies far from every other reading."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) > 3 and not np.iscomplexobj(levels):
        for level, neighbour in (levels[:2], levels[:-3:-1]):
            if abs(level - neighbour) > _OUTLIER_DB and level == round(level):
                return float(level)
    return None
