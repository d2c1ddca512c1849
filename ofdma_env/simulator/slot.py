"""One slot of the downlink for a batch of cells: transmit, serve, expire, admit, and the cost."""

from typing import NamedTuple

import numpy as np

from ofdma_env.jit.borrowing import flat, shaped
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import at
from ofdma_env.phy.links import rate_nats, shannon_nats
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.simulator.coupling import Coupling, couple, report_interference
from ofdma_env.simulator.params import Params
from ofdma_env.simulator.queues import Queues, place, pop, push
from ofdma_env.simulator.tally import ARRIVED, COUNTS, DELIVERED, DROPPED, LATE, Tally, record_delay

SERVED_BITS, DELAY_SLOTS = range(2)


class Block(NamedTuple):
    """The random world of some consecutive slots, drawn ahead. No action affects it."""

    first_slot: int
    gain: np.ndarray  # (slots, cells, users, subbands) float32, the true channel
    csi: (
        np.ndarray
    )  # what the scheduler is told of it; in a network, interference weakens it as its slot begins
    log_csi: np.ndarray
    cross: np.ndarray  # (slots, cells, sites − 1, users, subbands) from the other sites; empty with one site
    first_packet: np.ndarray  # (slots + 1,) each slot's range in the two arrays below
    packet_queue: np.ndarray
    packet_bits: np.ndarray


class Outcome(NamedTuple):
    """What the last slot did."""

    reward: np.ndarray  # (cells,)
    power: np.ndarray  # (cells,)
    packets: np.ndarray  # (4, queues) in the order of COUNTS
    offered_bits: np.ndarray  # (queues,) bits the radio could carry, used or not
    nats: np.ndarray  # (cells · subbands,) each subband's rate
    holder: np.ndarray  # (cells · subbands,) the queue that it serves; the cell's first if it is idle
    served: np.ndarray  # (queues,) scratch: it starts with the queues that were offered bits
    service: (
        np.ndarray
    )  # (2, queues) SERVED_BITS and the delivered packets' DELAY_SLOTS; empty unless asked for


class State(NamedTuple):
    params: Params
    block: Block
    queues: Queues
    allocation: Allocation
    outcome: Outcome
    tally: Tally
    coupling: Coupling


@inline
def row_in_block(state: State, slot: int) -> int:
    """Within the block, whatever has happened to the clock that Python keeps.

    `Batch.advance` reports a clock that has left it: a `raise` here would slow a step by a tenth.
    """
    return min(max(slot - state.block.first_slot, 0), len(state.block.gain) - 1)


@inline
def view_of(state: State, slot: int) -> View:
    row, shape = row_in_block(state, slot), state.allocation.level.shape
    return View(
        state.block.csi[row],
        state.block.log_csi[row],
        shaped(state.queues.length, shape),
        shaped(state.queues.wait_slots, shape),
    )


@inline
def advance(state: State, slot: int) -> None:
    """Apply `state.allocation` and fill in `state.outcome`."""
    packets = flat(state.outcome.packets)
    for i in range(packets.size):
        packets[i] = 0
    _transmit(state, slot)
    if state.block.cross.size:
        _interfere(state, slot)
    _offer_bits(state, slot)
    _charge(state, slot)
    if state.outcome.service.size:
        _note_service(state, slot)
    _serve(state, slot)
    _expire(state, slot)
    _admit(state, slot)
    if slot >= state.tally.first_slot:
        _add_to_tally(state)


@inline
def _transmit(state: State, slot: int) -> None:
    """Each cell's power, and each subband's queue and its SNR by the CSI, which waits in `nats`."""
    outcome, csi = state.outcome, state.block.csi[row_in_block(state, slot)]
    cells, users, subbands = csi.shape
    for cell in range(cells):
        total = 0.0
        for n in range(subbands):
            i = at(cell, subbands, n)
            k, power = flat(state.allocation.user)[i], flat(state.allocation.power)[i]
            queue = at(cell, users, max(k, 0))
            outcome.holder[i], outcome.nats[i] = queue, power * flat(csi)[at(queue, subbands, n)] * (k >= 0)
            total += power
        outcome.power[cell] = total


@inline
def _interfere(state: State, slot: int) -> None:
    """Put the true SINR in `nats`, unless rates are picked from the CSI. Then tell the next slot's CSI."""
    block, row = state.block, row_in_block(state, slot)
    couple(
        state.coupling, state.params.link, state.allocation, block.gain[row], block.csi[row], block.cross[row]
    )
    cells, subbands = state.allocation.power.shape
    for cell in range(0 if state.params.picks_rates else cells):
        for n in range(subbands):
            state.outcome.nats[at(cell, subbands, n)] = _true_sinr(state, row, cell, n)
    if row + 1 < len(block.csi):  # or else it is told as its block is loaded
        report_interference(state.coupling, block.csi[row + 1], block.log_csi[row + 1])


@inline
def _true_sinr(state: State, row: int, cell: int, subband: int) -> float:
    subbands, interference = state.allocation.power.shape[1], flat(state.coupling.interference)
    link = at(state.outcome.holder[at(cell, subbands, subband)], subbands, subband)
    snr = state.allocation.power[cell, subband] * flat(state.block.gain[row])[link]
    return (
        snr
        / (1.0 + interference[link] if interference.size else 1.0)
        * (state.allocation.user[cell, subband] >= 0)
    )


