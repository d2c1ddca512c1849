"""The rewards and `info` of a vector env's step, in fresh arrays that the shards fill in."""

from typing import Any

import numpy as np

from ofdma_env.envs.details import details, no_details
from ofdma_env.jit.borrowing import Handle, borrowed, flat
from ofdma_env.jit.kernels import DirectKernel, inline
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.tally import ARRIVED, COUNTS, DELIVERED, DROPPED, LATE


class Results:
    """Until they are written, those of a slot in which nothing happened."""

    def __init__(self, cells: int, users: int, subbands: int, has_deadlines: bool, has_details: bool) -> None:
        self.reward, self._power = np.zeros(cells), np.zeros(cells)
        self._packets = np.zeros((len(COUNTS) if has_deadlines else LATE, cells, users), np.int64)
        self._details = no_details(cells, users, subbands) if has_details else None

    def write(self, batch: Batch, span: slice) -> None:
        first = span.start * (batch.count // batch.networks)
        _copy_outcome.call(batch.handle, first, self.reward, self._power, self._packets)
        if self._details:
            for key, rows in details(batch).items():
                self._details[key][first : first + batch.count] = rows

    def reward_and_info(self, masks: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """`masks` has a row for each of COUNTS, and one for the power."""
        packets = self._packets
        info = {
            "power": self._power,
            "_power": masks[-1],
            "arrived": packets[ARRIVED],
            "_arrived": masks[ARRIVED],
            "delivered": packets[DELIVERED],
            "_delivered": masks[DELIVERED],
            "dropped": packets[DROPPED],
            "_dropped": masks[DROPPED],
        }
        if len(packets) > LATE:
            info["late"], info["_late"] = packets[LATE], masks[LATE]
        if self._details:
            for key, rows in self._details.items():
                info[key], info[f"_{key}"] = rows, masks[-1].copy()
        return self.reward, info


@DirectKernel
def _copy_outcome(
    handle: Handle, first_row: int, reward: np.ndarray, power: np.ndarray, packets: np.ndarray
) -> None:
    outcome, (reward, power, packets) = borrowed(handle.value).outcome, borrowed((reward, power, packets))
    _copy(outcome.reward, reward[first_row:])
    _copy(outcome.power, power[first_row:])
    for count in range(len(packets)):
        _copy(outcome.packets[count], flat(packets[count])[first_row * packets.shape[2] :])


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target[i] = source[i]
