"""A batch of independent cells: the one simulator behind every env and the harness."""

import copy
import threading
from operator import attrgetter
from typing import Any

import numpy as np

from ofdma_env.jit.borrowing import Handle, borrowed
from ofdma_env.jit.kernels import DirectKernel, brief_kernel, freeze_types, kernel
from ofdma_env.jit.streams import child_keys
from ofdma_env.phy.water_filling import View, new_allocation
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.blocks import Blocks
from ofdma_env.simulator.memory import check_memory
from ofdma_env.simulator.params import build_params
from ofdma_env.simulator.queues import new_queues
from ofdma_env.simulator.slot import Block, Outcome, State, advance, view_of
from ofdma_env.simulator.tally import COUNTS, NEVER, new_tally
from ofdma_env.support.interrupts import interrupts_held

# What a reset leaves alone, and so what a cell takes along if its next episode is in another batch.
LASTING = tuple(map(attrgetter, ("keys", "outcome.reward", "outcome.offered_bits")))
_FREEZING = threading.RLock()  # a thread that waits to compile `_new_handle` must not find it frozen


class Batch:
    """`count` cells on one clock. Fill in `allocation`, then `advance`.

    Slots from `tally_from_slot` on are added to `tally`. After an exception in `reset`, `advance` or
    `tick`, the cells are in no meaningful state until all of them are reset.
    """

    block: Block
    handle: Handle

    def __init__(self, scenario: Scenario, count: int, tally_from_slot: int = NEVER) -> None:
        check_memory(scenario, count)
        queues = count * scenario.users
        self.scenario, self.count = scenario, count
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
        self.tally = new_tally(scenario.users, tally_from_slot)
        self.keys = np.zeros(count, np.uint64)
        self.slot = self.block_end_slot = 0
        self.blocks = Blocks(scenario, count)

    def reset(self, cells: np.ndarray | None = None) -> None:
        """Empty the queues of `cells` (default: all) and start the next world of their `keys`."""
        cells = np.arange(self.count) if cells is None else cells
        self.keys[cells], world_keys = child_keys(self.keys[cells], 2).T.copy()
        for array in (self.queues.length, self.queues.head, self.queues.wait_slots, self.queues.sent_bits):
            array.reshape(self.count, -1)[cells] = 0
        if len(cells) == self.count:
            self._load(self.blocks.restart_all(world_keys, self.slot))
        else:
            self._load(self.blocks.restart(cells, world_keys, self.block, self.slot))

    def advance(self) -> None:
        if self.slot >= self.block_end_slot:
            raise IndexError("The slot is outside the block that was drawn. Call reset().")
        _advance.call(self.handle, self.slot)
        self.tick(1)

    def tick(self, slots: int) -> None:
        """Move the clock past slots that a kernel has run, at most to `block_end_slot`."""
        self.slot += slots
        if self.slot == self.block_end_slot:
            self._load(self.blocks.take(self.slot))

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

    @property
    def view(self) -> View:
        return view_of(self._state(), self.slot)

    def _state(self) -> State:
        return State(self.params, self.block, self.queues, self.allocation, self.outcome, self.tally)

    def _load(self, block: Block) -> None:
        self.block, self.block_end_slot = block, block.first_slot + len(block.gain)
        if hasattr(self, "handle"):
            _store_block(self.handle, block)
        else:
            self._make_handle()

    def _make_handle(self) -> None:
        state = self._state()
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
    state = State(old.params, block, old.queues, old.allocation, old.outcome, old.tally)
    handle.owner, handle.value = state, borrowed(state)


@DirectKernel
def _advance(handle: Handle, slot: int) -> None:
    advance(borrowed(handle.value), slot)