@inline
def _offer_bits(state: State, slot: int) -> None:
    """The transmitter picks each rate from its CSI. A rate the true channel cannot carry is lost whole."""
    link, outcome, nats = state.params.link, state.outcome, state.outcome.nats
    if link.step_snr.size == 0:
        for i in range(nats.size):
            nats[i] = shannon_nats(link, nats[i])
    else:
        for i in range(nats.size):
            nats[i] = rate_nats(link, nats[i])
    if state.params.picks_rates:
        row, (cells, subbands) = row_in_block(state, slot), state.allocation.power.shape
        for cell in range(cells):
            for n in range(subbands):
                i = at(cell, subbands, n)
                nats[i] *= rate_nats(link, _true_sinr(state, row, cell, n)) >= nats[i]
    for i in range(outcome.offered_bits.size):
        outcome.offered_bits[i] = 0
    for i in range(nats.size):
        outcome.offered_bits[outcome.holder[i]] += state.params.bits_per_nat * nats[i]


@inline
def _charge(state: State, slot: int) -> None:
    """Equation (8)."""
    params, outcome, length = state.params, state.outcome, state.queues.length
    cells, users = state.allocation.level.shape
    for cell in range(cells):
        cost = 0.0
        for k in range(users):
            cost += params.holding_cost_s[k] * length[at(cell, users, k)]
        outcome.reward[cell] = -(cost + params.power_price * outcome.power[cell])
    if slot >= state.tally.first_slot:
        site = 0
        for cell in range(cells):
            state.tally.power[site] += outcome.power[cell]
            for k in range(users):
                state.tally.queued[at(site, users, k)] += length[at(cell, users, k)]
            site = site + 1 if site + 1 < state.tally.power.size else 0


@inline
def _note_service(state: State, slot: int) -> None:
    """What `_serve` is about to do. It is apart, so that those who do not ask pay nothing in that loop."""
    queues, outcome = state.queues, state.outcome
    for i in range(queues.length.size):
        unused_bits, delay_slots = outcome.offered_bits[i], 0
        for position in range(queues.length[i] * (unused_bits > 0)):
            packet = place(queues, i, position)
            unused_bits -= queues.bits[i, packet]
            if unused_bits < 0:
                break
            delay_slots += slot - queues.born_slot[i, packet]
        outcome.service[SERVED_BITS, i] = outcome.offered_bits[i] - max(unused_bits, 0.0)
        outcome.service[DELAY_SLOTS, i] = delay_slots


@inline
def _serve(state: State, slot: int) -> None:
    queues, outcome, count = state.queues, state.outcome, np.uint64(0)
    for queue in range(queues.length.size):  # a list first, where a branch would often be guessed wrong
        outcome.served[count] = queue
        count += np.uint64(outcome.offered_bits[queue] > 0)
    for i in outcome.served[:count]:
        bits = outcome.offered_bits[i]
        while (queues.length[i] > 0) & (bits >= queues.bits[i, queues.head[i]]):
            bits -= queues.bits[i, queues.head[i]]
            outcome.packets[DELIVERED, i] += 1
            if slot >= state.tally.first_slot:
                user = i % np.uint32(state.tally.queued.size)
                record_delay(state.tally, user, queues.wait_slots[i])
                state.tally.delivered_bits[user] += queues.sent_bits[i] + queues.bits[i, queues.head[i]]
            pop(queues, i, slot)
        queues.bits[i, queues.head[i]] -= bits  # an empty ring's place is rewritten before use
        queues.sent_bits[i] += bits * (queues.length[i] > 0)


@inline
def _expire(state: State, slot: int) -> None:
    """Drop the packets that are late, and let the others wait a slot more."""
    queues, (cells, users) = state.queues, state.allocation.level.shape
    for k in range(users):
        deadline_slots = state.params.deadline_slots[k]
        for cell in range(cells if deadline_slots <= slot else 0):  # no packet is older than the clock
            while queues.wait_slots[at(cell, users, k)] >= deadline_slots:
                state.outcome.packets[LATE, at(cell, users, k)] += 1
                _drop(state, cell, k)
                pop(queues, at(cell, users, k), slot)
    for i in range(queues.length.size):
        queues.wait_slots[i] += queues.length[i] > 0


@inline
def _admit(state: State, slot: int) -> None:
    block, users = state.block, state.allocation.level.shape[1]
    row = row_in_block(state, slot)
    for packet in range(block.first_packet[row], block.first_packet[row + 1]):
        i = block.packet_queue[packet]
        state.outcome.packets[ARRIVED, i] += 1
        if not push(state.queues, i, block.packet_bits[packet], slot):
            _drop(state, i // users, i % users)


@inline
def _drop(state: State, cell: int, user: int) -> None:
    state.outcome.packets[DROPPED, cell * state.allocation.level.shape[1] + user] += 1
    state.outcome.reward[cell] -= state.params.drop_cost_s[user]


@inline
def _add_to_tally(state: State) -> None:
    users = state.tally.queued.size  # of a whole network
    for first in range(0, state.queues.length.size, users):
        for k in range(users):
            for count in range(len(COUNTS)):
                state.tally.packets[count, k] += state.outcome.packets[count, first + k]
