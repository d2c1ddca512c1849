"""From a level for each user to the subbands of the 5G link's new blocks.

Each free subband goes to the highest bid. A user takes those that it has won, the best reported first,
until its block covers its unsent bits. What it leaves is offered again to the others.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import LN2, fill, larger, smaller
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.limits import cut_to_fit, highest_level_within, relative_levels, total_of
from ofdma_env.phy.links import shannon_nats
from ofdma_env.phy.nr.mcs import DB_PER_LOG
from ofdma_env.phy.water_filling import IDLE, shannon_power
from ofdma_env.simulator.nr.station import (
    count_held,
    drop_smallest,
    plan_block,
    trust_in_reports,
    trusted_nats,
)
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.state import State, free_budget, row_in_block

_OPTIMISM = 1.4  # a block holds at most about so much more than Shannon's formula, with the gap, says
_TOP_HEADROOM_DB = 1.0  # over the top MCS's S50; more power buys nothing


class Contest(NamedTuple):
    """All but the first are scratch for one cell."""

    power_shares: np.ndarray  # (cells,) of the budget, on each subband, unless it water-fills
    power: np.ndarray  # (users, subbands) what each user offers, as are the next two
    nats: np.ndarray
    bid: np.ndarray
    winner: np.ndarray  # (subbands,)
    sinrs: np.ndarray  # (subbands,)
    is_asking: np.ndarray  # (users,)
    held: np.ndarray  # (users,)
    hoped_bits: np.ndarray  # (users,) at least those of its block so far
    ratios: np.ndarray  # (users,) of the levels to the highest


def grant_at_equal_power(cells: Cells, power_shares: float = 1.0) -> Step:
    """The levels are priorities, and a bid is priority × rate."""
    (contest := _new_contest(cells)).power_shares[:] = power_shares
    return Step(_at_equal_power, contest)


def grant_by_levels(cells: Cells) -> Step:
    kernels = {"mean": _at_levels, "slot": _at_scaled_levels, "subband": _at_equal_power}
    return Step(kernels[cells.scenario.power_limit], _new_contest(cells))


def _new_contest(cells: Cells) -> Any:
    users, subbands = links = cells.scenario.users, cells.scenario.subbands
    offers = np.zeros(links), np.zeros(links, f32), np.zeros(links, f32)
    by_subband = np.zeros(subbands, np.int64), np.zeros(subbands, f32)
    by_user = np.zeros(users, bool), np.zeros(users, np.int64), np.zeros(users), np.zeros(users)
    return Table(Contest._make([np.ones(cells.count), *offers, *by_subband, *by_user]))


@kernel
def _at_equal_power(own: Contest, state: State, slot: int) -> None:
    station, reports, subbands = state.station, state.block.csi[row_in_block(state, slot)], own.winner.size
    for cell in range(len(reports)):
        share = state.params.power_budget[cell] / subbands
        power = smaller(own.power_shares[cell] * share, state.params.power_cap[cell])
        for k in range(own.is_asking.size):
            level = state.allocation.level[cell, k]
            own.is_asking[k] = station.may_send[cell, k] > 0 and level > 0
            if own.is_asking[k]:
                trusted_power = power * trust_in_reports(station, cell, k)
                for n in range(subbands):
                    nats = trusted_nats(state.link, station, trusted_power * reports[cell, k, n])
                    own.nats[k, n], own.power[k, n], own.bid[k, n] = nats, power, level * nats
        _grant(own, state, reports[cell], cell)


@kernel
def _at_levels(own: Contest, state: State, slot: int) -> None:
    reports = state.block.csi[row_in_block(state, slot)]
    for cell in range(len(reports)):
        _water_fill(own, state, reports[cell], cell)


@kernel
def _at_scaled_levels(own: Contest, state: State, slot: int) -> None:
    reports, allocation = state.block.csi[row_in_block(state, slot)], state.allocation
    for cell in range(len(reports)):
        relative_levels(allocation.level[cell], own.ratios)
        budget, problem = free_budget(state, cell), (own, state, reports[cell], cell)
        # The last trial stands, on whichever side of the budget it fell.
        highest_level_within(state.params.power_budget[cell], _power_with_resent, problem)
        cut_to_fit(state.link, reports[cell], allocation.user[cell], allocation.power[cell], budget)


@inline
def _power_with_resent(problem: Any, highest_level: float) -> float:
    own, state, reports, cell = problem
    for k in range(own.ratios.size):
        state.allocation.level[cell, k] = highest_level * own.ratios[k]
    _water_fill(own, state, reports, cell)
    return total_of(state.allocation.power[cell]) + state.params.power_budget[cell] - free_budget(state, cell)


@inline
def _water_fill(own: Contest, state: State, reports: np.ndarray, cell: int) -> None:
    station, cap = state.station, state.params.power_cap[cell]
    top_sinr = math.exp((station.mcs.half_db[-1] + _TOP_HEADROOM_DB) / DB_PER_LOG)
    for k in range(own.is_asking.size):
        level = state.allocation.level[cell, k]
        own.is_asking[k] = station.may_send[cell, k] > 0 and level > 0
        if own.is_asking[k]:
            trust = trust_in_reports(station, cell, k)
            for n in range(own.winner.size):
                gain = trust * reports[k, n]
                own.power[k, n] = smaller(
                    shannon_power(state.link, level, gain), smaller(top_sinr / gain, cap)
                )
                own.nats[k, n] = shannon_nats(state.link, own.power[k, n] * gain)
                own.bid[k, n] = level * own.nats[k, n] - own.power[k, n]
    _grant(own, state, reports, cell)


@inline
def _grant(own: Contest, state: State, reports: np.ndarray, cell: int) -> None:
    """If too many users win, those with the most subbands share the band anew."""
    holders = state.allocation.user[cell]
    while True:
        fill(holders, IDLE)
        fill(state.allocation.power[cell], 0)
        fill(own.hoped_bits, 0)
        while _find_winners(own, holders, state.station.resent_user[cell]):
            for n in range(holders.size):
                if own.winner[n] != IDLE:
                    _take_won(own, state, reports, cell, own.winner[n])
        excess = count_held(holders, own.held) - state.station.free_users[cell, 0]
        if excess <= 0:
            return
        drop_smallest(own.held, excess)
        for k in range(own.held.size):
            own.is_asking[k] = own.held[k] > 0


@inline
def _find_winners(own: Contest, holders: np.ndarray, resent: np.ndarray) -> bool:
    """Whether any free subband has a bid."""
    best, has_bid = own.sinrs, False
    fill(best, 0)
    fill(own.winner, IDLE)
    for k in range(own.is_asking.size):
        for n in range(best.size if own.is_asking[k] else 0):
            own.winner[n] = k if own.bid[k, n] > best[n] else own.winner[n]
            best[n] = larger(own.bid[k, n], best[n])
    for n in range(best.size):
        own.winner[n] = own.winner[n] if (holders[n] == IDLE) & (resent[n] == IDLE) else IDLE
        has_bid |= own.winner[n] != IDLE
    return has_bid


@inline
def _take_won(own: Contest, state: State, reports: np.ndarray, cell: int, user: int) -> None:
    """A report has one of sixteen values, so this takes at most as many passes."""
    station, allocation, best = state.station, state.allocation, f32(np.inf)
    bits_per_nat, unsent_bits = station.resource_elements[cell, 0] / LN2, station.unsent_bits[cell, user]
    while best > 0:
        next_best = f32(0)
        for n in range(own.winner.size):
            if own.winner[n] != user:
                continue
            if own.is_asking[user] and reports[user, n] < best:
                next_best = larger(reports[user, n], next_best)
                continue
            own.winner[n] = IDLE
            if own.is_asking[user]:
                allocation.user[cell, n], allocation.power[cell, n] = user, own.power[user, n]
                least_nats = LN2 * station.mcs.bits_per_element[0]
                own.hoped_bits[user] += _OPTIMISM * bits_per_nat * larger(own.nats[user, n], least_nats)
                if own.hoped_bits[user] >= unsent_bits:
                    planned_bits = plan_block(station, allocation, reports, cell, user, own.sinrs)[1]
                    own.is_asking[user] = planned_bits < unsent_bits
        best = next_best
