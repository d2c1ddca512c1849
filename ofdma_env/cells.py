"""A batch of independent cells: the one simulator behind every env and the harness."""

from typing import Any

import numpy as np

from ofdma_env.borrowing import Handle, borrowed
from ofdma_env.channels.base import Channel, chunk_slots
from ofdma_env.compiled import DirectKernel, kernel
from ofdma_env.errors import UsageError
from ofdma_env.links import build_link
from ofdma_env.operating_point import power_price
from ofdma_env.queues import new_queues
from ofdma_env.scenario import Scenario
from ofdma_env.slot import COUNTS, Block, Outcome, Rules, State, advance, view_of
from ofdma_env.streams import child_keys
from ofdma_env.tally import NEVER, new_tally
from ofdma_env.traffic.base import WINDOW_SLOTS, Traffic
from ofdma_env.traffic.poisson import Poisson
from ofdma_env.water_filling import View, new_allocation
from ofdma_env.world import World, block_slots

MAX_BYTES = 2 * 2**30


def bytes_needed(scenario: Scenario, cells: int) -> int:
    """An upper estimate of the memory that `cells` cells allocate."""
    links, channel = scenario.users * scenario.subbands, scenario.channel
    queues = scenario.users * (16 * scenario.buffer + 200)
    # The old block lives until the new one is drawn.
    block_bytes = (32 if scenario.has_exact_csi and not scenario.shadowing_db else 48) * links
    blocks = block_slots(scenario, cells) * (block_bytes + 80 * scenario.packets_per_slot)
    chunk = 4 * chunk_slots(scenario) * links
    fading = channel.state_bytes(scenario) if isinstance(channel, Channel) else chunk
    impairments = chunk * (bool(scenario.shadowing_db) + bool(scenario.csi_error_db))
    in_flight = 16 * scenario.csi_delay_slots * links
    per_cell = queues + blocks + fading + impairments + in_flight + _traffic_bytes(scenario)
    return int(cells * (per_cell + 16 * links + 32 * scenario.subbands))


def _traffic_bytes(scenario: Scenario) -> float:
    per_window = scenario.per_user("arrival_rate") * scenario.slot_s * WINDOW_SLOTS
    return sum(
        2000 + 96 * packets * (model.burstiness() if isinstance(model, Traffic) else 1)
        for model, packets in zip(scenario.traffic_models, per_window, strict=True)
        if not isinstance(model, Poisson)
    )


def check_memory(scenario: Scenario, cells: int) -> None:
    if (needed := bytes_needed(scenario, cells)) > MAX_BYTES:
        raise UsageError(
            f"{cells:,} × {scenario.users} users × {scenario.subbands} subbands with a buffer of "
            f"{scenario.buffer:,} would take {needed / 2**30:,.2f} GiB; the limit is {MAX_BYTES >> 30} GiB. "
            "Lower num_envs, users, subbands, buffer or arrival_rate."
        )


def build_rules(scenario: Scenario) -> Rules:
    return Rules(
        build_link(scenario.link, scenario.power_cap),
        scenario.bits_per_nat,
        power_price(scenario),
        scenario.holding_cost_s,
        scenario.drop_cost_s,
        scenario.deadline_slots,
        scenario.has_exact_csi,
    )


class Cells:
    """`count` cells on one clock. Fill in `allocation`, then `advance`.

    Slots from `tally_from_slot` on are added to `tally`.
    """

    block: Block
    handle: Handle

    def __init__(self, scenario: Scenario, count: int, tally_from_slot: int = NEVER) -> None:
        check_memory(scenario, count)
        queues = count * scenario.users
        self.scenario, self.count = scenario, count
        self.rules = build_rules(scenario)
        self.queues = new_queues(queues, scenario.buffer)
        self.allocation = new_allocation(count, scenario.users, scenario.subbands)
        self.outcome = Outcome(
            np.zeros(count),
            np.zeros(count),
            np.zeros((len(COUNTS), queues), np.int64),
            np.zeros(queues),
            np.zeros(count * scenario.subbands),
        )
        self.tally = new_tally(scenario.users, tally_from_slot)
        self.keys = np.zeros(count, np.uint64)
        self.slot = self.block_end_slot = 0
        self._world = World(scenario, count)

    def reset(self, cells: np.ndarray | None = None) -> None:
        """Empty the queues of `cells` (default: all) and start the next world of their `keys`."""
        cells = np.arange(self.count) if cells is None else cells
        self.keys[cells], world_keys = child_keys(self.keys[cells], 2).T.copy()
        self._world.restart(cells, world_keys)
        for array in (self.queues.length, self.queues.head, self.queues.wait_slots, self.queues.sent_bits):
            array.reshape(self.count, -1)[cells] = 0
        if len(cells) == self.count:
            self._load(self._world.next_block(self.slot))
        else:
            self._load(self._world.redraw(self.block, cells, self.slot))

    def advance(self) -> None:
        _advance.call(self.handle, self.slot)
        self.tick(1)

    def tick(self, slots: int) -> None:
        """Move the clock past slots that a kernel has run, at most to `block_end_slot`."""
        self.slot += slots
        if self.slot == self.block_end_slot:
            self._load(self._world.next_block(self.slot))

    @property
    def csi(self) -> np.ndarray:
        return self.block.csi[self.slot - self.block.first_slot]

    @property
    def view(self) -> View:
        return view_of(self._state(), self.slot)

    def _state(self) -> State:
        return State(self.rules, self.block, self.queues, self.allocation, self.outcome, self.tally)

    def _load(self, block: Block) -> None:
        self.block, self.block_end_slot = block, block.first_slot + len(block.gain)
        self.handle = _wrap(self._state())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "handle"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        if "block" in values:
            self._load(self.block)


@kernel
def _wrap(state: State) -> Handle:
    return Handle(borrowed(state))


@DirectKernel
def _advance(handle: Handle, slot: int) -> None:
    advance(handle.value, slot)
