"""Each queue's least cost when it may buy any subband, and any power, at given prices.

A packet that is finished by some slot pays a **bill** for its service: at least w × its nats, less all that
the subbands until then bring it beyond their prices, for any worth w. Packets leave in order, so a dynamic
programme over each one's last slot finds the queue's least cost. That part decides the bound.

The way back through the programme then blurs those choices, and adds up what they would buy. That part
only steers the prices.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.bound.surplus import Surplus, offer_at, take_profits
from ofdma_agents.bound.worlds import Hindsight
from ofdma_env import Scenario
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import fill, larger, smaller

MOST_WAIT_SLOTS = 4096  # after which a packet may leave for nothing, so that time grows only with the slots
_KEPT_ENDINGS = 2**20  # the way back starts when so many are held
_BLURS_AHEAD, _LEAST_SHARE = 4.0, 0.01  # of the endings that the way back looks at
_UNSERVED = -1.0


class Users(NamedTuple):
    holding_cost_s: np.ndarray
    drop_cost_s: np.ndarray
    deadline_slots: np.ndarray


class Prices(NamedTuple):
    subband_s: np.ndarray  # (slots, subbands) float32
    power_steps: np.ndarray  # (slots,) ln γ / LOG_STEP
    blur_slots: float  # endings whose costs differ by this much waiting are about as likely
    blur_share: float  # a subband is bought in part while its surplus is within this share of its price


class Demand(NamedTuple):
    subbands: np.ndarray  # (slots, subbands) float32
    power_s: np.ndarray  # (slots,) the power times its price
    totals: np.ndarray  # (2,) in the order below


LEAST_COST_S, SHED_NATS = range(2)  # the latter of the packets that it lets overflow


class Scratch(NamedTuple):
    """An **ending** is a slot in which a packet might leave. A packet's are adjacent, the earliest first."""

    bills_s: np.ndarray  # (worths,) of one packet, were it to end in the slot at hand
    hurry_s: np.ndarray  # (slots,) what it adds to the earlier packets' least cost that all have left by then
    first_ending: np.ndarray  # (packets + 1,)
    cost_s: np.ndarray  # (endings,) with the hurry of the earlier packets
    worth: np.ndarray  # (endings,) the place of its best worth, or _UNSERVED


class Problem(NamedTuple):
    users: Users
    surplus: Surplus
    world: Hindsight
    prices: Prices
    demand: Demand
    scratch: Scratch


def users_of(scenario: Scenario) -> Users:
    return Users(scenario.holding_cost_s, scenario.drop_cost_s, scenario.deadline_slots)


def new_scratch(surplus: Surplus, slots: int, packets: int) -> Scratch:
    endings = np.empty((2, _KEPT_ENDINGS + MOST_WAIT_SLOTS))
    return Scratch(np.empty_like(surplus.worth_s), np.empty(slots), np.empty(packets + 1, np.int64), *endings)


@kernel
def buy_at_prices(problem: Problem) -> None:
    """Adds to `problem.demand`."""
    world, scratch = problem.world, problem.scratch
    for user in range(len(world.gain_steps)):
        fill(scratch.hurry_s, 0)
        oldest, end = world.first_packet[user], world.first_packet[user + 1]
        scratch.first_ending[oldest] = 0
        for packet in range(oldest, end):
            problem.demand.totals[LEAST_COST_S] += _add_packet(problem, user, packet)
            if scratch.first_ending[packet + 1] >= _KEPT_ENDINGS or packet + 1 == end:
                _go_back(problem, user, oldest, packet + 1)
                oldest, scratch.first_ending[packet + 1] = packet + 1, 0


@inline
def _overflow_s(problem: Problem, user: int, packet: int) -> float:
    return problem.users.drop_cost_s[user] if problem.world.may_overflow[packet] else math.inf


@inline
def _add_packet(problem: Problem, user: int, packet: int) -> float:
    """Returns by how much the packet raises its queue's least cost."""
    scratch, overflow_s = problem.scratch, _overflow_s(problem, user, packet)
    least_s, first = _list_endings(problem, user, packet), scratch.first_ending[packet]
    slot, by_then_s = problem.world.born_slot[packet] + 1, math.inf
    for ending in range(first, scratch.first_ending[packet + 1]):
        by_then_s = smaller(by_then_s, scratch.cost_s[ending])
        scratch.hurry_s[slot] = smaller(by_then_s, scratch.hurry_s[slot] + overflow_s) - least_s
        slot += 1
    while slot < scratch.hurry_s.size and scratch.hurry_s[slot] > 0:  # nothing is known of later endings
        scratch.hurry_s[slot], slot = 0, slot + 1
    return least_s


