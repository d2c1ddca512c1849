"""The exact mean, one slot ahead, of any functions of each queue's length."""

import numpy as np

from ofdma_agents.mdp.arrivals import arrival_matrix, has_memoryless_queues
from ofdma_agents.mdp.departures import Departures, new_departures, set_mean_departures
from ofdma_env import Scenario
from ofdma_env.jit.kernels import kernel

_MOST_BUFFER = 200  # it needs a (buffer + 1)² matrix for each user


def has_exact_next_slot(scenario: Scenario) -> bool:
    return has_memoryless_queues(scenario) and scenario.buffer <= _MOST_BUFFER


class NextSlot:
    """`after_service` has the shape (queues, buffer + 1, functions + 1), by the length that service leaves.

    Its queues are those of one cell, which then stands for all, or those of every cell in turn. The last of
    its means is the packets dropped.
    """

    def __init__(self, after_service: np.ndarray, packet_bits: np.ndarray) -> None:
        self.after_service, self.packet_bits = after_service, packet_bits
        self._departures = new_departures(np.ones(1, np.int64), after_service.shape[1] - 1)

    @staticmethod
    def joined(cells: "list[NextSlot | None]") -> "NextSlot | None":
        """For cells that differ. It is known only if it is for each."""
        if len(known := [cell for cell in cells if cell]) < len(cells):
            return None
        lengths = max(cell.after_service.shape[1] for cell in known)
        tables = [
            np.pad(cell.after_service, [(0, 0), (0, lengths - cell.after_service.shape[1]), (0, 0)])
            for cell in known
        ]
        return NextSlot(np.concatenate(tables), np.concatenate([cell.packet_bits for cell in known]))

    def means(self, queued: np.ndarray, offered_bits: np.ndarray) -> np.ndarray:
        """Shape (cells, users, functions + 1), from two arrays of shape (cells, users)."""
        rows = queued.reshape(-1, self.packet_bits.size)
        means = np.zeros((*rows.shape, self.after_service.shape[2]))
        packets = offered_bits.reshape(rows.shape) / self.packet_bits
        _average_over_departures(self._departures, self.after_service, rows, packets, means)
        return means.reshape(*queued.shape, -1)

    def means_after(self, remaining: np.ndarray) -> np.ndarray:
        """The same means over the arrivals alone, given the packets that service left."""
        queues = np.arange(self.packet_bits.size).reshape(-1, remaining.shape[1])
        return self.after_service[queues, remaining]


def next_slot_of(scenario: Scenario, functions: np.ndarray) -> NextSlot:
    """`functions` has a row for each length."""
    arrivals = [
        arrival_matrix(scenario.buffer, rate * scenario.slot_s) for rate in scenario.per_user("arrival_rate")
    ]
    after_service = np.array([np.column_stack([law @ functions, lost]) for law, lost in arrivals])
    return NextSlot(after_service, scenario.per_user("packet_bits"))


@kernel
def _average_over_departures(
    departures: Departures,
    after_service: np.ndarray,
    queued: np.ndarray,
    mean_departures: np.ndarray,
    means: np.ndarray,
) -> None:
    for cell in range(queued.shape[0]):
        for k in range(queued.shape[1]):
            departures.queued[0] = queued[cell, k]
            set_mean_departures(departures, 0, mean_departures[cell, k])
            for count in range(departures.terms[0]):
                for column in range(means.shape[2]):
                    means[cell, k, column] += (
                        departures.pmf[0, count] * after_service[k, queued[cell, k] - count, column]
                    )
