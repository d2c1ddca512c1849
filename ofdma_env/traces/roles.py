"""Which of a table's unclaimed columns look like its clock, or like the ids of its users."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.clocks import LARGEST, SECONDS, has_dates, read_dates_s
from ofdma_env.traces.patterns import seldom_falls, take_turns
from ofdma_env.traces.text.names import role_of, time_unit_of
from ofdma_env.traces.text.numbers import is_date_or_time, is_number
from ofdma_env.traces.text.table import Table


class Clock(NamedTuple):
    position: int
    readings: np.ndarray
    unit_s: float | None  # if its name or its dates show it


def _free_roles(table: Table) -> dict[int, str | None]:
    free = sorted(set(range(table.layout.width)) - table.taken)
    return {position: role_of(table.layout.labels[position]) for position in free}


def find_clocks(table: Table) -> Iterator[Clock]:
    """The likeliest first. A column that is not named as one must rise."""
    roles, labels = _free_roles(table), table.layout.labels
    candidates = [
        *(position for position in roles if roles[position] == "time"),
        *(position for position in roles if is_date_or_time(table.sample[position][0])),
        *(position for position in roles if not roles[position] and time_unit_of(labels[position])),
        *(position for position in roles if roles[position] == "counter"),
        *([0] if 0 in roles and not roles[0] else []),
    ]
    for position in dict.fromkeys(candidates):
        with contextlib.suppress(UsageError):
            if has_dates(table, position):
                yield Clock(position, read_dates_s(table, position), 1.0)
            elif any(map(is_number, table.sample[position])):
                readings = _readings(table, position)
                readings[abs(readings) > LARGEST] = np.nan
                steps = np.diff(readings[np.isfinite(readings)])
                if (steps > 0).any() and (roles[position] or seldom_falls(steps)):
                    yield Clock(position, readings, SECONDS.get(time_unit_of(labels[position]) or ""))


def _readings(table: Table, position: int) -> np.ndarray:
    """A damaged field does not hide a clock."""
    try:
        return table.numbers([position])[:, 0].real
    except UsageError:
        return table.parsed(
            "\n".join(word * is_number(word) for word in table.words(position)), 1, table.decimal
        )[:, 0]


def find_named(table: Table, role: str) -> list[int]:
    """The columns whose name has this role, and that hold more than one value."""
    named = [position for position, own in _free_roles(table).items() if own == role]
    return [position for position in named if len(set(table.words(position))) > 1]


def find_ids(table: Table, readings: np.ndarray | None) -> list[int]:
    """Columns of users who are there together. Fewer ids come first, since one phone may get several."""
    counts = {}
    for position in find_named(table, "user"):
        numbers: dict[str, int] = {}
        ids = np.array([numbers.setdefault(word, len(numbers)) for word in table.words(position)])
        if len(numbers) < len(ids) and (readings is None or not take_turns(ids, readings)):
            counts[position] = len(numbers)
    return sorted(counts, key=counts.__getitem__) or find_tie_breakers(table, readings)


def find_tie_breakers(table: Table, readings: np.ndarray | None) -> list[int]:
    """Columns that tell apart the rows that share a time."""
    times = [] if readings is None else readings[: len(table.sample[0])].tolist()
    if len(set(times)) >= 2 / 3 * len(times):  # two users already repeat half of them
        return []
    roles, most = _free_roles(table), min(2 * max(Counter(times).values()), len(times) / 2)
    return [
        position
        for position in sorted(roles, key=lambda one: roles[one] != "user")
        if roles[position] in ("user", "source", "destination", None)
        and len(set(table.sample[position])) <= most
        and len(set(zip(times, table.sample[position], strict=True))) == len(times)
    ]
