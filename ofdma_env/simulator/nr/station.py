"""All that a 5G scheduler knows as a slot begins, beside the reports, which are the state's `csi`."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import LN2, larger, smaller
from ofdma_env.jit.tables import Table
from ofdma_env.phy.links import Link, shannon_nats
from ofdma_env.phy.nr.blocks import block_bits, choose_mcs
from ofdma_env.phy.nr.mcs import DB_PER_LOG, McsTable, mcs_table
from ofdma_env.phy.water_filling import IDLE, Allocation
from ofdma_env.scenarios.scenario import Scenario

MOST_MARGIN_DB = 6.0
OFFSET_RANGE_DB = (-10.0, 20.0)
MOST_SINR = 1e30  # it is kept as a float32


class Station(NamedTuple):
    """Until a block's feedback has come, nothing here depends on whether it was decoded."""

    mcs: McsTable
    bler_target: float
    # (cells, 1)
    tdd_slot: np.ndarray  # this slot's place in the pattern
    resource_elements: np.ndarray  # in one subband of it
    report_age: np.ndarray  # in slots
    free_users: np.ndarray  # how many may still get a new block
    # (cells, subbands)
    resent_user: np.ndarray  # whose retransmission has taken it, or IDLE
    # (cells, users)
    unsent_packets: np.ndarray  # those with a bit that has never been sent
    wait_slots: np.ndarray  # of the oldest of them
    unsent_bits: np.ndarray
    head_bits: np.ndarray  # those of the oldest such packet alone
    may_send: np.ndarray  # 1 if it has bits, a free process and no retransmission, and a place is free
    offset_db: np.ndarray  # the outer loop's
    scheduled_bits: np.ndarray  # the size of its new block in the last slot
    last_feedback: np.ndarray  # 1 for a success, −1 for a failure, and 0 before any
    failure_rate: np.ndarray  # a running mean over its first transmissions
    blocks_in_flight: np.ndarray  # its busy processes
    margin_db: np.ndarray  # the scheduler's choice for this slot; 0 unless it sets one


def new_station(scenario: Scenario, cells: int) -> Any:
    link, queues = scenario.link, (cells, scenario.users)
    counts = ("unsent_packets", "wait_slots", "may_send", "last_feedback", "blocks_in_flight")
    amounts = ("unsent_bits", "head_bits", "offset_db", "scheduled_bits", "failure_rate", "margin_db")
    arrays: dict[str, Any] = {
        **{name: np.zeros((cells, 1), np.int64) for name in ("tdd_slot", "report_age", "free_users")},
        "resource_elements": np.zeros((cells, 1)),
        "resent_user": np.full((cells, scenario.subbands), IDLE, np.int64),
        **{name: np.zeros(queues, np.int64) for name in counts},
        **{name: np.zeros(queues) for name in amounts},
    }
    return Table(Station(mcs_table(link.mcs_table, link.loss_db), link.bler_target, **arrays))


@inline
def trust_in_reports(station: Station, cell: int, user: int) -> float:
    """The factor by which the outer loop's offset and the margin lower a reported SINR."""
    return math.exp(-(station.offset_db[cell, user] + station.margin_db[cell, user]) / DB_PER_LOG)


@inline
def trusted_nats(link: Link, station: Station, sinr: float) -> float:
    """The rate that a subband is ranked by. It is never 0, or a user's outer loop could never recover."""
    rates = station.mcs.bits_per_element
    return smaller(larger(shannon_nats(link, sinr), f32(LN2 * rates[0])), f32(LN2 * rates[-1]))


@inline
def plan_block(
    station: Station, allocation: Allocation, reports: np.ndarray, cell: int, user: int, sinrs: np.ndarray
) -> tuple[int, float]:
    """The MCS and the bits of a new block on the user's subbands, of which it has one at least.

    `reports` are the cell's, and `sinrs` is scratch with a float32 for each subband.
    """
    count, trust = 0, trust_in_reports(station, cell, user)
    for n in range(sinrs.size):
        if allocation.user[cell, n] == user:
            sinrs[count] = f32(smaller(allocation.power[cell, n] * reports[user, n] * trust, MOST_SINR))
            count += 1
    elements = count * station.resource_elements[cell, 0]
    mcs = choose_mcs(station.mcs, sinrs[:count], elements, station.bler_target)
    return mcs, block_bits(station.mcs, mcs, elements)


@inline
def count_held(holders: np.ndarray, held: np.ndarray) -> int:
    """Fill in each user's number of subbands, and return how many users have any."""
    for k in range(held.size):
        held[k] = 0
    users = 0
    for n in range(holders.size):
        if holders[n] != IDLE:
            users += held[holders[n]] == 0
            held[holders[n]] += 1
    return users


@inline
def drop_smallest(held: np.ndarray, count: int) -> None:
    """That many users with the fewest subbands get none. Of equal ones, the last goes first."""
    for _ in range(count):
        smallest = -1
        for k in range(held.size):
            if held[k] > 0 and (smallest < 0 or held[k] <= held[smallest]):
                smallest = k
        held[smallest] = 0