@inline
def _list_endings(problem: Problem, user: int, packet: int) -> float:
    """Until the wait alone costs more than the best of them. Returns its cost, or that of an overflow."""
    users, world, prices, scratch = problem.users, problem.world, problem.prices, problem.scratch
    holding_s, born, bills_s = users.holding_cost_s[user], world.born_slot[packet], scratch.bills_s
    for j in range(bills_s.size):
        bills_s[j] = problem.surplus.worth_s[j] * world.nats[packet]
    free_wait = smaller(scratch.hurry_s.size - 1 - born, MOST_WAIT_SLOTS)
    least_s, ending, best = _overflow_s(problem, user, packet), scratch.first_ending[packet], bills_s.size - 1
    for wait in range(1, smaller(free_wait, users.deadline_slots[user]) + 1):
        slot, in_play = born + wait, bills_s[: best + 2]  # with more slots, the best worth can only fall
        for n in range(prices.subband_s.shape[1]):
            steps = world.gain_steps[user, slot, n] - prices.power_steps[slot]
            take_profits(problem.surplus, steps, prices.subband_s[slot, n], in_play)
        while best > 0 and bills_s[best - 1] >= bills_s[best]:
            best -= 1
        bill_s, place = larger(float(bills_s[best]), 0.0), _peak(bills_s, best)
        if wait == free_wait:
            bill_s, place = 0.0, _UNSERVED
        elif wait == users.deadline_slots[user] and users.drop_cost_s[user] < bill_s:
            bill_s, place = users.drop_cost_s[user], _UNSERVED
        scratch.cost_s[ending] = scratch.hurry_s[slot] + holding_s * wait + bill_s
        scratch.worth[ending], least_s, ending = place, smaller(least_s, scratch.cost_s[ending]), ending + 1
        if holding_s * (wait + 1 - _BLURS_AHEAD * prices.blur_slots) >= least_s:
            break
    scratch.first_ending[packet + 1] = ending
    return least_s


@inline
def _peak(values: np.ndarray, best: int) -> float:
    """Where a parabola through the best value and its neighbours is highest."""
    if best == 0 or best == values.size - 1:
        return float(best)
    rise, fall = values[best] - values[best - 1], larger(values[best] - values[best + 1], np.float32(0))
    return best + 0.5 * (rise - fall) / (rise + fall)


@inline
def _go_back(problem: Problem, user: int, oldest: int, end: int) -> None:
    """Each packet leaves no later than the one behind it."""
    scratch, last_slot = problem.scratch, problem.scratch.hurry_s.size
    for packet in range(end - 1, oldest - 1, -1):
        born, first = problem.world.born_slot[packet], scratch.first_ending[packet]
        endings = smaller(scratch.first_ending[packet + 1] - first, last_slot - born)
        least_s, best_wait = _overflow_s(problem, user, packet), 0
        for wait in range(1, endings + 1):
            if scratch.cost_s[first + wait - 1] < least_s:
                least_s, best_wait = scratch.cost_s[first + wait - 1], wait
        _buy_for(problem, user, packet, endings, least_s)
        if best_wait:
            last_slot = born + best_wait
        else:
            problem.demand.totals[SHED_NATS] += problem.world.nats[packet]


@inline
def _buy_for(problem: Problem, user: int, packet: int, endings: int, least_s: float) -> None:
    scratch, first = problem.scratch, problem.scratch.first_ending[packet]
    per_blur = 1 / (problem.prices.blur_slots * problem.users.holding_cost_s[user])
    chances = scratch.cost_s[first : first + endings]  # in place of the costs, which have served
    total = math.exp((least_s - _overflow_s(problem, user, packet)) * per_blur)
    for i in range(endings):
        chances[i] = math.exp((least_s - chances[i]) * per_blur)
        total += chances[i]
    buying, summed_places = 0.0, 0.0  # over the endings from this slot on
    for i in range(endings - 1, -1, -1):
        if scratch.worth[first + i] != _UNSERVED:
            buying += chances[i] / total
            summed_places += chances[i] / total * scratch.worth[first + i]
        if buying > _LEAST_SHARE:
            _buy_in_slot(
                problem, user, problem.world.born_slot[packet] + 1 + i, summed_places / buying, buying
            )


@inline
def _buy_in_slot(problem: Problem, user: int, slot: int, place: float, chance: float) -> None:
    prices, demand = problem.prices, problem.demand
    for n in range(prices.subband_s.shape[1]):
        steps = problem.world.gain_steps[user, slot, n] - prices.power_steps[slot]
        (surplus_s, spent_s), price_s = offer_at(problem.surplus, steps, place), prices.subband_s[slot, n]
        lead = (surplus_s - price_s) / (prices.blur_share * (surplus_s + price_s))
        share = chance * smaller(larger(0.5 + lead, 0.0), 1.0)
        demand.subbands[slot, n] += share
        demand.power_s[slot] += share * spent_s
