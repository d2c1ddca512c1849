"""One slot of the downlink for a batch of cells: transmit, serve, expire, admit, and the cost."""

from typing import NamedTuple

import numpy as np

from ofdma_env.jit.borrowing import flat, shaped
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import at
from ofdma_env.phy.links import rate_nats, shannon_nats
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.simulator.params import Params
from ofdma_env.simulator.queues import Queues, pop, push
from ofdma_env.simulator.tally import ARRIVED, COUNTS, DELIVERED, DROPPED, LATE, Tally, record_delay


class Block(NamedTuple):
    """The random world of some consecutive slots, drawn ahead. No action affects it."""

    first_slot: int
    gain: np.ndarray  # (slots, cells, users, subbands) float32, the true channel
    csi: np.ndarray  # what the scheduler is told of it
    log_csi: np.ndarray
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


class State(NamedTuple):
    params: Params
    block: Block
    queues: Queues
    allocation: Allocation
    outcome: Outcome
    tally: Tally


@inline
def _row(state: State, slot: int) -> int:
    """Within the block, whatever has happened to the clock that Python keeps.

    `Batch.advance` reports a clock that has left it: a `raise` here would slow a step by a tenth.
    """
    return min(max(slot - state.block.first_slot, 0), len(state.block.gain) - 1)


@inline
def view_of(state: State, slot: int) -> View:
    row, shape = _row(state, slot), state.allocation.level.shape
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
    _set_rates(state, slot)
    _charge(state, slot)
    _serve(state, slot)
    _admit(state, slot)
    if slot >= state.tally.first_slot:
        _add_to_tally(state)


@inline
def _set_rates(state: State, slot: int) -> None:
    """The transmitter picks each rate from its CSI. A rate the true channel cannot carry is lost whole."""
    link, allocation, nats = state.params.link, state.allocation, state.outcome.nats
    row = _row(state, slot)
    csi, gain = state.block.csi[row], state.block.gain[row]
    cells, users, subbands = csi.shape
    for cell in range(cells):
        for n in range(subbands):
            i = at(cell, subbands, n)
            k = flat(allocation.user)[i]
            seen_gain = flat(csi)[at(at(cell, users, max(k, 0)), subbands, n)]
            nats[i] = flat(allocation.power)[i] * seen_gain * (k >= 0)
    if link.step_snr.size == 0:
        for i in range(nats.size):
            nats[i] = shannon_nats(link, nats[i])
    else:
        for i in range(nats.size):
            nats[i] = rate_nats(link, nats[i])
    if not state.params.exact_csi:
        for cell in range(cells):
            for n in range(subbands):
                snr = allocation.power[cell, n] * gain[cell, allocation.user[cell, n], n]
                if rate_nats(link, snr) < nats[cell * subbands + n]:
                    nats[cell * subbands + n] = 0


@inline
def _charge(state: State, slot: int) -> None:
    """Equation (8), and the bits that the power buys each user."""
    params, allocation, outcome = state.params, state.allocation, state.outcome
    cells, users = allocation.level.shape
    subbands = allocation.user.shape[1]
    for i in range(outcome.offered_bits.size):
        outcome.offered_bits[i] = 0
    for cell in range(cells):
        power, cost = 0.0, 0.0
        for n in range(subbands):
            i = at(cell, subbands, n)
            power += flat(allocation.power)[i]
            queue = at(cell, users, max(flat(allocation.user)[i], 0))
            outcome.offered_bits[queue] += params.bits_per_nat * outcome.nats[i]
        for k in range(users):
            cost += params.holding_cost_s[k] * state.queues.length[at(cell, users, k)]
        outcome.power[cell], outcome.reward[cell] = power, -(cost + params.power_price * power)
        if slot >= state.tally.first_slot:
            state.tally.power[0] += power
            for k in range(users):
                state.tally.queued[k] += state.queues.length[cell * users + k]


@inline
def _serve(state: State, slot: int) -> None:
    queues, outcome = state.queues, state.outcome
    cells, users = state.allocation.level.shape
    for cell in range(cells):
        for k in range(users):
            i = at(cell, users, k)
            bits = outcome.offered_bits[i]
            while (queues.length[i] > 0) & (bits >= queues.bits[i, queues.head[i]]):
                bits -= queues.bits[i, queues.head[i]]
                outcome.packets[DELIVERED, i] += 1
                if slot >= state.tally.first_slot:
                    record_delay(state.tally, k, queues.wait_slots[i])
                    state.tally.delivered_bits[k] += queues.sent_bits[i] + queues.bits[i, queues.head[i]]
                pop(queues, i, slot)
            queues.bits[i, queues.head[i]] -= bits  # an empty ring's place is rewritten before use
            queues.sent_bits[i] += bits * (queues.length[i] > 0)
            while queues.wait_slots[i] >= state.params.deadline_slots[k]:
                outcome.packets[LATE, i] += 1
                _drop(state, cell, k)
                pop(queues, i, slot)
            queues.wait_slots[i] += queues.length[i] > 0


@inline
def _admit(state: State, slot: int) -> None:
    block, users = state.block, state.allocation.level.shape[1]
    row = slot - block.first_slot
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
    cells, users = state.allocation.level.shape
    for cell in range(cells):
        for k in range(users):
            for count in range(len(COUNTS)):
                state.tally.packets[count, k] += state.outcome.packets[count, cell * users + k]
