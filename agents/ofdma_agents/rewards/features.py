"""Features of the queues for a potential Φ, and their expectation one slot ahead.

Each user has ramps that rise over successive parts of its buffer. Each ramp appears alone, times
the other queues' mean fill, and times their mean first ramp. Given the action, the users' next
queues are independent, so the expectation of those products is exact too.
"""

import numpy as np

from ofdma_agents.rewards.next_slot import NextSlot, has_exact_next_slot, next_slot_of
from ofdma_env import Scenario
from ofdma_env.engine import budget_level, default_power_price

_MOST_RAMPS, _RAMPS_IN_ALL = 10, 160  # for one user and for all: the fit is cubic in their number


def queue_ramps(buffer: int, sets: int) -> tuple[np.ndarray, np.ndarray]:
    """Their heights at each length, shape (buffer + 1, ramps), and their widths, if `sets` are fitted."""
    count = max(1, min(buffer, _MOST_RAMPS, _RAMPS_IN_ALL // sets))
    # Short queues matter most, so a long buffer's ramps widen as they go.
    knots = np.maximum(np.arange(count + 1), np.geomspace(1, buffer + 1, count + 1).round() - 1)
    return np.clip((np.arange(buffer + 1)[:, None] - knots[:-1]) / np.diff(knots), 0, 1), np.diff(knots)


def plain_increments_s(scenario: Scenario) -> np.ndarray:
    """What a packet must be worth for its water level to spend the budget, shared out by holding cost."""
    nats_per_packet = scenario.per_user("packet_bits") / scenario.bits_per_nat
    shares = scenario.holding_cost_s / (np.mean(scenario.holding_cost_s / nats_per_packet) or 1)
    return budget_level(scenario) * default_power_price(scenario) * shares


class QueueFeatures:
    def __init__(self, scenario: Scenario) -> None:
        self._ramps, self._widths = queue_ramps(scenario.buffer, scenario.users)
        self._buffer, self.size = scenario.buffer, 3 * self._widths.size * scenario.users

    def of(self, queued: np.ndarray) -> np.ndarray:
        """Shape (cells, size), from queue lengths of shape (cells, users)."""
        return self.with_products(self._ramps_at(queued))

    def next_slot(self, scenario: Scenario) -> NextSlot | None:
        """The mean of the ramps one slot ahead in an episode of this scenario, if that is known."""
        if not has_exact_next_slot(scenario):
            return None
        return next_slot_of(scenario, self._ramps_at(np.arange(scenario.buffer + 1)))

    def _ramps_at(self, queued: np.ndarray) -> np.ndarray:
        return self._ramps.take(queued, axis=0, mode="clip")  # an episode may have a longer buffer

    def linear_weights(self, increments: np.ndarray) -> np.ndarray:
        """The weights that give Φ = Σ increments[k] · Q[k]."""
        return np.concatenate([np.outer(increments, self._widths).reshape(-1), np.zeros(2 * self.size // 3)])

    def with_products(self, ramps: np.ndarray) -> np.ndarray:
        cells, users, _ = ramps.shape
        own = np.stack(
            [np.ones((cells, users)), ramps @ (self._widths / self._buffer), ramps[..., 0]], axis=1
        )
        others = (own.sum(axis=2, keepdims=True) - own) / max(users - 1, 1)
        others[:, 0] = 1
        return (others[..., None] * ramps[:, None]).reshape(cells, -1)
