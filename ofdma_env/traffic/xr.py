"""Video frames of extended reality and cloud gaming (3GPP TR 38.838)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ofdma_env.support.settings import Number, Positive
from ofdma_env.traffic.base import Demand, Traffic

_SIZE_DEVIATION, _SIZE_CUT = 0.105, 0.5  # shares of the mean
_JITTER_CUT_DEVIATIONS = 2  # ±4 ms at the default jitter


class XrFrames(Traffic):
    """A frame is one packet. Its size and its jitter are Gaussian, cut at ±50% and two deviations."""

    model: str = "xr"
    frames_per_s: Annotated[Positive, Field(le=10_000)] = 60.0
    bits_per_s: Positive = 30e6
    jitter_s: Annotated[Number, Field(ge=0, le=1)] = 0.002

    def has_fixed_sizes(self) -> bool:
        return True

    def own_means(self, user: int) -> tuple[float, float]:
        return self.frames_per_s, self.bits_per_s / self.frames_per_s

    def reset(self, demand: Demand, user: int, rng: np.random.Generator) -> None:
        self._rng, self._phase, self._pending_s = rng, rng.random(), np.empty(0)
        self._next_frame = -math.ceil(_JITTER_CUT_DEVIATIONS * self.jitter_s * self.frames_per_s)

    def draw(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
        # Jitter can move a frame across the window's end, either way.
        end_frame = math.ceil((end_s + _JITTER_CUT_DEVIATIONS * self.jitter_s) * self.frames_per_s)
        nominal_s = (np.arange(self._next_frame, end_frame) + self._phase) / self.frames_per_s
        jitter_s = self.jitter_s * _cut_normal(self._rng, len(nominal_s), _JITTER_CUT_DEVIATIONS)
        known_s = np.concatenate([self._pending_s, nominal_s + jitter_s])
        self._next_frame, self._pending_s = end_frame, known_s[known_s >= end_s]
        times_s = known_s[(known_s >= start_s) & (known_s < end_s)]
        sizes = 1 + _SIZE_DEVIATION * _cut_normal(self._rng, len(times_s), _SIZE_CUT / _SIZE_DEVIATION)
        return times_s, sizes * self.bits_per_s / self.frames_per_s


def _cut_normal(rng: np.random.Generator, count: int, cut: float) -> np.ndarray:
    """Not SciPy's `truncnorm`, which draws other numbers from the same seed: the ids' worlds must stay."""
    values = rng.standard_normal(count)
    while redrawn := np.count_nonzero(outside := np.abs(values) > cut):
        values[outside] = rng.standard_normal(redrawn)
    return values
