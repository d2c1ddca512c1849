"""The offered bits go to each queue's oldest packets."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import fill
from ofdma_env.jit.tables import Table
from ofdma_env.simulator.queues import pop
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.stages.deliver import BySubband
from ofdma_env.simulator.state import State
from ofdma_env.simulator.tally import DELIVERED, NEVER, record_delivery


class Service(NamedTuple):
    """All are (queues,). The last two are kept only after `keep_details`."""

    offered: np.ndarray  # scratch: it starts with the queues that were offered bits
    served_bits: np.ndarray
    delay_slots: np.ndarray  # summed over the delivered packets


@inline
def _serve(own: Service, state: State, slot: int, tally: Any, details: Any) -> None:
    """The last two may be None, and their code is then left out."""
    queues, outcome, count = state.queues, state.outcome, np.uint64(0)
    for queue in range(queues.length.size):  # a list first, where a branch would often be guessed wrong
        own.offered[count] = queue
        count += np.uint64(outcome.offered_bits[queue] > 0)
    for place in range(count):
        i = own.offered[place]
        bits = outcome.offered_bits[i]
        while (queues.length[i] > 0) & (bits >= queues.bits[i, queues.head[i]]):
            bits -= queues.bits[i, queues.head[i]]
            outcome.packets[DELIVERED, i] += 1
            if details is not None:
                details.delay_slots[i] += queues.wait_slots[i]
            if tally is not None:
                size_bits = queues.sent_bits[i] + queues.bits[i, queues.head[i]]
                record_delivery(tally, i, slot, queues.wait_slots[i], size_bits)
            pop(queues, i, slot)
        queues.bits[i, queues.head[i]] -= bits  # an empty ring's place is rewritten before use
        queues.sent_bits[i] += bits * (queues.length[i] > 0)
        if details is not None:
            details.served_bits[i] = outcome.offered_bits[i] - bits * (queues.length[i] == 0)


@kernel
def _serve_plainly(own: Service, state: State, slot: int) -> None:
    _serve(own, state, slot, None, None)


@kernel
def _serve_and_count(own: Service, state: State, slot: int) -> None:
    _serve(own, state, slot, state.tally, None)


@kernel
def _serve_in_detail(own: Service, state: State, slot: int) -> None:
    fill(own.served_bits, 0)
    fill(own.delay_slots, 0)
    _serve(own, state, slot, state.tally, own)


def new_service(cells: Cells) -> Any:
    queues = cells.state.queues.length.size
    return Table(Service(np.zeros(queues, np.uint32), np.zeros(queues), np.zeros(queues)))


class Serve(BySubband):
    def __init__(self, cells: Cells) -> None:
        self.own = new_service(cells)
        self.kernel = _serve_plainly if cells.state.tally.first_slot == NEVER else _serve_and_count

    def keep_details(self) -> Service:
        self.kernel = _serve_in_detail
        return self.own
