"""A table's values and times, user by user: what channel and packet traces both need."""

from collections import Counter

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.clocks import LARGEST, SECONDS, has_dates, in_order, read_dates_s
from ofdma_env.traces.patterns import find_filler
from ofdma_env.traces.rows import listing
from ofdma_env.traces.text.layout import SAMPLE_LINES
from ofdma_env.traces.text.numbers import is_missing, is_packed
from ofdma_env.traces.text.table import Table

_MOST_DAMAGED = 0.2  # of the rows; more lists of another length are another kind of row


def read_values(
    table: Table, clock: int | None, unit: str | None, positions: list[int], missing: tuple[float | str, ...]
) -> tuple[np.ndarray, float, np.ndarray]:
    """The clock's readings (0 without one), the seconds in their unit, and the values (rows, positions)."""
    is_numeric = clock is not None and not has_dates(table, clock)
    if is_numeric and unit is None:
        raise UsageError("time_unit must be stated, since the times are plain numbers: s, ms, us or ns.")
    is_list = len(positions) == 1 and has_lists(table, positions[0])
    together = [*([clock] if clock is not None and is_numeric else []), *([] if is_list else positions)]
    words = [one for one in missing if isinstance(one, str)]
    numbers = table.numbers(together, words) if together else np.empty((len(table.lines), 0))
    values = _read_lists(table, positions[0]) if is_list else numbers[:, int(is_numeric) :]
    if is_numeric:
        table.refuse(abs(numbers[:, 0]) > LARGEST, "the time is infinite, or too large.")
        return numbers[:, 0].real, SECONDS[unit or "s"], without(values, missing)
    readings = np.zeros(len(values)) if clock is None else read_dates_s(table, clock)
    return readings, 1.0, without(values, missing)


def without(values: np.ndarray, missing: tuple[float | str, ...]) -> np.ndarray:
    """With NaN for the numbers that mean no reading."""
    for number in missing:
        if not isinstance(number, str):
            values = np.where(values == number, np.nan, values)
    return values


def has_lists(table: Table, position: int) -> bool:
    return any(map(is_packed, table.sample[position][:SAMPLE_LINES]))


def _read_lists(table: Table, position: int) -> np.ndarray:
    """A number to a column, but an ESP32 writes each gain as its imaginary and then its real part."""
    lists = [word.strip("[]").replace(",", " ").split() for word in table.words(position)]
    lengths = np.array([0 if len(one) < 2 and is_missing("".join(one)) else len(one) for one in lists])
    width = max(counts := Counter(lengths[lengths > 0].tolist()), key=counts.__getitem__, default=1)
    is_odd = (lengths > 0) & (lengths != width)
    cause = f"its list does not have {width} numbers like the others"
    if is_odd.mean() > _MOST_DAMAGED:
        table.refuse(is_odd, f"{cause}. Keep one kind of row with where.")
    if is_odd.any():
        table.notices.append(f"line {listing(table.lines[is_odd].tolist())}: {cause}, and counts as missing.")
    lists = [one if length == width else ["nan"] * width for one, length in zip(lists, lengths, strict=True)]
    values = table.parsed("\n".join(map("\n".join, lists)), width, ".")
    if "CSI_DATA" not in table.layout.labels[position] + table.texts[table.lines[0] - 1] or width % 2:
        return values
    table.refuse(np.isinf(values), "its list holds an infinite number.")
    gains = values[:, 1::2] + 1j * values[:, ::2]
    gains[:, ~np.nan_to_num(gains).any(axis=0)] = -np.inf  # subcarriers that carry no signal
    gains[:, find_filler(gains)] = -np.inf  # and filler, such as the first four bytes
    return gains


def sorted_by_time(
    table: Table, users: dict[str, np.ndarray], readings: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each user's rows in the order of time, and their readings, counted from the earliest of all."""
    ordered = [in_order(table, rows, readings) for rows in users.values()]
    if late := sum(count for _, _, count in ordered):
        table.notices.append(
            f"the time goes back on {late:,} rows, so the rows are sorted. "
            "If it holds several users or runs, set user_column or where."
        )
    if not any(len(times) for _, times, _ in ordered):
        raise UsageError("no row has a time.")
    origin = min(times[0] for _, times, _ in ordered if len(times))
    return [(rows, times - origin) for rows, times, _ in ordered]
