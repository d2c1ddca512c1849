"""What the scheduler will see of the next slot: the reports, the retransmissions and the unsent bits."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import fill, larger, log
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.tables import Table
from ofdma_env.jit.thresholds import Thresholds, count_reached, new_thresholds
from ofdma_env.phy.nr.mcs import cqi_thresholds
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.queues import place
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.stages.interfere import Coupling, coupling_of
from ofdma_env.simulator.stages.nr import flight as column
from ofdma_env.simulator.stages.nr.control import NrStage
from ofdma_env.simulator.stages.nr.decode import Decode
from ofdma_env.simulator.stages.nr.flight import Flight
from ofdma_env.simulator.state import State, row_in_block
from ofdma_env.simulator.tally import LATE

_ROUNDING = 1e-9  # a block that fills whole subbands must not ask for one more


class _Reports(NamedTuple):
    period_slots: int
    delay_slots: int
    thresholds: Thresholds  # of the SINR, for CQI 1 to 15
    sinrs: np.ndarray  # (16,) that each CQI stands for
    coupling: Coupling
    interference: np.ndarray  # (cells, links) in the last downlink slot
    gains: np.ndarray  # (cells, reports in flight, 2, links) as a ring, each with its logarithm


class _Preparation(NamedTuple):
    flight: Flight
    reports: _Reports
    elements: np.ndarray  # in a subband, for each slot of the pattern
    max_users: int
    ready_for: np.ndarray  # (cells,) the clock of the slot that was last prepared


@kernel
def _after_a_slot(own: _Preparation, state: State, slot: int) -> None:
    for i in range(own.flight.begun.size):
        own.flight.begun[i] = larger(own.flight.begun[i] - state.outcome.packets[LATE, i], 0)
    for cell in range(own.ready_for.size):
        _survey_queues(state, cell, slot + 1)
        if own.reports.coupling.drawn.shape[2] and state.station.resource_elements[cell, 0] > 0:
            heard = flat(own.reports.coupling.interference[cell])
            for link in range(heard.size):
                own.reports.interference[cell, link] = heard[link]


@kernel
def _before_a_slot(own: _Preparation, state: State, slot: int) -> None:
    """It needs that slot's gains, so at the end of a block it waits for the next."""
    station, row = state.station, row_in_block(state, slot)
    for cell in range(own.ready_for.size if row == slot - state.block.first_slot else 0):
        clock = own.flight.clock[cell]
        if own.ready_for[cell] == clock:
            continue
        if clock == 0:
            _survey_queues(state, cell, slot)
        own.ready_for[cell], station.tdd_slot[cell, 0] = clock, clock % own.elements.size
        station.resource_elements[cell, 0] = own.elements[station.tdd_slot[cell, 0]]
        station.report_age[cell, 0] = _report(own.reports, state, row, cell, clock)
        is_downlink = station.resource_elements[cell, 0] > 0
        for k in range(station.may_send.shape[1]):
            has_process = station.blocks_in_flight[cell, k] < own.flight.blocks.shape[1]
            station.may_send[cell, k] = is_downlink & has_process & (station.unsent_packets[cell, k] > 0)
        fill(station.resent_user[cell], IDLE)
        station.free_users[cell, 0] = own.max_users * is_downlink
        _place_retransmissions(own.flight, state, state.block.csi[row, cell], cell)


@inline
def _survey_queues(state: State, cell: int, slot: int) -> None:
    station, queues, users = state.station, state.queues, state.allocation.level.shape[1]
    for k in range(users):
        i, packets, bits, head_bits, wait_slots = cell * users + k, 0, 0.0, 0.0, 0
        for position in range(queues.length[i] - 1, -1, -1):
            here = place(queues, i, position)
            if queues.bits[i, here] > 0:
                packets, bits = packets + 1, bits + queues.bits[i, here]
                head_bits, wait_slots = queues.bits[i, here], slot - queues.born_slot[i, here]
        station.unsent_packets[cell, k], station.unsent_bits[cell, k] = packets, bits
        station.head_bits[cell, k], station.wait_slots[cell, k] = head_bits, wait_slots


