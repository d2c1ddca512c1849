"""A batch of independent cells or networks: the one simulator behind every env and the harness."""

import copy
import threading
from operator import attrgetter
from typing import Any

import numpy as np

from ofdma_env.jit.borrowing import Handle, borrowed
from ofdma_env.jit.kernels import DirectKernel, brief_kernel, freeze_types, kernel
from ofdma_env.jit.streams import child_keys
from ofdma_env.phy.water_filling import View, new_allocation
from ofdma_env.scenarios.gain_tables import join_links
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.blocks import Blocks
from ofdma_env.simulator.coupling import new_coupling, report_interference
from ofdma_env.simulator.memory import check_memory
from ofdma_env.simulator.params import build_params
from ofdma_env.simulator.queues import new_queues
from ofdma_env.simulator.slot import Block, Outcome, State, advance, view_of
from ofdma_env.simulator.tally import COUNTS, NEVER, new_tally
from ofdma_env.simulator.world import members
from ofdma_env.support.interrupts import interrupts_held

# What a reset leaves alone, and so what a cell takes along if its next episode is in another batch.
LASTING = tuple(map(attrgetter, ("keys", "outcome.reward", "outcome.offered_bits")))
_FREEZING = threading.RLock()  # a thread that waits to compile `_new_handle` must not find it frozen


class Batch:
    """`count` cells on one clock, which form `networks`. Fill in `allocation`, then `advance`.

    Slots from `tally_from_slot` on are added to `tally`. After an exception in `reset`, `advance` or
    `tick`, the cells are in no meaningful state until all of them are reset.
    """

    block: Block
    handle: Handle

    def __init__(self, scenario: Scenario, networks: int, tally_from_slot: int = NEVER) -> None:
        check_memory(scenario, networks)
        count = networks * scenario.sites
        queues = count * scenario.users
        self.scenario, self.networks, self.count = scenario, networks, count
        self.params = build_params(scenario)
        self.queues = new_queues(queues, scenario.buffer)
        self.allocation = new_allocation(count, scenario.users, scenario.subbands)
        self.outcome = Outcome(
            np.zeros(count),
            np.zeros(count),
            np.zeros((len(COUNTS), queues), np.int64),
            np.zeros(queues),
            np.zeros(count * scenario.subbands),
            np.zeros(count * scenario.subbands, np.uint32),
            np.zeros(queues, np.uint32),
            np.zeros((2, 0)),
        )
        self.tally = new_tally(scenario.users, tally_from_slot, scenario.sites)
        self.coupling = new_coupling(scenario, count)
        self.keys = np.zeros(networks, np.uint64)
        self.slot = self.block_end_slot = 0
        self.blocks = Blocks(scenario, networks)

    def reset(self, networks: np.ndarray | None = None) -> None:
        """Empty the queues of `networks` (default: all) and start the next world of their `keys`."""
        networks = np.arange(self.networks) if networks is None else networks
        self.keys[networks], world_keys = child_keys(self.keys[networks], 2).T.copy()
        queues, coupling = self.queues, self.coupling[:2] if self.scenario.sites > 1 else ()
        for array in (queues.length, queues.head, queues.wait_slots, queues.sent_bits, *coupling):
            array.reshape(self.networks, -1)[networks] = 0
        if len(networks) == self.networks:
            self._load(self.blocks.restart_all(world_keys, self.slot))
        else:
            self._load(self.blocks.restart(networks, world_keys, self.block, self.slot))

    def cells_of(self, networks: np.ndarray) -> np.ndarray:
        return members(networks, self.scenario.sites)

    def advance(self) -> None:
        if self.slot >= self.block_end_slot:
            raise IndexError("The slot is outside the block that was drawn. Call reset().")
        _advance.call(self.handle, self.slot)
        self.tick(1)

    def tick(self, slots: int) -> None:
        """Move the clock past slots that a kernel has run, at most to `block_end_slot`."""
        self.slot += slots
        if self.slot == self.block_end_slot:
            self._load(block := self.blocks.take(self.slot))
            if block.cross.size:
                report_interference(self.coupling, block.csi[0], block.log_csi[0])

    def set_power_price(self, price: float) -> None:
        self.params = self.params._replace(power_price=float(price))
        if self.has_started:
            self._make_handle()

    def note_service(self) -> None:
        """From now on, fill in `outcome.service`."""
        self.outcome = self.outcome._replace(service=np.zeros((2, self.queues.length.size)))
        if self.has_started:
            self._make_handle()

    @property
    def has_started(self) -> bool:
        return hasattr(self, "block")

    @property
    def csi(self) -> np.ndarray:
        return self.block.csi[self.slot - self.block.first_slot]

    def link_gains(self, network: int) -> np.ndarray:
        """The true ones of this slot, shape (sites, users, transmitters, subbands)."""
        row, cells = self.slot - self.block.first_slot, self.cells_of(np.array([network]))
        own = self.block.gain[row, cells]
        return join_links(own, self.block.cross[row, cells] if len(cells) > 1 else own[:0])

    @property
    def view(self) -> View:
        return view_of(self.state, self.slot)

    @property
    def state(self) -> State:
        return State(
            self.params, self.block, self.queues, self.allocation, self.outcome, self.tally, self.coupling
        )

    def _load(self, block: Block) -> None:
        self.block, self.block_end_slot = block, block.first_slot + len(block.gain)
        if hasattr(self, "handle"):
            _store_block(self.handle, block)
        else:
            self._make_handle()

    def _make_handle(self) -> None:
        state = self.state
        with interrupts_held(), _FREEZING:
            self.handle = _new_handle(state)
            freeze_types(_new_handle)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "handle"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(values))  # Ray and joblib hand over read-only arrays
        if "block" in values:
            self._load(self.block)


@kernel
def _new_handle(state: State) -> Handle:
    return Handle(borrowed(state), state)


@brief_kernel
def _store_block(handle: Handle, block: Block) -> None:
    old = handle.owner
    state = State(old.params, block, old.queues, old.allocation, old.outcome, old.tally, old.coupling)
    handle.owner, handle.value = state, borrowed(state)


@DirectKernel
def _advance(handle: Handle, slot: int) -> None:
    advance(borrowed(handle.value), slot)
