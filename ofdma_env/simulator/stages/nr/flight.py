"""Packets and blocks between their first transmission and their end.

A packet stays in its queue until it is delivered or dropped, and `queues.bits` holds only what was never
sent. Blocks are numbered as they are made, so a packet's bits lie in its user's blocks from one number to
another. Blocks are decoded in any order, and a packet can leave before its elders.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import smaller
from ofdma_env.jit.tables import Table
from ofdma_env.simulator.queues import Queues, place, pop
from ofdma_env.simulator.stages.charge import charge_drop
from ofdma_env.simulator.state import State
from ofdma_env.simulator.tally import DELIVERED, record_delivery
from ofdma_env.traffic.full_buffer import ENDLESS_BITS

# The columns of a block. `DUE` is the clock at which its feedback can be acted on, or one of the next two.
NUMBER, MCS, BITS, PAYLOAD_BITS, ELEMENTS, TARGET, SINR, TRANSMISSIONS, IS_DECODED, DUE = _BLOCK = range(10)
WAITING, RESENDING = -1, -2
_FIRST_BLOCK, _LAST_BLOCK, _SIZE_BITS = _PACKET = range(3)


class Flight(NamedTuple):
    clock: np.ndarray  # (cells,) slots since the reset
    made_blocks: np.ndarray  # (cells,)
    blocks: np.ndarray  # (queues, processes, columns) the first `blocks_in_flight`, oldest first
    begun: np.ndarray  # (queues,) how many packets, from the head, have had a bit sent
    packets: np.ndarray  # (queues, buffer, columns) of those, by their place in the ring


def new_flight(cells: int, users: int, buffer: int, processes: int) -> Any:
    queues, counters = cells * users, np.zeros((2, cells), np.int64)
    blocks, packets = np.zeros((queues, processes, len(_BLOCK))), np.zeros((queues, buffer, len(_PACKET)))
    return Table(Flight(counters[0], counters[1], blocks, np.zeros(queues, np.int64), packets))


@inline
def load_block(flight: Flight, queues: Queues, i: int, number: float, bits: float) -> float:
    """Fill a new block from the oldest unsent bits. Returns how many it took; the rest is padding."""
    left = bits
    for position in range(max(flight.begun[i] - 1, 0), queues.length[i]):
        here = place(queues, i, position)
        if left > 0 and queues.bits[i, here] > 0:
            if position == flight.begun[i]:
                flight.packets[i, here, _FIRST_BLOCK] = number
                flight.packets[i, here, _SIZE_BITS] = queues.bits[i, here]
                flight.begun[i] += 1
            taken = smaller(left, queues.bits[i, here])
            flight.packets[i, here, _LAST_BLOCK] = number
            queues.bits[i, here] -= taken
            left -= taken
    return bits - left


@inline
def deliver_decoded(flight: Flight, state: State, i: int, blocks: int, slot: int) -> int:
    """Those packets leave whose every bit is now decoded. Returns their summed delay in slots."""
    queues, position, total_slots = state.queues, 0, 0
    while position < flight.begun[i]:
        here = place(queues, i, position)
        is_whole = queues.bits[i, here] == 0
        for block in range(blocks):
            is_missing = not flight.blocks[i, block, IS_DECODED]
            is_whole &= not (is_missing and _is_in(flight, i, here, flight.blocks[i, block, NUMBER]))
        if is_whole:
            delay_slots = slot - queues.born_slot[i, here]
            record_delivery(state.tally, i, slot, delay_slots, flight.packets[i, here, _SIZE_BITS])
            state.outcome.packets[DELIVERED, i] += 1
            total_slots += delay_slots
            _remove(flight, queues, i, position, slot)
        position += not is_whole
    return total_slots


@inline
def drop_lost(flight: Flight, state: State, i: int, number: float, slot: int) -> int:
    """Drop each packet with a bit in a block that was given up, unsent bits and all. Returns how many."""
    queues, position, count = state.queues, 0, 0
    while position < flight.begun[i]:
        here = place(queues, i, position)
        is_lost = _is_in(flight, i, here, number) and queues.bits[i, here] != ENDLESS_BITS
        if is_lost:
            charge_drop(state, i)
            _remove(flight, queues, i, position, slot)
        position, count = position + (not is_lost), count + is_lost
    return count


@inline
def _is_in(flight: Flight, i: int, here: Any, number: float) -> bool:
    return flight.packets[i, here, _FIRST_BLOCK] <= number <= flight.packets[i, here, _LAST_BLOCK]


@inline
def _remove(flight: Flight, queues: Queues, i: int, position: int, slot: int) -> None:
    """Its elders move one place back, over it."""
    for later in range(position, 0, -1):
        to, source = place(queues, i, later), place(queues, i, later - 1)
        queues.bits[i, to], queues.born_slot[i, to] = queues.bits[i, source], queues.born_slot[i, source]
        for column in range(flight.packets.shape[2]):
            flight.packets[i, to, column] = flight.packets[i, source, column]
    flight.begun[i] -= 1
    pop(queues, i, slot)


@inline
def free_process(flight: Flight, i: int, block: int, blocks: int) -> None:
    for later in range(block + 1, blocks):
        for column in range(flight.blocks.shape[2]):
            flight.blocks[i, later - 1, column] = flight.blocks[i, later, column]
