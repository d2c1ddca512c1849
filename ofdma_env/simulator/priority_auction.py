"""From a priority and a water level for each user to an allocation that stops at its queued bits.

A user's bid for a subband is its priority times its net rate there: the rate at its level, less the
power over that level. With priorities equal to the levels, these are the bids of the plain auction.

1. Each free subband goes to the highest bid. A user takes those that it has won, the best first, until
   its bits are covered. What it leaves is offered again to the others.
2. Subbands that are still free go to covered users, who then need less power.
3. Each level is lowered to what the queue needs, or raised a little if that empties the queue.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import fill, larger, smaller
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.limits import highest_level_within, total_of
from ofdma_env.phy.links import Link, rate_nats, with_cap
from ofdma_env.phy.water_filling import IDLE, water_fill
from ofdma_env.simulator.queues import queued_bits
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.state import State, view_of

MOST_RISE = 1.5  # of a level, to empty a queue in this slot and not the next
_ROUNDING = 1 + 1e-9  # so that no sliver of the last packet is left
_LOG_RANGE, _HALVINGS = 12.0, 12  # a level that just covers a queue is found to 0.3%


class Offers(NamedTuple):
    """All but the first are scratch for one cell."""

    is_fixed: bool  # whether each subband has one share of power, whatever the level
    nats: np.ndarray  # (users, subbands) at the user's level
    bid: np.ndarray  # (users, subbands)
    winner: np.ndarray  # (subbands,)
    needed_nats: np.ndarray  # (users,)
    lacking_nats: np.ndarray  # (users,) what is not yet covered of those
    level: np.ndarray  # (users,) as it stands
    ceiling: np.ndarray  # (users,) the level that would just cover its queue


class _Cell(NamedTuple):
    link: Link
    gains: np.ndarray  # (users, subbands)
    holders: np.ndarray  # (subbands,)
    powers: np.ndarray  # (subbands,)


def priority_auction(cells: Cells) -> Step:
    users, subbands = links = cells.scenario.users, cells.scenario.subbands
    limit = cells.scenario.power_limit
    arrays = *np.zeros((2, *links)), np.zeros(subbands, np.int64), *np.zeros((4, users))
    kernels = {"mean": _at_a_price, "slot": _within_the_slot, "subband": _at_one_share}
    return Step(kernels[limit], Table(Offers._make([limit == "subband", *arrays])))


@kernel
def _at_a_price(own: Offers, state: State, slot: int) -> None:
    for index in range(len(state.priority)):
        cell = _hold_contest(own, state, slot, index)
        _fit_levels(own, cell, MOST_RISE)
        _hand_out_the_rest(own, cell)
        _pour((own, cell), 1.0)


@kernel
def _within_the_slot(own: Offers, state: State, slot: int) -> None:
    """The levels then rise or fall together until the budget is spent, or all queues are covered."""
    for index in range(len(state.priority)):
        cell, budget = _hold_contest(own, state, slot, index), state.params.power_budget[index]
        _fit_levels(own, cell, 1.0)
        _hand_out_the_rest(own, cell)
        for k in range(own.level.size):
            own.ceiling[k] = _covering_level(own, cell, k, math.exp(_LOG_RANGE / 2) * own.level[k])
            own.level[k] = state.allocation.level[index, k] / budget
        _pour((own, cell), highest_level_within(budget, _pour, (own, cell))[0])


@kernel
def _at_one_share(own: Offers, state: State, slot: int) -> None:
    for index in range(len(state.priority)):
        cell = _hold_contest(own, state, slot, index)
        for n in range(cell.powers.size):
            cell.powers[n] = cell.link.power_cap * (cell.holders[n] != IDLE)


@inline
def _hold_contest(own: Offers, state: State, slot: int, index: int) -> _Cell:
    allocation, link = state.allocation, with_cap(state.link, state.params.power_cap[index])
    cell = _Cell(link, view_of(state, slot).csi[index], allocation.user[index], allocation.power[index])
    for k in range(own.level.size):
        own.level[k] = allocation.level[index, k]
        bits = queued_bits(state.queues, index * own.level.size + k) if own.level[k] > 0 else 0.0
        own.needed_nats[k] = own.lacking_nats[k] = _ROUNDING * bits / state.bits_per_nat
        if bits > 0:
            _make_offers(own, cell, k, state.priority[index, k])
    fill(cell.holders, IDLE)
    while _find_winners(own, cell.holders):
        for n in range(own.winner.size):
            if own.winner[n] != IDLE:
                _take_won(own, cell, own.winner[n])
    return cell


@inline
def _make_offers(own: Offers, cell: _Cell, user: int, priority: float) -> None:
    for n in range(own.winner.size):
        if own.is_fixed:
            power, nats = 0.0, float(rate_nats(cell.link, cell.link.power_cap * cell.gains[user, n]))
        else:
            power, nats = water_fill(cell.link, own.level[user], cell.gains[user, n])
        own.nats[user, n], own.bid[user, n] = nats, priority * (nats - power / own.level[user])


@inline
def _find_winners(own: Offers, holders: np.ndarray) -> bool:
    """Whether any free subband has a bid."""
    has_bid = False
    for n in range(holders.size):
        best, own.winner[n] = 0.0, IDLE
        for k in range(own.level.size if holders[n] == IDLE else 0):
            if own.lacking_nats[k] > 0 and own.bid[k, n] > best:
                best, own.winner[n], has_bid = own.bid[k, n], k, True
    return has_bid


@inline
def _take_won(own: Offers, cell: _Cell, user: int) -> None:
    won_nats = 0.0
    for n in range(own.winner.size):
        won_nats += own.nats[user, n] * (own.winner[n] == user)
    while won_nats > own.lacking_nats[user] > 0:
        best = IDLE
        for n in range(own.winner.size):
            if own.winner[n] == user and (best == IDLE or cell.gains[user, n] > cell.gains[user, best]):
                best = n
        if best == IDLE:  # only rounding was left
            return
        cell.holders[best], own.winner[best] = user, IDLE
        own.lacking_nats[user], won_nats = (
            own.lacking_nats[user] - own.nats[user, best],
            won_nats - own.nats[user, best],
        )
    takes_all = own.lacking_nats[user] > 0
    for n in range(own.winner.size):
        if own.winner[n] == user:
            cell.holders[n], own.winner[n] = user if takes_all else IDLE, IDLE
    own.lacking_nats[user] -= won_nats * takes_all


@inline
def _fit_levels(own: Offers, cell: _Cell, most_rise: float) -> None:
    for k in range(own.level.size):
        own.ceiling[k] = _covering_level(own, cell, k, most_rise * own.level[k])
        if own.ceiling[k] < math.inf:
            own.level[k] = own.ceiling[k]


@inline
def _hand_out_the_rest(own: Offers, cell: _Cell) -> None:
    """Each free subband goes to the covered user whose power it cuts most."""
    for n in range(cell.holders.size):
        best, best_nats, taker = 0.0, 0.0, IDLE
        for k in range(own.level.size if cell.holders[n] == IDLE else 0):
            if own.ceiling[k] < math.inf:
                power, nats = water_fill(cell.link, own.level[k], cell.gains[k, n])
                if own.level[k] * nats - power > best:
                    best, best_nats, taker = own.level[k] * nats - power, nats, k
        if best > 0:
            _add_subband(own, cell.holders, taker, n, best_nats)
    for k in range(own.level.size):
        if own.ceiling[k] < math.inf and own.level[k] < own.ceiling[k]:
            own.level[k] = own.ceiling[k] = _covering_level(own, cell, k, own.ceiling[k])


@inline
def _add_subband(own: Offers, holders: np.ndarray, user: int, subband: int, nats: float) -> None:
    """The user's level falls as it would on Shannon's link, until it is fitted."""
    holders[subband], held = user, 0
    for n in range(holders.size):
        held += holders[n] == user
    own.level[user] *= math.exp(-nats / held)


@inline
def _covering_level(own: Offers, cell: _Cell, user: int, highest: float) -> float:
    """The least that covers the user's queue on the subbands that it holds; infinite if past `highest`."""
    if own.needed_nats[user] == 0 or _nats_at(cell, user, highest) < own.needed_nats[user]:
        return math.inf
    level, ratio = highest, math.exp(-_LOG_RANGE / 2)
    for _ in range(_HALVINGS):
        level = level * ratio if _nats_at(cell, user, level * ratio) >= own.needed_nats[user] else level
        ratio = math.sqrt(ratio)
    return level


@inline
def _nats_at(cell: _Cell, user: int, level: float) -> float:
    total = 0.0
    for n in range(cell.holders.size):
        if cell.holders[n] == user:
            total += water_fill(cell.link, level, cell.gains[user, n])[1]
    return total


@inline
def _pour(problem: Any, factor: float) -> float:
    """Set the powers for the levels times `factor`, and return their sum."""
    own, cell = problem
    for n in range(cell.holders.size):
        k = larger(cell.holders[n], 0)
        level = smaller(factor * own.level[k], own.ceiling[k]) * (cell.holders[n] != IDLE)
        cell.powers[n] = water_fill(cell.link, level, cell.gains[k, n])[0]
    return total_of(cell.powers)
