"""Each full-buffer user has one endless packet, which never grows older."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.tables import Table
from ofdma_env.simulator.queues import push
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.state import State
from ofdma_env.traffic.full_buffer import ENDLESS_BITS, FullBuffer


class _Endless(NamedTuple):
    queues: np.ndarray


@inline
def _renew(own: _Endless, state: State, born_slot: int) -> None:
    queues = state.queues
    for i in own.queues:
        if queues.length[i] == 0:
            push(queues, i, ENDLESS_BITS, born_slot)
        queues.born_slot[i, queues.head[i]], queues.wait_slots[i] = born_slot, 1


@kernel
def _refill(own: _Endless, state: State, slot: int) -> None:
    _renew(own, state, slot)
    tally = state.tally
    for i in own.queues[: own.queues.size * (slot >= tally.first_slot)]:  # no packet ever ends to be counted
        tally.delivered_bits[i % tally.delivered_bits.size] += state.outcome.offered_bits[i]


@kernel(is_brief=True)
def _fill(own: _Endless, state: State, slot: int) -> None:
    _renew(own, state, slot - 1)


class Refill(Stage):
    kernel = _refill

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return bool(cells.scenario.uses(FullBuffer).any())

    def __init__(self, cells: Cells) -> None:
        self.own = Table(_Endless(np.flatnonzero(np.tile(cells.scenario.uses(FullBuffer), cells.count))))

    def begin(self, state: Any, slot: int) -> None:
        _fill(self.own, state, slot)
