"""Each user's block is made or sent again, and is decoded or not by the true gains and the world's luck."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.channels.base import GainSource
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import fill, smaller
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.tables import Table
from ofdma_env.phy.nr.blocks import effective_sinr, failure_chance, in_db
from ofdma_env.simulator.nr.station import MOST_SINR, count_held, plan_block
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.stages.nr import flight as column
from ofdma_env.simulator.stages.nr.control import NrStage
from ofdma_env.simulator.stages.nr.flight import Flight, deliver_decoded, load_block, new_flight
from ofdma_env.simulator.stages.serve import Serve, Service, new_service
from ofdma_env.simulator.stages.transmit import true_sinr
from ofdma_env.simulator.state import State, row_in_block
from ofdma_env.simulator.tally import DOWNLINK_SUBBANDS, FAILED_BLOCKS, NEW_BLOCKS, SUMMED_MCS, USED_SUBBANDS

NO_BLOCK = -1
_DB_PER_DECADE, _MOST_TARGET = 3.0, 0.5  # a margin of 3 dB asks for a tenth of the failures


class _Decoding(NamedTuple):
    flight: Flight
    service: Service
    feedback_slots: np.ndarray  # for each slot of the pattern
    drawn: np.ndarray  # (slots, cells, users, 1) unit exponentials
    mcs: np.ndarray  # (cells, users) of its new block in the last slot
    failed: np.ndarray  # (cells, users) 1 if that block was not decoded
    held: np.ndarray  # (users,) scratch, as is the next
    sinrs: np.ndarray  # (subbands,)


@kernel
def _decode(own: _Decoding, state: State, slot: int) -> None:
    station, tally, (cells, users) = state.station, state.tally, own.mcs.shape
    for by_queue in (state.outcome.offered_bits, own.service.served_bits, own.service.delay_slots):
        fill(by_queue, 0)
    fill(flat(station.scheduled_bits), 0)
    fill(flat(own.failed), 0)
    fill(flat(own.mcs), NO_BLOCK)
    for cell in range(cells):
        count_held(state.allocation.user[cell], own.held)
        for k in range(users):
            if own.held[k]:
                _send(own, state, slot, cell, k)
            station.margin_db[cell, k] = 0
            if own.held[k] and slot >= tally.first_slot:
                tally.link[USED_SUBBANDS] += own.held[k]
                tally.link[NEW_BLOCKS] += own.mcs[cell, k] != NO_BLOCK
                tally.link[SUMMED_MCS] += max(own.mcs[cell, k], 0)
                tally.link[FAILED_BLOCKS] += own.failed[cell, k]
        if station.resource_elements[cell, 0] > 0 and slot >= tally.first_slot:
            tally.link[DOWNLINK_SUBBANDS] += own.sinrs.size


@inline
def _send(own: _Decoding, state: State, slot: int, cell: int, k: int) -> None:
    station, flight, row = state.station, own.flight, row_in_block(state, slot)
    i, is_new, which = cell * own.held.size + k, station.may_send[cell, k] > 0, 0
    if is_new:
        which = _new_block(own, state, row, cell, k)
    while (
        which < station.blocks_in_flight[cell, k] - 1
        and flight.blocks[i, which, column.DUE] != column.RESENDING
    ):
        which += 1
    block, count = flight.blocks[i, which], 0
    for n in range(own.sinrs.size):
        if state.allocation.user[cell, n] == k:
            own.sinrs[count] = f32(smaller(true_sinr(state, row, cell, n), MOST_SINR))
            count += 1
    mcs, share = int(block[column.MCS]), count * station.resource_elements[cell, 0] / block[column.ELEMENTS]
    # Chase combining: the SINRs of a block's transmissions add up.
    block[column.SINR] += effective_sinr(own.sinrs[:count], station.mcs.beta[mcs]) * smaller(share, 1.0)
    chance = failure_chance(station.mcs, mcs, block[column.BITS], in_db(block[column.SINR]))
    block[column.IS_DECODED] = -math.expm1(-np.float64(own.drawn[row, cell, k, 0])) >= chance
    block[column.TRANSMISSIONS] += 1
    block[column.DUE] = flight.clock[cell] + own.feedback_slots[station.tdd_slot[cell, 0]]
    own.failed[cell, k] = is_new and not block[column.IS_DECODED]
    if block[column.IS_DECODED]:
        state.outcome.offered_bits[i] = block[column.BITS]
        own.service.served_bits[i] = block[column.PAYLOAD_BITS]
        own.service.delay_slots[i] = deliver_decoded(
            flight, state, i, station.blocks_in_flight[cell, k], slot
        )


@inline
def _new_block(own: _Decoding, state: State, row: int, cell: int, k: int) -> int:
    """Returns its place among the user's blocks."""
    station, flight, i = state.station, own.flight, cell * own.held.size + k
    mcs, bits = plan_block(station, state.allocation, state.block.csi[row, cell], cell, k, own.sinrs)
    which = station.blocks_in_flight[cell, k]
    station.blocks_in_flight[cell, k] += 1
    flight.made_blocks[cell] += 1
    block = flight.blocks[i, which]
    block[column.NUMBER], block[column.MCS], block[column.BITS] = flight.made_blocks[cell], mcs, bits
    block[column.PAYLOAD_BITS] = load_block(flight, state.queues, i, block[column.NUMBER], bits)
    block[column.ELEMENTS] = own.held[k] * station.resource_elements[cell, 0]
    # Or else the outer loop would cancel a steady margin.
    target = station.bler_target * math.pow(10.0, -station.margin_db[cell, k] / _DB_PER_DECADE)
    block[column.TARGET] = smaller(target, _MOST_TARGET)
    block[column.SINR], block[column.TRANSMISSIONS], block[column.DUE] = 0, 0, column.RESENDING
    own.mcs[cell, k], station.scheduled_bits[cell, k] = mcs, bits
    return which


def undecoded_blocks(cells: Cells) -> np.ndarray:
    """Shape (cells, users). A scheduler learns of them only from their feedback."""
    blocks, busy = cells.stage(Decode).own.flight.blocks, cells.state.station.blocks_in_flight
    is_busy = np.arange(blocks.shape[1]) < busy.reshape(-1, 1)
    return (is_busy & (blocks[..., column.IS_DECODED] == 0)).sum(axis=1).reshape(busy.shape)


class Decode(NrStage, Serve):
    kernel = _decode

    def __init__(self, cells: Cells) -> None:
        scenario, queues = cells.scenario, (cells.count, cells.scenario.users)
        flight = new_flight(*queues, scenario.buffer, scenario.link.harq_processes)
        last_slot = np.full(queues, NO_BLOCK), np.zeros(queues, np.int64)
        scratch = np.zeros(scenario.users, np.int64), np.zeros(scenario.subbands, f32)
        timing, drawn = scenario.link.feedback_slots(), np.zeros((1, *queues, 1), f32)
        self.own = Table(_Decoding(flight, new_service(cells), timing, drawn, *last_slot, *scratch))

    def keep_details(self) -> Service:
        return self.own.service

    def source(self, cells: Cells) -> GainSource:
        return Rayleigh().source(cells.scenario.model_copy(update={"subbands": 1}), cells.count)

    def reset(self, cells: np.ndarray) -> None:
        flight = self.own.flight
        flight.clock[cells] = flight.begun.reshape(len(flight.clock), -1)[cells] = 0

    def info(self, state: Any) -> dict[str, np.ndarray]:
        return {"mcs": self.own.mcs, "failed": self.own.failed}
