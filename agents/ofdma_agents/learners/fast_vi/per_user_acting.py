"""How `fast-vi` acts on per-user tables.

The tables' levels suit an average slot. But a user that has won many subbands in this one has less use
for another. So after the auction each subband is offered again, at what it truly saves given the others,
and each user's level is fitted to the subbands that it holds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.params import Params
from ofdma_agents.learners.fast_vi.tables import BID, POWER, Tables, allocate_by_two_levels, level_for
from ofdma_agents.mdp.departures import Departures, new_departures, packets_per_nat
from ofdma_agents.mdp.user_service import Spot, after_service, read_at
from ofdma_agents.mdp.user_states import UserStates, block_start, crowd_of, others_of, wait_and_work
from ofdma_env import Scenario
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import fill
from ofdma_env.phy.links import Link, rate_nats
from ofdma_env.phy.water_filling import IDLE, Allocation, View, water_fill

_MOST_SENT_PACKETS = 1.5  # of the mean size: no packet of a nearly fixed size is larger
# For each user, unless its buffer is longer. A larger block is not swept in every slot.
_ENTRIES_PER_SLOT = 48
_LOG_STEPS = (0.5, 0.25, 0.12)  # of a level's search; the cost is flat at its minimum


class Heads(NamedTuple):
    """What the scheduler remembers of each queue's oldest packet. Each has shape (cells, users)."""

    sent_packets: np.ndarray  # the share of a mean packet that has been sent
    wait_slots: np.ndarray  # in the last slot
    was_followed: np.ndarray  # by another packet


class Policy(NamedTuple):
    tables: Tables
    heads: Heads
    states: UserStates
    power_scale: float
    refines: bool
    memory_slots: int
    sweep_period: np.ndarray  # (users,) in slots
    packets_per_nat: np.ndarray  # (users,)
    spots: np.ndarray  # (cells, users, 3) scratch, as are the rest: each `Spot`'s wait, work and start
    next_shares: np.ndarray  # (cells, users)
    power_levels: np.ndarray  # (cells, users)
    nats: np.ndarray  # (users,) in the cell at hand
    value_s: np.ndarray  # (users,) E[U] after those
    departures: Departures
    # For learning.
    after_arrivals: np.ndarray  # for one block, as is the next: U without the ageing
    after_service: np.ndarray  # U
    rival_bids: np.ndarray  # (2, subbands) the two highest real bids
    top_bidder: np.ndarray  # (subbands,)


class Slot(NamedTuple):
    """The decision of one cell."""

    cell: int
    link: Link
    price: float
    gains: np.ndarray  # (users, subbands)
    levels: np.ndarray  # (users,) for power
    holder: np.ndarray  # (subbands,)
    power: np.ndarray  # (subbands,)


