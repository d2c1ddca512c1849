"""Draws fading and packets for a batch of networks, a block of slots ahead of the scheduler."""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.streams import child_keys
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.radio import Radio, members
from ofdma_env.simulator.state import Block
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


class Drawn(NamedTuple):
    block: Block
    by_stage: list[np.ndarray]  # each (slots, cells, …)


class World:
    """`stage_sources` are the stages' own draws, by the child of a cell's key that each follows from."""

    def __init__(self, scenario: Scenario, networks: int, stage_sources: dict[int, Any]) -> None:
        self._users, self._sites, cells = scenario.users, scenario.sites, networks * scenario.sites
        self._all_cells = np.arange(cells)
        self._slots = block_slots(scenario, networks)
        self._radio, self._stage_sources = Radio(scenario, cells), stage_sources
        models = dict(enumerate(scenario.traffic_models))
        poisson = {user: model for user, model in models.items() if isinstance(model, Poisson)}
        others = [user for user in models if user not in poisson]
        self._traffic: list[PacketSource] = [PoissonSource(poisson, scenario, cells)] if poisson else []
        if others:
            self._traffic.append(PerUserPackets(others, scenario, cells))

    def tune(self, networks: np.ndarray, rows: ScenarioRows) -> None:
        for source in (*self._stage_sources.values(), *self._traffic, self._radio):
            source.tune(members(networks, self._sites), rows)

    def restart(self, networks: np.ndarray, keys: np.ndarray) -> None:
        """Give each of `networks` the new world that its key names. Site 0 has that of a lone cell."""
        cells = members(networks, self._sites)
        keys = np.column_stack([keys, child_keys(~keys, self._sites - 1)]).ravel()
        radio_keys, traffic_keys = child_keys(keys, 2).T
        self._radio.restart(cells, radio_keys)
        for source in self._traffic:
            source.restart(cells, traffic_keys)
        for stream, source in self._stage_sources.items():
            source.restart(cells, child_keys(keys, 1, stream)[:, 0])

    def next_block(self, log_csi: np.ndarray | None) -> Drawn:
        """A block whose first slot is 0. It takes over the array `log_csi`, if given."""
        cells, slots = self._all_cells, self._slots
        packets = self._by_slot(self._draw_packets(cells, slots))
        block = Block(0, *self._radio.draw(cells, slots, log_csi), *packets)
        return Drawn(block, [source.draw(cells, slots) for source in self._stage_sources.values()])

    def redraw(self, drawn: Drawn, networks: np.ndarray, from_slot: int) -> Drawn:
        """With what remains of the block drawn anew for the restarted `networks`. Only packets are copied."""
        block, cells = drawn.block, members(networks, self._sites)
        row, gains = from_slot - block.first_slot, (block.gain, block.csi, block.log_csi)
        slots, sources = self._slots - row, self._stage_sources.values()
        parts = *self._radio.draw(cells, slots), *(source.draw(cells, slots) for source in sources)
        for whole, part in zip((*gains, *drawn.by_stage), parts, strict=True):
            whole[row:, cells] = part
        rows = np.repeat(np.arange(self._slots), np.diff(block.first_packet))
        old, new = Packets(rows, block.packet_queue, block.packet_bits), self._draw_packets(cells, slots)
        kept = old.select(~np.isin(old.queue // self._users, cells))
        packets = self._by_slot(join([kept, new._replace(slot=new.slot + row)]))
        return Drawn(Block(block.first_slot, *gains, *packets), drawn.by_stage)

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
