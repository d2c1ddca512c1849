"""The arrays that all stages of a slot share, with a row for each cell."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.jit.primitives import shaped
from ofdma_env.phy.links import Link, build_link
from ofdma_env.phy.water_filling import IDLE, Allocation, View, new_allocation
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.nr.station import new_station
from ofdma_env.simulator.queues import Queues, new_queues
from ofdma_env.simulator.tally import ARRIVED, COUNTS, DELIVERED, DROPPED, Tally, new_tally


class CellParams(NamedTuple):
    """Each cell's own numbers, in slots and per packet."""

    power_budget: np.ndarray  # (cells,)
    power_cap: np.ndarray  # (cells,)
    power_price: np.ndarray  # (cells,)
    holding_cost_s: np.ndarray  # (queues,)
    drop_cost_s: np.ndarray  # (queues,)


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
    holder: np.ndarray  # (cells · subbands,) the queue that each serves; the cell's first if it is idle
    noise: np.ndarray  # (cells · subbands,) what that user hears beside its signal: 1, plus any interference
    snr: np.ndarray  # (cells · subbands,) from which the rate is picked
    nats: np.ndarray  # (cells · subbands,) that rate, or 0 if it is lost


class State(NamedTuple):
    link: Link  # without a cap, since each cell has its own
    bits_per_nat: float  # that a subband carries in a slot at 1 nat/s/Hz
    params: CellParams
    block: Block
    queues: Queues
    allocation: Allocation
    priority: np.ndarray  # (cells, users) of an action that ranks the users apart from their levels
    outcome: Outcome
    tally: Tally
    station: Any  # a `Station` on the 5G link, and otherwise None, whose code is then left out


def new_state(scenario: Scenario, cells: int, tally_from_slot: int) -> State:
    """With a block of one slot, in which there are no gains and no packets."""
    users, subbands = scenario.users, scenario.subbands
    queues, held = cells * users, cells * subbands
    gains = (np.zeros((1, cells, users, subbands), np.float32) for _ in range(3))
    by_queue = np.zeros((len(COUNTS), queues), np.int64), np.zeros(queues)
    by_subband = np.zeros(held, np.uint32), np.ones(held), np.zeros(held), np.zeros(held)
    return State(
        build_link(scenario.link, np.inf),
        scenario.bits_per_nat,
        CellParams(*(np.zeros(size) for size in (cells, cells, cells, queues, queues))),
        Block._make([0, *gains, np.zeros(2, np.int64), np.zeros(0, np.int64), np.zeros(0)]),
        new_queues(queues, scenario.buffer),
        new_allocation(cells, users, subbands),
        np.zeros((cells, users), np.float32),
        Outcome(np.zeros(cells), np.zeros(cells), *by_queue, *by_subband),
        new_tally(scenario, cells, tally_from_slot),
        new_station(scenario, cells) if scenario.is_nr else None,
    )


@inline
def row_in_block(state: State, slot: int) -> int:
    """Within the block, whatever has happened to the clock that Python keeps."""
    return smaller(larger(slot - state.block.first_slot, 0), len(state.block.gain) - 1)


@inline
def view_of(state: State, slot: int) -> View:
    row, (packets, wait_slots) = row_in_block(state, slot), _known_queues(state, state.station)
    return View(state.block.csi[row], state.block.log_csi[row], packets, wait_slots)


@inline
def _known_queues(state: State, station: Any) -> tuple[np.ndarray, np.ndarray]:
    """A 5G station is shown only what it has not sent, since the rest would tell it what was decoded."""
    if station is None:
        shape = state.allocation.level.shape
        return shaped(state.queues.length, shape), shaped(state.queues.wait_slots, shape)
    return station.unsent_packets, station.wait_slots


@inline
def free_budget(state: State, cell: int) -> float:
    """The slot's budget, less the shares of any retransmissions."""
    return state.params.power_budget[cell] * _free_share(state.station, cell)


@inline
def _free_share(station: Any, cell: int) -> float:
    if station is None:
        return 1.0
    free = 0
    for user in station.resent_user[cell]:
        free += user == IDLE
    return free / station.resent_user.shape[1]


@inline
def queued_before(state: State, queue: int) -> int:
    """Once a slot is over, the length with which a queue began it."""
    packets = state.outcome.packets
    return (
        state.queues.length[queue]
        - packets[ARRIVED, queue]
        + packets[DELIVERED, queue]
        + packets[DROPPED, queue]
    )