def sweep_periods(scenario: Scenario, states: UserStates) -> np.ndarray:
    return -(-states.block // max(_ENTRIES_PER_SLOT, scenario.buffer + 1))


def new_policy(
    scenario: Scenario, settings: Any, tables: Tables, states: UserStates, power_scale: float, cells: int
) -> Policy:
    queues = cells, scenario.users
    return Policy(
        tables,
        Heads(np.zeros(queues), np.zeros(queues, np.int64), np.zeros(queues, bool)),
        states,
        power_scale,
        settings.refine,
        settings.memory_slots,
        sweep_periods(scenario, states),
        packets_per_nat(scenario),
        spots=np.zeros((*queues, 3), np.int64),
        next_shares=np.zeros(queues),
        power_levels=np.zeros(queues),
        nats=np.zeros(scenario.users),
        value_s=np.zeros(scenario.users),
        departures=new_departures(np.ones(1, np.int64), scenario.buffer),
        after_arrivals=np.zeros(states.block.max()),
        after_service=np.zeros(states.block.max()),
        rival_bids=np.zeros((2, scenario.subbands)),
        top_bidder=np.zeros(scenario.subbands, np.int64),
    )


@inline
def act(own: Policy, params: Params, view: View, allocation: Allocation) -> None:
    for cell in range(len(view.qsi)):
        _set_levels(own, view, cell, allocation.level[cell])
    allocate_by_two_levels(params.link, view, allocation, own.power_levels)
    price = own.tables.price.value[0] / own.power_scale
    for cell in range(len(view.qsi) * own.refines):
        levels, holder, power = own.power_levels[cell], allocation.user[cell], allocation.power[cell]
        _refine(own, Slot(cell, params.link, price, view.csi[cell], levels, holder, power))


@inline
def _set_levels(own: Policy, view: View, cell: int, bid_levels: np.ndarray) -> None:
    """Find each user's state, and its two levels there."""
    tables, states, crowd = own.tables, own.states, crowd_of(own.states, view.qsi[cell])
    for k in range(view.qsi.shape[1]):
        queued, wait_slots = view.qsi[cell, k], view.wait_slots[cell, k]
        if states.shape.stages[k] > 1:
            _follow_head(own.heads, cell, k, queued, wait_slots)
        fullness, load = others_of(states, crowd, k, queued) if queued else (0, 0.0)
        block, own.next_shares[cell, k] = nearest_known(states, tables, k, fullness, load)
        place = own.spots[cell, k]
        place[0], place[1] = wait_and_work(states, k, queued, own.heads.sent_packets[cell, k], wait_slots)
        place[2] = block_start(states, k, block)
        spot, per_nat = _spot(own, cell, k), own.power_scale * own.packets_per_nat[k]
        bid_levels[k] = level_for(tables, read_at(states, tables.saving_s[BID, :, 0], spot, 0), per_nat)
        own.power_levels[cell, k] = level_for(
            tables, read_at(states, tables.saving_s[POWER, :, 0], spot, 0), per_nat
        )


@inline
def nearest_known(
    states: UserStates, tables: Tables, user: int, fullness: int, load: float
) -> tuple[int, float]:
    """A block that has been swept, and the share of the one after it; or else the first block."""
    loads, sweeps = states.shape.loads[0], tables.sweeps[user]
    block = fullness * loads + int(load)
    if load > int(load) and sweeps[block] and sweeps[block + 1]:
        return block, load - int(load)
    for first in range(fullness * loads, -1, -loads):
        for distance in range(loads):
            for other in (int(load) + distance, int(load) - distance):
                if 0 <= other < loads and sweeps[first + other]:
                    return first + other, 0.0
    return 0, 0.0


@inline
def _spot(own: Policy, cell: int, user: int) -> Spot:
    place = own.spots[cell, user]
    return Spot(user, place[0], place[1], place[2], own.next_shares[cell, user])


@inline
def _follow_head(heads: Heads, cell: int, user: int, queued: int, wait_slots: int) -> None:
    """The scheduler is not told the queued bits, but it knows what it has sent."""
    sent = heads.sent_packets[cell, user]
    if wait_slots != heads.wait_slots[cell, user] + 1 or sent > _MOST_SENT_PACKETS:
        heads.sent_packets[cell, user] = sent % 1 if sent > 1 and heads.was_followed[cell, user] else 0.0
    heads.wait_slots[cell, user], heads.was_followed[cell, user] = wait_slots, queued > 1


@inline
def _refine(own: Policy, slot: Slot) -> None:
    """Improve the auction's allocation, and note what it sends."""
    users, subbands = slot.gains.shape
    fill(own.nats, 0.0)
    for n in range(subbands):
        if slot.holder[n] != IDLE:
            own.nats[slot.holder[n]] += rate_nats(slot.link, slot.power[n] * slot.gains[slot.holder[n], n])
    for k in range(users):
        own.value_s[k] = _value_s(own, slot, k, own.nats[k]) if slot.levels[k] > 0 else 0.0
    for n in range(subbands):
        _offer_again(own, slot, n)
    for k in range(users):
        if own.nats[k] > 0:
            _fit_level(own, slot, k)
            own.heads.sent_packets[slot.cell, k] += (
                own.packets_per_nat[k] * own.nats[k] * (own.states.shape.stages[k] > 1)
            )
    for n in range(subbands):
        k = slot.holder[n]
        slot.power[n] = 0.0 if k == IDLE else water_fill(slot.link, slot.levels[k], slot.gains[k, n])[0]
        slot.holder[n] = k if slot.power[n] > 0 else IDLE


@inline
def _value_s(own: Policy, slot: Slot, user: int, nats: float) -> float:
    spot, packets = _spot(own, slot.cell, user), own.packets_per_nat[user] * nats
    return after_service(own.states, own.tables.after_service, spot, packets, own.departures)[0]


@inline
def _offer_again(own: Policy, slot: Slot, subband: int) -> None:
    holder = slot.holder[subband]
    if holder != IDLE:
        nats = rate_nats(slot.link, slot.power[subband] * slot.gains[holder, subband])
        own.nats[holder] = max(own.nats[holder] - nats, 0.0)
        own.value_s[holder] = _value_s(own, slot, holder, own.nats[holder])
    winner, best_gain_s, best_power, best_nats = IDLE, 0.0, 0.0, 0.0
    for k in range(slot.levels.size):
        if slot.levels[k] > 0:
            power, nats = water_fill(slot.link, slot.levels[k], slot.gains[k, subband])
            if nats > 0:
                gain_s = own.value_s[k] - _value_s(own, slot, k, own.nats[k] + nats) - slot.price * power
                if gain_s > best_gain_s:
                    winner, best_gain_s, best_power, best_nats = k, gain_s, power, nats
    slot.holder[subband], slot.power[subband] = winner, best_power
    if winner != IDLE:
        own.nats[winner] += best_nats
        own.value_s[winner] -= best_gain_s + slot.price * best_power


@inline
def _fit_level(own: Policy, slot: Slot, user: int) -> None:
    """By ever shorter steps, which need no slope: rates and stages both have corners."""
    best_s, own.nats[user] = _cost_s(own, slot, user, slot.levels[user])
    for log_step in _LOG_STEPS:
        for factor in (math.exp(-log_step), math.exp(log_step)):
            cost_s, nats = _cost_s(own, slot, user, slot.levels[user] * factor)
            if cost_s < best_s:
                best_s, own.nats[user] = cost_s, nats
                slot.levels[user] *= factor
                break


@inline
def _cost_s(own: Policy, slot: Slot, user: int, level: float) -> tuple[float, float]:
    """Of filling the user's subbands to `level`, and the service that this gives."""
    spent, carried = 0.0, 0.0
    for n in range(slot.holder.size):
        if slot.holder[n] == user:
            power, nats = water_fill(slot.link, level, slot.gains[user, n])
            spent, carried = spent + power, carried + nats
    return slot.price * spent + _value_s(own, slot, user, carried), carried
