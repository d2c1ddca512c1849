"""The paper's channel: Rayleigh fading, independent across slots, users and subbands."""

import numpy as np

from ofdma_env.channels.base import Channel, GainSource, Grid
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import aligned
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.streams import STRIDE, child_keys, exponential32, scramble

_CACHED_GAINS = 4096  # the second pass finds so many still in the nearest cache


class Rayleigh(Channel):
    model: str = "rayleigh"

    def state_bytes(self, grid: Grid) -> int:
        return 16 * grid.users * grid.subbands  # a 64-bit counter for each link, and its copy

    def source(self, grid: Grid, cells: int) -> GainSource:
        return _RayleighSource(grid.users, grid.subbands, cells)


class _RayleighSource:
    """One counter per link, so that one vectorised loop draws for every cell."""

    def __init__(self, users: int, subbands: int, cells: int) -> None:
        self._shape = (users, subbands)
        self._counters = np.zeros((cells, users * subbands), np.uint64)

    def tune(self, cells: np.ndarray, rows: object) -> None:
        """It has no settings."""

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._counters[cells] = child_keys(keys, self._counters.shape[1])

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gains = aligned((slots, len(cells), *self._shape), np.empty)
        if len(cells) == len(self._counters):
            _draw(self._counters.reshape(-1), gains.reshape(slots, -1))
        else:
            counters = self._counters[cells]
            _draw(counters.reshape(-1), gains.reshape(slots, -1))
            self._counters[cells] = counters
        return gains


@kernel
def _draw(counters: np.ndarray, gains: np.ndarray) -> None:
    # Two passes, since 64-bit and 32-bit arithmetic fill vectors of different lengths.
    ranks, slots_at_once = gains.view(np.int32), max(_CACHED_GAINS // counters.size, 1)
    for first in range(0, len(gains), slots_at_once):
        for slot in range(first, min(first + slots_at_once, len(gains))):
            ahead = np.uint64(slot + 1) * STRIDE
            for link in range(counters.size):
                ranks[slot, link] = scramble(counters[link] + ahead) >> np.uint64(33)  # the top 31 bits
        values = flat(gains[first : first + slots_at_once])
        for i in range(values.size):
            values[i] = exponential32(np.float32(values[i]).view(np.int32))
    for link in range(counters.size):
        counters[link] += np.uint64(len(gains)) * STRIDE
