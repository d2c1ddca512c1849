"""The exact mean, one slot ahead, of any functions of each queue's length."""

import numpy as np

from ofdma_agents.mdp.arrivals import arrival_matrix, has_memoryless_queues
from ofdma_agents.mdp.departures import Departures, new_departures, set_mean_departures
from ofdma_env import Scenario
from ofdma_env.engine import borrowed, kernel

_MOST_BUFFER = 200  # it needs a (buffer + 1)² matrix for each user


def has_exact_next_slot(scenario: Scenario) -> bool:
    return has_memoryless_queues(scenario) and scenario.buffer <= _MOST_BUFFER


class NextSlot:
    """`functions` has a row for each length. Their means end with one more: the packets dropped."""

    def __init__(self, scenario: Scenario, functions: np.ndarray) -> None:
        rates = scenario.per_user("arrival_rate")
        arrivals = [arrival_matrix(scenario.buffer, rate * scenario.slot_s) for rate in rates]
        # (users, buffer + 1, functions + 1), by the length that service leaves
        self.after_service = np.array([np.column_stack([law @ functions, lost]) for law, lost in arrivals])
        self._packet_bits = scenario.per_user("packet_bits")
        self._departures = new_departures(np.ones(1, np.int64), scenario.buffer)

    def means(self, queued: np.ndarray, offered_bits: np.ndarray) -> np.ndarray:
        """Shape (cells, users, functions + 1), from two arrays of shape (cells, users)."""
        means = np.zeros((*queued.shape, self.after_service.shape[2]))
        packets = offered_bits / self._packet_bits
        _average_over_departures(self._departures, self.after_service, queued, packets, means)
        return means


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
