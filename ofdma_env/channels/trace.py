"""Gains replayed from a file."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, field_validator

from ofdma_env.channels.base import Channel, Grid, gain_source
from ofdma_env.channels.fading import FADING
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Positive, check_per_user, lower_case, resolve_model
from ofdma_env.traces.arrays import ARRAY_READERS, read_array
from ofdma_env.traces.base import Column, Trace
from ofdma_env.traces.gains import Measurements, check_measurements, power_gains
from ofdma_env.traces.text.table import Table, read_table

_ONE_CELL = np.zeros(1, np.int64)
_ROUNDING_SAMPLES = 1e-6  # a slot that starts just as a sample does must not round to the one before
_LEAST_CLOCK_ROWS = 8  # fewer gains may rise by chance
_NOT_A_GAIN = re.compile(r"|t|time.*|index|slot|sample", re.IGNORECASE)


class ChannelTrace(Trace, Channel):
    """Each sample holds for `sample_period_s`, and the chosen part repeats when it ends.

    Columns are averaged into subbands. A single column is a wideband level with `fading` over it.
    """

    units: Annotated[Literal["db", "linear", "amplitude"], BeforeValidator(lower_case)]
    sample_period_s: Positive
    columns: Annotated[
        tuple[Column, ...], BeforeValidator(lambda one: one if isinstance(one, list | tuple) else [one])
    ] = ()
    key: str | None = None
    normalise: bool = False
    fading: Any = "auto"

    @field_validator("fading")
    @classmethod
    def _resolve_fading(cls, spec: Any) -> Any:
        if spec in ("auto", "none"):
            return spec
        return resolve_model("channel", spec, FADING | {"trace": cls}, ("reset", "draw"))

    def check(self, grid: Grid) -> None:
        check_per_user("path", self.path, grid.users)
        for user, path in enumerate(self.paths):
            samples, users, columns = shape = self.content(user, refresh=True).values.shape
            if (
                users not in (1, grid.users)
                or (users > 1 and len(self.paths) > 1)
                or 1 < columns < grid.subbands
            ):
                raise UsageError(
                    f"{path}: its shape {shape} does not fit slots × {grid.users} users (or 1) × "
                    f"at least {grid.subbands} subbands (or 1). Change those, or reorder its axes."
                )
            if len(self._rows(samples)) == 0:
                raise UsageError(
                    f"{path}: the {self.part} part of its {samples} samples is empty. Change train_share."
                )
        if isinstance(fading := self._fading_model(), Channel):
            fading.check(grid)

    def state_bytes(self, grid: Grid) -> int:
        fading = self._fading_model()
        return super().state_bytes(grid) + (fading.state_bytes(grid) if isinstance(fading, Channel) else 0)

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        self._grid, self._slot = grid, 0
        # Users who share one recording start evenly apart; those recorded together stay together.
        spread = np.arange(grid.users) / grid.users * (self.content(0).values.shape[1] == 1)
        self._starts = (rng.random() + spread) % 1
        fading = self._fading_model()
        self._fading = None if fading is None else gain_source(fading, grid, 1)
        if self._fading is not None:
            self._fading.restart(_ONE_CELL, rng.integers(2**64, size=1, dtype=np.uint64))

    def draw(self, slots: int) -> np.ndarray:
        grid = self._grid
        samples_per_slot = grid.slot_s / self.sample_period_s
        elapsed = ((self._slot + np.arange(slots)) * samples_per_slot + _ROUNDING_SAMPLES).astype(np.int64)
        samples, sample_of_slot = np.unique(elapsed, return_inverse=True)
        gains = np.empty((slots, grid.users, grid.subbands))
        for user, start in enumerate(self._starts):
            values, mean_gain = self.content(user)
            rows = self._rows(len(values))
            chosen = values[
                rows.start + (int(start * len(rows)) + samples) % len(rows), user % values.shape[1]
            ]
            levels = power_gains(chosen, self.units, min(grid.subbands, values.shape[2]))
            gains[:, user] = levels[sample_of_slot] / (mean_gain if self.normalise else 1)
        self._slot += slots
        return gains if self._fading is None else gains * self._fading.draw(_ONE_CELL, slots)[:, 0]

    def _rows(self, samples: int) -> range:
        return range(*(round(share * samples) for share in self.span))

    def _fading_model(self) -> Any:
        if self.fading == "auto":
            return Rayleigh() if self.content(0).values.shape[1:] == (1, 1) else None
        return None if self.fading == "none" else self.fading

    def _read(self, path: Path) -> tuple[Measurements, str]:
        if path.suffix.lower() in ARRAY_READERS:
            if self.columns:
                raise UsageError("columns applies to text files. Slice the array before saving it.")
            return check_measurements(read_array(path, self.key), self.units, None)
        table = read_table(path, self.columns, self.text_format)
        if not self.columns:
            _refuse_a_clock_column(table)
        return check_measurements(table.values[:, None], self.units, table.lines)


def _refuse_a_clock_column(table: Table) -> None:
    rows, width = table.values.shape
    first = table.values[:, 0]
    is_counting = (
        rows >= _LEAST_CLOCK_ROWS and (first[1:] >= first[:-1]).all() and len(np.unique(first)) > rows / 2
    )
    if width > 1 and (is_counting or (len(table.names) == width and _NOT_A_GAIN.fullmatch(table.names[0]))):
        raise UsageError(
            f"line {table.lines[0]}: column 0 looks like a time or an index. Set columns, as in '1:{width}'."
        )
