"""Bursty traffic: Poisson arrivals that are switched on and off."""

from typing import Literal

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Positive
from ofdma_env.traffic.base import MAX_PACKETS_PER_SLOT, Demand, Traffic


class OnOff(Traffic):
    """Spells are exponential with means `on_s` and `off_s`. The long-run rate is `arrival_rate`."""

    model: str = "on-off"
    on_s: Positive = 0.2
    off_s: Positive = 0.8
    sizes: Literal["exponential", "fixed"] = "exponential"

    def check(self, demand: Demand, user: int) -> None:
        if self.on_s + self.off_s < demand.slot_s:
            raise UsageError(
                "traffic: on_s + off_s must be at least one slot. Faster switching is just Poisson."
            )
        if self.burstiness() * demand.own("arrival_rate", user) * demand.slot_s > MAX_PACKETS_PER_SLOT:
            raise UsageError(
                f"traffic: bursts would pass {MAX_PACKETS_PER_SLOT:,} packets a slot. Shorten off_s."
            )

    def burstiness(self) -> float:
        return 1 + self.off_s / self.on_s

    def reset(self, demand: Demand, user: int, rng: np.random.Generator) -> None:
        self._rng, self._bits = rng, demand.own("packet_bits", user)
        self._on_rate = self.burstiness() * demand.own("arrival_rate", user)
        self._is_on = rng.random() * self.burstiness() < 1

    def draw(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray | float]:
        rng, spells, is_on = self._rng, [np.empty(0)], self._is_on
        # A spell has no memory, so the one cut off by the last window is drawn anew.
        while True:
            switch_s = start_s + rng.exponential(self.on_s if is_on else self.off_s)
            if is_on:
                stop_s = min(switch_s, end_s)
                spells.append(rng.uniform(start_s, stop_s, rng.poisson(self._on_rate * (stop_s - start_s))))
            if switch_s >= end_s:
                break
            start_s, is_on = switch_s, not is_on
        self._is_on, times_s = is_on, np.concatenate(spells)
        return times_s, self._bits if self.sizes == "fixed" else rng.exponential(self._bits, len(times_s))