@inline
def _report(reports: _Reports, state: State, row: int, cell: int, clock: int) -> int:
    """Show the newest report that has arrived, and return its age. An episode's first arrives at once."""
    ring, block = reports.gains[cell], state.block
    if clock % reports.period_slots == 0:
        share = state.params.power_budget[cell] / state.allocation.power.shape[1]
        gains, taken = flat(block.gain[row, cell]), ring[clock // reports.period_slots % len(ring)]
        for link in range(gains.size):
            cqi = count_reached(
                reports.thresholds, share * gains[link] / (1 + reports.interference[cell, link])
            )
            taken[0, link] = reports.sinrs[cqi] / share
        for link in range(gains.size):
            taken[1, link] = log(taken[0, link])
    newest = larger(clock - reports.delay_slots, 0) // reports.period_slots
    csi, log_csi, shown = flat(block.csi[row, cell]), flat(block.log_csi[row, cell]), ring[newest % len(ring)]
    for link in range(csi.size):
        csi[link], log_csi[link] = shown[0, link], shown[1, link]
    return clock - newest * reports.period_slots


@inline
def _place_retransmissions(flight: Flight, state: State, reports: np.ndarray, cell: int) -> None:
    """The oldest blocks first, one for each user. One that finds too few free subbands waits."""
    station, (users, subbands) = state.station, reports.shape
    resent, free, last_tried = station.resent_user[cell], subbands, 0.0
    while station.free_users[cell, 0] > 0:
        k, which = _next_waiting(flight, state, cell, last_tried)
        if k == IDLE:
            return
        block = flight.blocks[cell * users + k, which]
        needed = int(np.ceil(block[column.ELEMENTS] / station.resource_elements[cell, 0] - _ROUNDING))
        needed, last_tried = min(needed, subbands), block[column.NUMBER]
        if needed <= free:
            _take_best(resent, reports[k], k, needed)
            block[column.DUE], station.may_send[cell, k], free = column.RESENDING, 0, free - needed
            station.free_users[cell, 0] -= 1
    fill(station.may_send[cell], 0)  # no place is left


@inline
def _next_waiting(flight: Flight, state: State, cell: int, last_tried: float) -> tuple[int, int]:
    """Of each user's oldest waiting block, the next after that number: its user and its place."""
    in_flight, user, found, least = state.station.blocks_in_flight[cell], IDLE, 0, np.inf
    for k in range(in_flight.size):
        blocks = flight.blocks[cell * in_flight.size + k]
        for which in range(in_flight[k]):
            if blocks[which, column.DUE] < 0:
                if last_tried < blocks[which, column.NUMBER] < least:
                    user, found, least = k, which, blocks[which, column.NUMBER]
                break
    return user, found


@inline
def _take_best(resent: np.ndarray, reports: np.ndarray, user: int, needed: int) -> None:
    """A report has one of sixteen values, so this takes at most as many passes."""
    while needed:
        best = f32(0)
        for n in range(resent.size):
            best = larger(reports[n] if resent[n] == IDLE else f32(0), best)
        for n in range(resent.size):
            if needed and resent[n] == IDLE and reports[n] == best:
                resent[n], needed = user, needed - 1


class Survey(NrStage):
    kernel = _after_a_slot

    def __init__(self, cells: Cells) -> None:
        link, links = cells.scenario.link, cells.scenario.users * cells.scenario.subbands
        least_sinrs = cqi_thresholds(link.mcs_table, link.loss_db)
        reports = _Reports(
            link.cqi_period_slots,
            link.cqi_delay_slots,
            new_thresholds(least_sinrs),
            np.append(least_sinrs[0] / 2, least_sinrs),
            coupling_of(cells),
            np.zeros((cells.count, links), f32),
            np.zeros((cells.count, link.reports_in_flight, 2, links), f32),
        )
        flight, elements = cells.stage(Decode).own.flight, link.elements(cells.scenario.subbands)
        self.own = Table(_Preparation(flight, reports, elements, link.max_users, np.full(cells.count, -1)))


class Prepare(NrStage):
    kernel, is_ahead = _before_a_slot, True

    def __init__(self, cells: Cells) -> None:
        self.own = cells.stage(Survey).own

    def reset(self, cells: np.ndarray) -> None:
        self.own.ready_for[cells], self.own.reports.interference[cells] = -1, 0

    def begin(self, state: Any, slot: int) -> None:
        _before_a_slot(self.own, state, slot)
