"""The settings of a packet trace, and reading its file by them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Positive, lower_case
from ofdma_env.traces.base import Column, Trace
from ofdma_env.traces.clocks import LARGEST
from ofdma_env.traces.columns import read_values, sorted_by_time
from ofdma_env.traces.containers import container_kind
from ofdma_env.traces.contents import Content
from ofdma_env.traces.doubts import doubt_period, doubt_rows, doubt_values
from ofdma_env.traces.notices import Doubt, Notice
from ofdma_env.traces.patterns import is_rising, is_unordered
from ofdma_env.traces.roles import find_clocks
from ofdma_env.traces.rows import rows_by_user
from ofdma_env.traces.text.table import Table


class Recording(NamedTuple):
    """One user's packets."""

    times_s: np.ndarray  # from the start of the file
    bits: np.ndarray
    length_s: float
    mean_bits: float


@dataclass(frozen=True, eq=False)
class Recordings(Content):
    users: list[Recording]  # one, or one for each id

    def of(self, user: int) -> Recording:
        return self.users[user % len(self.users)]


class PacketFile(Trace):
    size_column: Column | None = None
    size: Positive | None = None
    size_unit: Annotated[Literal["bytes", "bits"], BeforeValidator(lower_case)]
    gap_column: Column | None = None
    gap_to: Literal["next", "previous"] = "next"
    period_s: Positive | None = None

    added_fields: ClassVar[tuple[str, ...]] = (
        "key",
        "user_column",
        "where",
        "missing",
        "size",
        "period_s",
        "encoding",
    )

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if [self.time_column, self.gap_column, self.period_s].count(None) != 2:
            raise UsageError(
                "give one of time_column (arrival times), gap_column (times between packets) and period_s."
            )
        if (self.size_column is None) == (self.size is None):
            raise UsageError("give either size_column, or one size for all packets.")
        if self.size_column is None and self.period_s is not None:
            raise UsageError("with size and period_s nothing is left to read. Use the model 'periodic'.")
        if self.size_column is not None and self.size_column in (self.time_column, self.gap_column):
            raise UsageError("size_column must not be the column of the times.")
        if self.gap_column is None:
            self.warn_unused(
                ["gap_to", *["time_unit"] * (self.time_column is None)], "there is no such column"
            )
        return self

    def recordings(self, user: int, refresh: bool = False) -> Recordings:
        return self.content(user, self._read, refresh)

    def _read(self, path: Path) -> Recordings:
        clock_column = self.time_column if self.gap_column is None else self.gap_column
        table = self.open_rows(
            path, tuple(one for one in (clock_column, self.size_column) if one is not None)
        )
        clock = None if clock_column is None else table.position(clock_column)
        positions = [] if self.size_column is None else [table.position(self.size_column)]
        readings, unit_s, values = read_values(table, clock, self.time_unit, positions, self.missing)
        if values.shape[1] > 1 or np.iscomplexobj(values):
            raise UsageError("size_column must hold one plain number in each row.")
        sizes = values[:, 0] if positions else np.full(len(readings), self.size)
        table.refuse(abs(sizes) > LARGEST, "the size is infinite, or too large.")
        table.refuse(sizes < 0, "the size is negative.")
        users = rows_by_user(table, self.user_column)
        ordered, length = self._times(table, users, readings, sizes > 0)
        bits = sizes * (8 if self.size_unit == "bytes" else 1)
        kept = [(times[sizes[rows] > 0], bits[rows[sizes[rows] > 0]]) for rows, times in ordered]
        count = sum(len(times) for times, _ in kept)
        if count < 2 or not length > 0:
            raise UsageError("a trace needs at least two packets at different times.")
        recordings = [
            Recording(times * unit_s, own, float(length * unit_s), float(own.mean()) if len(own) else 1.0)
            for times, own in kept
        ]
        skipped = sum(map(len, users.values())) - count
        notices = [
            doubt_rows(table, None if self.time_column is None else readings, users),
            doubt_values(table, positions, values, "sizes", "size_column"),
            self._doubt_clock(table, readings, users),
            f"{skipped:,} rows with a missing value or a size of 0 are skipped." * bool(skipped),
        ]
        notices += [*table.notices, *self.unused_settings(container_kind(path))]
        return Recordings(list(users), skipped, notices, recordings)

    def _times(
        self, table: Table, users: dict[str, np.ndarray], readings: np.ndarray, is_packet: np.ndarray
    ) -> tuple[list[tuple[np.ndarray, np.ndarray]], float]:
        """Each user's rows with their times, and the length of the recording, in the clock's unit."""
        if self.time_column is not None:
            ordered = sorted_by_time(table, users, readings)
            count = sum(int(is_packet[rows].sum()) for rows, _ in ordered)
            # Times do not say when the recording would start again, so it does after one mean gap.
            return ordered, max(times[-1] for _, times in ordered if len(times)) * count / max(count - 1, 1)
        table.refuse(readings < 0, "the gap is negative.")
        ordered, length = [], 0.0
        for rows in users.values():
            gaps = np.nan_to_num(readings[rows]) + (self.period_s or 0)
            times = np.cumsum(gaps) - (gaps if self.gap_to == "next" else gaps[0])
            is_known = ~np.isnan(readings[rows])
            ordered.append((rows[is_known], times[is_known]))
            length = max(length, gaps.sum() * bool(times[-1] or len(users) > 1))
        return ordered, length

    def _doubt_clock(self, table: Table, readings: np.ndarray, users: dict[str, np.ndarray]) -> Notice:
        rows = max(users.values(), key=len)
        if self.period_s and (clock := next(find_clocks(table), None)):
            return doubt_period(table, clock, rows, self.period_s, "period_s")
        swap = ({"time_column": self.gap_column, "gap_column": self.time_column, "gap_to": None},)
        if self.gap_column is not None and is_rising(readings[rows]):
            return Doubt(
                "the gaps only grow, as times do", f"Set time_column={self.gap_column!r} instead", swap
            )
        if self.time_column is not None and is_unordered(readings[rows]):
            advice = f"Set gap_column={self.time_column!r} instead"
            return Doubt("the times rise and fall, as gaps do", advice, swap)
        return ""
