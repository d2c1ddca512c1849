"""Packets of one size at a fixed interval, from a random phase."""

import math

import numpy as np

from ofdma_env.traffic.base import Demand, Traffic


class Periodic(Traffic):
    """`arrival_rate` packets a second, each of `packet_bits`."""

    model: str = "periodic"

    def has_fixed_sizes(self) -> bool:
        return True

    def reset(self, demand: Demand, user: int, rng: np.random.Generator) -> None:
        self._rate, self._bits = demand.own("arrival_rate", user), demand.own("packet_bits", user)
        self._phase = rng.random()

    def draw(self, start_s: float, end_s: float) -> tuple[np.ndarray, float]:
        first, end = (math.ceil(time_s * self._rate - self._phase) for time_s in (start_s, end_s))
        return (np.arange(first, end) + self._phase) / self._rate, self._bits
