"""The paper's channel: Rayleigh fading, independent across slots, users and subbands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ofdma_env.borrowing import flat
from ofdma_env.channels.base import Channel, GainSource
from ofdma_env.compiled import kernel
from ofdma_env.streams import STRIDE, child_keys, exponential32, scramble

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


class Rayleigh(Channel):
    model: str = "rayleigh"

    def state_bytes(self, scenario: Scenario) -> int:
        return 16 * scenario.users * scenario.subbands

    def source(self, scenario: Scenario, cells: int) -> GainSource:
        return _RayleighSource(scenario.users, scenario.subbands, cells)


class _RayleighSource:
    """One counter per link, so that one vectorised loop draws for every cell."""

    def __init__(self, users: int, subbands: int, cells: int) -> None:
        self._shape = (users, subbands)
        self._counters = np.zeros((cells, users * subbands), np.uint64)

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._counters[cells] = child_keys(keys, self._counters.shape[1])

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gains = np.empty((slots, len(cells), *self._shape), np.float32)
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
    ranks = gains.view(np.int32)
    for slot in range(gains.shape[0]):
        for link in range(counters.size):
            counters[link] += STRIDE
            ranks[slot, link] = scramble(counters[link]) >> np.uint64(33)
    values = flat(gains)
    for i in range(values.size):
        values[i] = exponential32(np.float32(values[i]).view(np.int32))
