"""Features of the queues for a potential Φ, and their expectation one slot ahead.

Each user has ramps that rise over successive parts of its buffer. Each ramp appears alone, times
the other queues' mean fill, and times their mean first ramp. Given the action, the users' next
queues are independent, so the expectation of those products is exact too.
"""

import numpy as np

from ofdma_agents.mdp.arrivals import arrival_matrix, has_memoryless_queues
from ofdma_agents.mdp.departures import Departures, new_departures, set_mean_departures
from ofdma_env import Scenario
from ofdma_env.engine import borrowed, kernel

_MOST_RAMPS, _RAMPS_IN_ALL = 10, 160  # for one user and for all: the fit is cubic in their number
_MOST_BUFFER_FOR_EXPECTATION = 200  # it needs a (buffer + 1)² matrix for each user


class QueueFeatures:
    def __init__(self, scenario: Scenario) -> None:
        count = max(1, min(scenario.buffer, _MOST_RAMPS, _RAMPS_IN_ALL // scenario.users))
        # Short queues matter most, so a long buffer's ramps widen as they go.
        knots = np.maximum(np.arange(count + 1), np.geomspace(1, scenario.buffer + 1, count + 1).round() - 1)
        lengths = np.arange(scenario.buffer + 1)[:, None]
        self._ramps = np.clip((lengths - knots[:-1]) / np.diff(knots), 0, 1)
        self._widths, self._buffer = np.diff(knots), scenario.buffer
        self.size = 3 * count * scenario.users
        self.has_expectation = (
            has_memoryless_queues(scenario) and scenario.buffer <= _MOST_BUFFER_FOR_EXPECTATION
        )
        if self.has_expectation:
            arrivals = [
                arrival_matrix(scenario.buffer, rate * scenario.slot_s)
                for rate in scenario.per_user("arrival_rate")
            ]
            self._after_service = np.array(
                [np.column_stack([matrix @ self._ramps, dropped]) for matrix, dropped in arrivals]
            )
            self._packet_bits = scenario.per_user("packet_bits")
            self._departures = new_departures(np.ones(1, np.int64), scenario.buffer)

    def of(self, queued: np.ndarray) -> np.ndarray:
        """Shape (cells, size), from queue lengths of shape (cells, users)."""
        return self._with_products(self._ramps[queued])

    def expected(self, queued: np.ndarray, offered_bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the next slot's features, and of this slot's dropped packets."""
        means = np.zeros((*queued.shape, self._after_service.shape[2]))
        _average_over_departures(
            self._departures, self._after_service, queued, offered_bits / self._packet_bits, means
        )
        return self._with_products(means[..., :-1]), means[..., -1]

    def expected_after(self, remaining: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same means over the arrivals alone, given the packets that service left."""
        means = self._after_service[np.arange(remaining.shape[1]), remaining]
        return self._with_products(means[..., :-1]), means[..., -1]

    def linear_weights(self, increments: np.ndarray) -> np.ndarray:
        """The weights that give Φ = Σ increments[k] · Q[k]."""
        return np.concatenate([np.outer(increments, self._widths).reshape(-1), np.zeros(2 * self.size // 3)])

    def _with_products(self, ramps: np.ndarray) -> np.ndarray:
        cells, users, _ = ramps.shape
        own = np.stack(
            [np.ones((cells, users)), ramps @ (self._widths / self._buffer), ramps[..., 0]], axis=1
        )
        others = (own.sum(axis=2, keepdims=True) - own) / max(users - 1, 1)
        others[:, 0] = 1
        return (others[..., None] * ramps[:, None]).reshape(cells, -1)


@kernel
def _average_over_departures(
    departures: Departures,
    after_service: np.ndarray,
    queued: np.ndarray,
    mean_departures: np.ndarray,
    means: np.ndarray,
) -> None:
    departures = borrowed(departures)
    for cell in range(queued.shape[0]):
        for k in range(queued.shape[1]):
            departures.queued[0] = queued[cell, k]
            set_mean_departures(departures, 0, mean_departures[cell, k])
            for count in range(departures.terms[0]):
                for column in range(means.shape[2]):
                    means[cell, k, column] += (
                        departures.pmf[0, count] * after_service[k, queued[cell, k] - count, column]
                    )
