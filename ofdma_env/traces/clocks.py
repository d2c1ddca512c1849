"""Columns of times: numbers in a unit, or dates and times of day."""

import re
import warnings
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.text.layout import SAMPLE_LINES
from ofdma_env.traces.text.numbers import is_date_or_time, is_missing
from ofdma_env.traces.text.table import Table

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
LARGEST = 1e30  # of times and sizes: past any real one, and safe to sum and scale
_DAY_S = 86_400
_TIME_OF_DAY = re.compile(r"(\d+ days?,? )?\d\d?:\d\d:\d\d(\.\d+)?")
_RESPELLINGS = (
    (r"_(\d\d)[.-](\d\d)[.-](\d\d)", r" \1:\2:\3"),  # G-NetTrack's 2020.02.27_17.30.15
    (r"(?<=:\d\d),(?=\d)", "."),
    (r"(?<=\d) (?![AP]M)[A-Z][A-Za-z. ]+$", ""),  # a zone's name, which may stand for several offsets
)


def has_dates(table: Table, position: int) -> bool:
    return any(map(is_date_or_time, table.sample[position][:SAMPLE_LINES]))


def read_dates_s(table: Table, position: int) -> np.ndarray:
    """Seconds since the earliest."""
    import pandas as pd

    text = "\n".join(["" if is_missing(word) else word for word in table.words(position)])
    for spelling, plain in _RESPELLINGS:
        text = re.sub(spelling, plain, text, flags=re.MULTILINE)
    words = pd.Series(text.split("\n"))
    first = next(word for word in words if word)
    if _TIME_OF_DAY.fullmatch(first):
        times_s = np.array(pd.to_timedelta(words, errors="coerce").dt.total_seconds())
        known = ~np.isnan(times_s)
        if "day" not in text:  # times of day, which start again at midnight, and not durations
            times_s[known] = np.unwrap(times_s[known], period=_DAY_S)
    else:
        times_s = _read_full_dates_s(words, is_year_first=bool(re.match(r"\d{4}", first)))
    table.refuse(
        np.isnan(times_s) & (words != "").to_numpy(), "this is no date or time like 2024-01-31 23:59:59."
    )
    return times_s - np.nanmin(times_s)


def _read_full_dates_s(words: Any, is_year_first: bool) -> np.ndarray:
    import pandas as pd

    def read(**spelling: Any) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            dates = pd.to_datetime(words, utc=True, errors="coerce", **spelling)
        return ((dates - dates.min()) / pd.Timedelta(seconds=1)).to_numpy(float)

    spellings = [{"format": "ISO8601"}, {}] if is_year_first else [{"dayfirst": False}, {"dayfirst": True}]
    one, other = sorted(
        (read(**spelling) for spelling in spellings), key=lambda times_s: np.isnan(times_s).sum()
    )
    if np.isnan(one).sum() == np.isnan(other).sum() and not np.array_equal(one, other, equal_nan=True):
        # Across midnight, the wrong order of day and month leaves a gap of weeks.
        one, other = sorted((one, other), key=np.nanmax)
        if np.nanmax(one) > _DAY_S:
            raise UsageError("its dates may have the day or the month first. Write them as 2024-01-31.")
    return one


def in_order(table: Table, rows: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Those of one user's `rows` that have a time, by time; their times; and how many were out of order.

    Where the header is repeated and the clock starts again, that part follows the one before it.
    """
    rows = rows[~np.isnan(readings[rows])]
    times = readings[rows]
    for start in np.searchsorted(table.lines[rows], table.restarts) if table.restarts else ():
        if 0 < start < len(times) and times[start] < times[start - 1]:
            times[start:] += times[:start].max() + usual_gap(times[:start]) - times[start]
    order = np.argsort(times, kind="stable")
    return rows[order], times[order], int(np.count_nonzero(np.diff(times) < 0))


def usual_gap(times: np.ndarray) -> float:
    gaps = np.diff(times)
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0
