"""Gains replayed from a file."""

import warnings
from typing import Any, cast

import numpy as np
from pydantic import field_validator

from ofdma_env.channels.base import ONE_CELL, Channel, Grid, gain_source
from ofdma_env.channels.fading import FADING
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.phy.links import Cqi, build_link
from ofdma_env.phy.nr.link import NewRadio
from ofdma_env.phy.nr.mcs import cqi_thresholds
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import check_per_user, resolve_model
from ofdma_env.traces.channel_files import read_measurements
from ofdma_env.traces.channel_settings import ChannelSettings
from ofdma_env.traces.contents import TraceWarning
from ofdma_env.traces.gains import Measurements, Series, power_gains
from ofdma_env.traces.rows import check_user_count

_ROUNDING = 1e-6  # a slot that starts just as a sample does must not round to the one before


class ChannelTrace(ChannelSettings, Channel):
    """Each sample holds for `sample_period_s`, or until the next stamp. The chosen part repeats when it ends.

    Columns are averaged into subbands. A single column is a wideband level with `fading` over it.
    """

    normalise: bool = False
    fading: Any = "auto"

    @field_validator("fading")
    @classmethod
    def _resolve_fading(cls, spec: Any) -> Any:
        if spec in ("auto", "none"):
            return spec
        return resolve_model("channel", spec, FADING | {"trace": cls}, ("reset", "draw"))

    def contents(self, grid: Grid, refresh: bool = False) -> list[Measurements]:
        """One for each file."""
        steps = build_link(grid.link, power_cap=1).step_snr
        if self.units == "cqi" and isinstance(grid.link, NewRadio):
            steps = np.append(0, cqi_thresholds(grid.link.mcs_table, grid.link.loss_db))
        elif self.units == "cqi" and not steps.size:
            steps = build_link(
                Cqi(model="cqi-1", gap_db=getattr(grid.link, "gap_db", 0)), power_cap=1
            ).step_snr
            warnings.warn(
                "units='cqi': the link has no CQI table, so cqi-1 is taken. Set link.", TraceWarning, 1
            )
        return [read_measurements(self, index, tuple(steps[1:]), refresh) for index in range(len(self.paths))]

    def check(self, grid: Grid) -> None:
        check_per_user("path", self.path, grid.users)
        for path, content in zip(self.paths, self.contents(grid, refresh=True), strict=True):
            check_user_count(path, content.ids, grid.users, len(self.paths))
            users, values = content.users, min((one.values for one in content.series), key=len)
            fits_users = users == 1 or (users == grid.users and len(self.paths) == 1)
            if not fits_users or 1 < content.columns < grid.subbands:
                raise UsageError(
                    f"{path}: its shape {(len(values), users, content.columns)} does not fit slots × "
                    f"{grid.users} users (or 1) × at least {grid.subbands} subbands (or 1). Change users or "
                    "subbands, or say in axes which axis is the time, the user and the subband."
                )
            if self.time_column is None and not _part_of(len(values), self.span):
                raise UsageError(
                    f"{path}: the {self.part} part of its {len(values)} samples is empty. Change train_share."
                )
        if isinstance(fading := self._fading_model(grid), Channel):
            fading.check(grid)

    def state_bytes(self, grid: Grid) -> int:
        fading = self._fading_model(grid)
        return super().state_bytes(grid) + (fading.state_bytes(grid) if isinstance(fading, Channel) else 0)

    def for_grid(self, grid: Grid) -> Any:
        return _Replay(self, self.contents(grid), self._fading_model(grid))

    def _fading_model(self, grid: Grid) -> Any:
        if self.fading != "auto":
            return None if self.fading == "none" else self.fading
        first = self.contents(grid)[0]
        has_no_subbands = "subband" not in self.axes if self.axes else first.series[0].values.shape[1] == 1
        return Rayleigh() if first.columns == 1 and (has_no_subbands or first.users == 1) else None


class _Replay:
    """One cell's place in a trace. It keeps what was read when its env was made."""

    def __init__(self, trace: ChannelTrace, contents: list[Measurements], fading: Any) -> None:
        self._period_s, self._span, self._normalises = trace.sample_period_s, trace.span, trace.normalise
        self._contents, self._fading_model = contents, fading

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        self._grid, self._slot = grid, 0
        # Users who share one recording start evenly apart; those recorded together stay together.
        spread = np.arange(grid.users) / grid.users * (self._contents[0].users == 1)
        self._starts = (rng.random() + spread) % 1
        self._fading = None if self._fading_model is None else gain_source(self._fading_model, grid, 1)
        if self._fading is not None:
            self._fading.restart(ONE_CELL, rng.integers(2**64, size=1, dtype=np.uint64))

    def draw(self, slots: int) -> np.ndarray:
        grid, elapsed, user = self._grid, self._slot + np.arange(slots), 0
        gains = np.empty((slots, grid.users, grid.subbands))
        while user < grid.users:
            content = self._contents[user % len(self._contents)]
            series = content.series[user % len(content.series)]
            rows = self._rows(content, series, elapsed, self._starts[user])
            samples, sample_of_slot = np.unique(rows, return_inverse=True)
            levels = power_gains(series.values[samples], content.units, min(grid.subbands, content.columns))
            together = slice(user, user := user + levels.shape[1])
            gains[:, together] = levels[sample_of_slot] / (content.mean_gain if self._normalises else 1)
        self._slot += slots
        return gains if self._fading is None else gains * self._fading.draw(ONE_CELL, slots)[:, 0]

    def _rows(self, content: Measurements, series: Series, elapsed: np.ndarray, start: float) -> np.ndarray:
        """The sample that holds in each of the `elapsed` slots, from the share `start` of the part on."""
        slot_s = self._grid.slot_s
        if series.times_s is None:
            part = _part_of(len(series.values), self._span)
            samples = (elapsed * (slot_s / cast(float, self._period_s)) + _ROUNDING).astype(np.int64)
            return part.start + (int(start * len(part)) + samples) % len(part)
        first_s, last_s = (share * content.duration_s for share in self._span)
        since_s = (int(start * (last_s - first_s) / slot_s) + elapsed + _ROUNDING) * slot_s
        return np.maximum(series.times_s.searchsorted(first_s + since_s % (last_s - first_s), "right") - 1, 0)


def _part_of(samples: int, span: tuple[float, float]) -> range:
    return range(*(round(share * samples) for share in span))
