"""Log-normal factors on the gains: shadowing of the true channel, and error in its measurement."""

import math
from typing import Any

import numpy as np

from ofdma_env.channels.base import Grid


class Shadowing:
    """One factor per user, whose level in dB decorrelates exponentially (Gudmundson's model)."""

    def __init__(self, scenario: Any) -> None:
        self._deviation_db, self._time_s = scenario.shadowing_db, scenario.shadowing_time_s

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        self._grid, self._rng = grid, rng
        self._last = rng.standard_normal((1, grid.users))

    def draw(self, slots: int) -> np.ndarray:
        from scipy.signal import lfilter  # slow to import, and seldom needed

        grid = self._grid
        kept = math.exp(-grid.slot_s / self._time_s)
        noise = self._rng.standard_normal((slots, grid.users))
        levels, _ = lfilter([math.sqrt(1 - kept**2)], [1, -kept], noise, axis=0, zi=kept * self._last)
        self._last = levels[-1:]
        return np.repeat(10 ** (self._deviation_db / 10 * levels[..., None]), grid.subbands, axis=2)


class MeasurementError:
    """An independent factor on every gain."""

    def __init__(self, scenario: Any) -> None:
        self._deviation_db = scenario.csi_error_db

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        self._grid, self._rng = grid, rng

    def draw(self, slots: int) -> np.ndarray:
        grid = self._grid
        errors = self._rng.standard_normal((slots, grid.users, grid.subbands), np.float32)
        return np.exp(self._deviation_db * math.log(10) / 10 * errors)
