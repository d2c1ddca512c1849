"""Draws fading and packets for a batch of cells, a block of slots ahead of the scheduler."""

import math

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.streams import child_keys
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.radio import Radio
from ofdma_env.simulator.slot import Block
from ofdma_env.traffic.base import Packets, PacketSource, join
from ofdma_env.traffic.poisson import Poisson, PoissonSource
from ofdma_env.traffic.windows import PerUserPackets

_GAINS_PER_PACKET = 4  # a packet's slot, queue and size take about as much room
_GAINS_PER_VISIT = 256  # enough to hide a draw's visit to a queue, which it pays with or without packets
_CACHED_GAINS, _MOST_GAINS = 2**17, 2**22  # half a megabyte, and sixteen
_LEAST_SLOTS, _MOST_SLOTS = 16, 2048  # a reset throws the rest of a block away, so longer ones waste more


def block_slots(scenario: Scenario, cells: int) -> int:
    """Long enough to hide Python's cost of a draw, short enough to stay in the processor's cache.

    A power of two, so that the blocks of an episode end with a window of traffic and not just after it.
    """
    per_slot = cells * (scenario.users * scenario.subbands + _GAINS_PER_PACKET * scenario.packets_per_slot)
    wanted = max(_LEAST_SLOTS, _GAINS_PER_VISIT // scenario.subbands)
    least = max(min(wanted, _MOST_GAINS // per_slot), 1)
    return 2 ** int(math.log2(min(max(_CACHED_GAINS // per_slot, least), _MOST_SLOTS)))


class World:
    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._users = scenario.users
        self._all_cells = np.arange(cells)
        self._slots = block_slots(scenario, cells)
        self._radio = Radio(scenario, cells)
        models = dict(enumerate(scenario.traffic_models))
        poisson = {user: model for user, model in models.items() if isinstance(model, Poisson)}
        others = {user: model for user, model in models.items() if user not in poisson}
        self._traffic: list[PacketSource] = [PoissonSource(poisson, scenario, cells)]
        if others:
            self._traffic.append(PerUserPackets(others, scenario, cells))

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        """Give each of `cells` the new world that its key names."""
        radio_keys, traffic_keys = child_keys(keys, 2).T.copy()
        self._radio.restart(cells, radio_keys)
        for source in self._traffic:
            source.restart(cells, traffic_keys)

    def next_block(self, log_csi: np.ndarray | None) -> Block:
        """A block whose first slot is 0. It takes over the array `log_csi`, if given."""
        packets = self._draw_packets(self._all_cells, self._slots)
        gain, csi, log_csi = self._radio.draw(self._all_cells, self._slots, log_csi)
        return Block(0, gain, csi, log_csi, *self._by_slot(packets))

    def redraw(self, block: Block, cells: np.ndarray, from_slot: int) -> Block:
        """`block`, with what remains of it drawn anew for the restarted `cells`."""
        row = from_slot - block.first_slot
        gains = (block.gain, block.csi, block.log_csi)
        for whole, part in zip(gains, self._radio.draw(cells, self._slots - row), strict=True):
            whole[row:, cells] = part
        rows = np.repeat(np.arange(self._slots), np.diff(block.first_packet))
        old = Packets(rows, block.packet_queue, block.packet_bits)
        new = self._draw_packets(cells, self._slots - row)
        kept = old.select(~np.isin(old.queue // self._users, cells))
        return Block(
            block.first_slot, *gains, *self._by_slot(join([kept, new._replace(slot=new.slot + row)]))
        )

    def _draw_packets(self, cells: np.ndarray, slots: int) -> Packets:
        return join([source.draw(cells, slots) for source in self._traffic])

    def _by_slot(self, packets: Packets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first = np.zeros(self._slots + 2, np.int64)
        queue, bits = np.empty_like(packets.queue), np.empty_like(packets.bits)
        _counting_sort(packets, first, queue, bits)
        return first[:-1], queue, bits


@kernel
def _counting_sort(packets: Packets, first: np.ndarray, queue: np.ndarray, bits: np.ndarray) -> None:
    for i in range(packets.slot.size):
        first[packets.slot[i] + 2] += 1
    for slot in range(2, first.size):
        first[slot] += first[slot - 1]
    for i in range(packets.slot.size):
        place = first[packets.slot[i] + 1]
        queue[place], bits[place] = packets.queue[i], packets.bits[i]
        first[packets.slot[i] + 1] += 1
