"""Draws fading and packets for a batch of networks, a block of slots ahead of the scheduler."""

import math

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.streams import child_keys
from ofdma_env.scenarios.gain_tables import split_links
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.radio import Radio, TrueChannel
from ofdma_env.simulator.slot import Block
from ofdma_env.traffic.base import Packets, PacketSource, join
from ofdma_env.traffic.poisson import Poisson, PoissonSource
from ofdma_env.traffic.windows import PerUserPackets

_GAINS_PER_PACKET = 4  # a packet's slot, queue and size take about as much room
_GAINS_PER_VISIT = 256  # enough to hide a draw's visit to a queue, which it pays with or without packets
_CACHED_GAINS, _MOST_GAINS = 2**17, 2**22  # half a megabyte, and sixteen
_LEAST_SLOTS, _MOST_SLOTS = 16, 2048  # a reset throws the rest of a block away, so longer ones waste more


def block_slots(scenario: Scenario, networks: int) -> int:
    """Long enough to hide Python's cost of a draw, short enough to stay in the processor's cache.

    A power of two, so that the blocks of an episode end with a window of traffic and not just after it.
    """
    per_slot = networks * (scenario.links + _GAINS_PER_PACKET * scenario.sites * scenario.packets_per_slot)
    wanted = max(_LEAST_SLOTS, _GAINS_PER_VISIT // scenario.subbands)
    least = max(min(wanted, _MOST_GAINS // per_slot), 1)
    return 2 ** int(math.log2(min(max(_CACHED_GAINS // per_slot, least), _MOST_SLOTS)))


def members(groups: np.ndarray, size: int) -> np.ndarray:
    """The rows of `groups` that have `size` consecutive rows each, such as the cells of networks."""
    return groups if size == 1 else (groups[:, None] * size + np.arange(size)).ravel()


class World:
    """Each site's links to another's users fade like the links of one more cell, which has no traffic."""

    def __init__(self, scenario: Scenario, networks: int) -> None:
        self._users, self._sites, cells = scenario.users, scenario.sites, networks * scenario.sites
        self._all_cells = np.arange(cells)
        self._slots = block_slots(scenario, networks)
        own_gains, cross_gains = split_links(scenario.link_gains)
        self._radio = Radio(scenario, cells, own_gains)
        self._cross = (
            TrueChannel(scenario, cells * (self._sites - 1), cross_gains) if self._sites > 1 else None
        )
        self._no_cross = np.empty((0, 0, 0, 0, 0), np.float32)
        models = dict(enumerate(scenario.traffic_models))
        poisson = {user: model for user, model in models.items() if isinstance(model, Poisson)}
        others = {user: model for user, model in models.items() if user not in poisson}
        self._traffic: list[PacketSource] = [PoissonSource(poisson, scenario, cells)]
        if others:
            self._traffic.append(PerUserPackets(others, scenario, cells))

    def restart(self, networks: np.ndarray, keys: np.ndarray) -> None:
        """Give each of `networks` the new world that its key names. Site 0 has that of a lone cell."""
        cells, others = members(networks, self._sites), self._sites - 1
        if self._cross is not None:
            keys = np.column_stack([keys, child_keys(~keys, others)]).ravel()
            self._cross.restart(
                members(cells, others), child_keys(child_keys(keys, 3)[:, 2].copy(), others).ravel()
            )
        radio_keys, traffic_keys = child_keys(keys, 2).T.copy()
        self._radio.restart(cells, radio_keys)
        for source in self._traffic:
            source.restart(cells, traffic_keys)

    def next_block(self, log_csi: np.ndarray | None) -> Block:
        """A block whose first slot is 0. It takes over the array `log_csi`, if given."""
        packets = self._draw_packets(self._all_cells, self._slots)
        return Block(0, *self._draw_gains(self._all_cells, self._slots, log_csi), *self._by_slot(packets))

    def redraw(self, block: Block, networks: np.ndarray, from_slot: int) -> Block:
        """`block`, with what remains of it drawn anew for the restarted `networks`."""
        row, cells = from_slot - block.first_slot, members(networks, self._sites)
        gains = (block.gain, block.csi, block.log_csi, block.cross)
        for whole, part in zip(gains, self._draw_gains(cells, self._slots - row), strict=True):
            if whole.size:
                whole[row:, cells] = part
        rows = np.repeat(np.arange(self._slots), np.diff(block.first_packet))
        old = Packets(rows, block.packet_queue, block.packet_bits)
        new = self._draw_packets(cells, self._slots - row)
        kept = old.select(~np.isin(old.queue // self._users, cells))
        return Block(
            block.first_slot, *gains, *self._by_slot(join([kept, new._replace(slot=new.slot + row)]))
        )

    def _draw_gains(
        self, cells: np.ndarray, slots: int, log_csi: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        gain, csi, log_csi = self._radio.draw(cells, slots, log_csi)
        if self._cross is None:
            return gain, csi, log_csi, self._no_cross
        cross = self._cross.draw(members(cells, self._sites - 1), slots)
        # The CSI is a copy, since each slot's interference will change it.
        return gain, csi.copy(), log_csi, cross.reshape(slots, len(cells), -1, *gain.shape[2:])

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
