"""Packets replayed from a text file."""

import math
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import check_per_user, lower_case
from ofdma_env.traces.base import Column, Trace
from ofdma_env.traces.text.table import read_table
from ofdma_env.traffic.base import Demand, Traffic

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class Recording(NamedTuple):
    times_s: np.ndarray  # from 0
    bits: np.ndarray
    length_s: float
    mean_bits: float


class TrafficTrace(Trace, Traffic):
    """Give `time_column` or `gap_column`. The chosen part repeats when it ends.

    Each user starts at its own random point. The file sets `arrival_rate` and `packet_bits`.
    """

    size_column: Column
    size_unit: Annotated[Literal["bytes", "bits"], BeforeValidator(lower_case)]
    time_unit: Annotated[Literal["s", "ms", "us", "ns"], BeforeValidator(lower_case)]
    time_column: Column | None = None
    gap_column: Column | None = None
    gap_to: Literal["next", "previous"] = "next"

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if (self.time_column is None) == (self.gap_column is None):
            raise UsageError("give either time_column (arrival times) or gap_column (times between packets).")
        if self.size_column in (self.time_column, self.gap_column):
            raise UsageError("size_column must not be the column of the times.")
        return self

    def check(self, demand: Demand, user: int) -> None:
        check_per_user("path", self.path, demand.users)
        start_s, end_s, packets = self._part(self.content(user, refresh=True))
        if packets.start == packets.stop:
            raise UsageError(
                f"traffic: the {self.part} part of the trace has no packets. Change train_share."
            )
        if end_s - start_s < demand.slot_s:
            raise UsageError(
                f"traffic: the trace lasts {end_s - start_s:g} s, less than a slot. Check time_unit."
            )

    def own_means(self, user: int) -> tuple[float, float]:
        recording = self.content(user)
        return len(recording.bits) / recording.length_s, recording.mean_bits

    def reset(self, demand: Demand, user: int, rng: np.random.Generator) -> None:
        self._user, self._start = user, rng.random()

    def draw(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
        recording = self.content(self._user)
        first_s, last_s, packets = self._part(recording)
        times_s, bits, lap_s = recording.times_s[packets], recording.bits[packets], last_s - first_s

        def packets_before(time_s: float) -> int:
            laps = time_s / lap_s + self._start
            return math.floor(laps) * len(bits) + int(times_s.searchsorted(first_s + laps % 1 * lap_s))

        laps, rows = np.divmod(np.arange(packets_before(start_s), packets_before(end_s)), len(bits))
        return np.clip((laps - self._start) * lap_s + times_s[rows] - first_s, start_s, end_s), bits[rows]

    def _part(self, recording: Recording) -> tuple[float, float, slice]:
        start_s, end_s = (share * recording.length_s for share in self.span)
        end = len(recording.bits) if self.span[1] == 1 else recording.times_s.searchsorted(end_s)
        return start_s, end_s, slice(recording.times_s.searchsorted(start_s), end)

    def _read(self, path: Path) -> tuple[Recording, str]:
        has_gaps = self.time_column is None
        clock_column = self.gap_column if has_gaps else self.time_column
        assert clock_column is not None
        table = read_table(path, (clock_column, self.size_column), self.text_format)
        if table.values.shape[1] != 2:
            raise UsageError("pick one column for the times and one for the sizes, not a range.")
        clock, sizes = table.values.T
        table.refuse(np.isinf(table.values), "a time or a size is infinite.")
        table.refuse(sizes < 0, "the size is negative.")
        if has_gaps:
            table.refuse(clock < 0, "the gap is negative.")
            gaps = np.nan_to_num(clock)
            times = np.cumsum(gaps) - (gaps if self.gap_to == "next" else gaps[0])
        else:
            table.refuse(
                clock < np.fmax.accumulate(clock), "the time goes back. Sort the rows, or use gap_column."
            )
            times = clock - np.fmin.reduce(clock)
        usable = ~np.isnan(clock) & (sizes > 0)
        if usable.sum() < 2 or not np.nanmax(times) > 0:
            raise UsageError("a trace needs at least two packets at different times.")
        # Times do not say when the recording would start again, so it does after one mean gap.
        length = gaps.sum() if has_gaps else np.nanmax(times) * usable.sum() / (usable.sum() - 1)
        unit_s, bits = _SECONDS[self.time_unit], sizes[usable] * (8 if self.size_unit == "bytes" else 1)
        notice = (
            ""
            if usable.all()
            else f"{(~usable).sum():,} rows with a missing value or a size of 0 are skipped."
        )
        return Recording(times[usable] * unit_s, bits, float(length * unit_s), float(bits.mean())), notice
