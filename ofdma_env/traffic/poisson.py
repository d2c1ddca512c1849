"""Poisson arrivals with exponential or fixed sizes, drawn for a whole batch by one kernel."""

from typing import Literal, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.streams import STRIDE, child_keys, exponential64, scramble
from ofdma_env.support.settings import Positive
from ofdma_env.traffic.base import Demand, Packets, Traffic, empty_packets


class Poisson(Traffic):
    """The paper's traffic, at the scenario's `arrival_rate` and `packet_bits`."""

    model: str = "poisson"
    sizes: Literal["exponential", "fixed"] = "exponential"


class Ftp3(Poisson):
    """3GPP's FTP model 3: files of one size at Poisson times. Messaging is 8e5 bits every 2 s."""

    model: str = "ftp3"
    sizes: Literal["exponential", "fixed"] = "fixed"
    file_bits: Positive = 4e6
    interval_s: Positive = 0.2

    def own_means(self, user: int) -> tuple[float, float]:
        return 1 / self.interval_s, self.file_bits


class _Streams(NamedTuple):
    gap_slots: np.ndarray  # (users,) mean; infinite for a user without Poisson traffic
    mean_bits: np.ndarray  # (users,)
    fixed_size: np.ndarray  # (users,)
    counter: np.ndarray  # (cells, users)
    due_slot: np.ndarray  # (cells, users) the next arrival, in slots since the restart
    next_slot: np.ndarray  # (cells,)


class PoissonSource:
    def __init__(self, models: dict[int, Poisson], demand: Demand, cells: int) -> None:
        users = range(demand.users)
        self._per_slot = demand.per_user("arrival_rate") * demand.slot_s * [k in models for k in users]
        self._streams = _Streams(
            np.divide(1, self._per_slot, out=np.full(len(users), np.inf), where=self._per_slot > 0),
            demand.per_user("packet_bits"),
            np.array([k in models and models[k].sizes == "fixed" for k in users]),
            np.zeros((cells, len(users)), np.uint64),
            np.zeros((cells, len(users))),
            np.zeros(cells, np.int64),
        )

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._streams.counter[cells] = child_keys(keys, len(self._per_slot))
        self._streams.next_slot[cells] = 0

    def draw(self, cells: np.ndarray, slots: int) -> Packets:
        # A Poisson count passes this bound with a probability below 1e-80.
        expected = self._per_slot.sum() * slots * len(cells)
        room = int(expected + 20 * expected**0.5 + 200)
        packets = empty_packets(room)
        return packets.select(slice(_draw(self._streams, cells, slots, packets)))


@inline
def _exponential(counter: np.uint64) -> float:
    return exponential64(scramble(counter))


@kernel
def _draw(streams: _Streams, cells: np.ndarray, slots: int, packets: Packets) -> int:
    count, users = 0, streams.gap_slots.size
    for cell in cells:
        start = streams.next_slot[cell]
        for k in range(users):
            counter, due = streams.counter[cell, k], streams.due_slot[cell, k]
            if start == 0:
                counter += STRIDE
                due = streams.gap_slots[k] * _exponential(counter)
            while due < start + slots and count < packets.bits.size:
                size = 1.0 if streams.fixed_size[k] else _exponential(counter + STRIDE)
                packets.slot[count], packets.queue[count] = max(int(due) - start, 0), cell * users + k
                packets.bits[count] = streams.mean_bits[k] * size
                counter += STRIDE + STRIDE  # a number for the size, used or not, and one for the gap
                due += streams.gap_slots[k] * _exponential(counter)
                count += 1
            streams.counter[cell, k], streams.due_slot[cell, k] = counter, due
        streams.next_slot[cell] += slots
    return count
