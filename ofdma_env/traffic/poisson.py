"""Poisson arrivals with exponential or fixed sizes, drawn for a whole batch by one kernel."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy import uint64 as u64

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.streams import STRIDE, child_keys, exponential64, scramble
from ofdma_env.jit.tables import Table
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
    gap_slots: np.ndarray  # (cells, users) mean; infinite for a user without Poisson traffic
    mean_bits: np.ndarray  # (cells, users)
    fixed_size: np.ndarray  # (users,)
    counter: np.ndarray  # (cells, users)
    due_slot: np.ndarray  # (cells, users) the next arrival, in slots since the restart
    next_slot: np.ndarray  # (cells,)


class PoissonSource:
    """It has no packets until it is tuned."""

    def __init__(self, models: dict[int, Poisson], demand: Demand, cells: int) -> None:
        users, shape = range(demand.users), (cells, demand.users)
        self._is_poisson, self._per_slot = np.array([k in models for k in users]), np.zeros(cells)
        fixed_size = np.array([k in models and models[k].sizes == "fixed" for k in users])
        means = np.full(shape, np.inf), np.zeros(shape), fixed_size
        self._streams: Any = Table(
            _Streams(*means, np.zeros(shape, u64), np.zeros(shape), np.zeros(cells, np.int64))
        )

    def tune(self, cells: np.ndarray, rows: Any) -> None:
        per_slot = rows.spread(rows.per_user("arrival_rate") * rows.slot_s * self._is_poisson, cells)
        with np.errstate(divide="ignore"):
            self._streams.gap_slots[cells], self._per_slot[cells] = 1 / per_slot, per_slot.sum(axis=1)
        self._streams.mean_bits[cells] = rows.spread(rows.per_user("packet_bits"), cells)

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._streams.counter[cells] = child_keys(keys, len(self._is_poisson))
        self._streams.next_slot[cells] = 0

    def draw(self, cells: np.ndarray, slots: int) -> Packets:
        # A Poisson count passes this bound with a probability below 1e-80.
        expected = self._per_slot[cells].sum() * slots
        room = int(expected + 20 * expected**0.5 + 200)
        packets = empty_packets(room)
        return packets.select(slice(_draw(self._streams, cells, slots, packets)))


@inline
def _exponential(counter: u64) -> float:
    return exponential64(scramble(counter))


@kernel
def _draw(streams: _Streams, cells: np.ndarray, slots: int, packets: Packets) -> int:
    count, users = 0, streams.fixed_size.size
    for cell in cells:
        start = streams.next_slot[cell]
        for k in range(users):
            counter, due = streams.counter[cell, k], streams.due_slot[cell, k]
            if start == 0:
                counter += STRIDE
                due = streams.gap_slots[cell, k] * _exponential(counter)
            while due < start + slots and count < packets.bits.size:
                size = 1.0 if streams.fixed_size[k] else _exponential(counter + STRIDE)
                packets.slot[count], packets.queue[count] = max(int(due) - start, 0), cell * users + k
                packets.bits[count] = streams.mean_bits[cell, k] * size
                counter += STRIDE + STRIDE  # a number for the size, used or not, and one for the gap
                due += streams.gap_slots[cell, k] * _exponential(counter)
                count += 1
            streams.counter[cell, k], streams.due_slot[cell, k] = counter, due
        streams.next_slot[cell] += slots
    return count
