"""A user who always has more to send."""

import numpy as np

from ofdma_env.traffic.base import Demand, Traffic

ENDLESS_BITS = 1e30  # no block is large enough to change it


class FullBuffer(Traffic):
    """Nothing arrives, so it adds nothing to the cost. The simulator keeps one endless packet queued."""

    model: str = "full-buffer"

    def own_means(self, user: int) -> tuple[float, float]:
        return 0.0, 1e6  # the size is only a unit for observations

    def reset(self, demand: Demand, user: int, rng: np.random.Generator) -> None:
        """It has no state."""

    def draw(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
        return np.empty(0), np.empty(0)
