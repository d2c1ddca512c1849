"""Virtual experience: one slot's channel and arrivals update every queue state at once.

V is the potential at the start of a slot and U the potential after service, before arrivals.
Neither the channel nor the arrivals depend on the queues, so what was seen is a fair sample for
states that were not. The tables are flat: C-ordered if joint, else user after user.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.core.compiled_agent import Transition
from ofdma_agents.core.price import Price
from ofdma_agents.mdp.departures import Outlook, focus, set_departures, value_and_slopes
from ofdma_agents.mdp.joint_states import state_index
from ofdma_env.engine import (
    IDLE,
    Allocation,
    Rules,
    View,
    allocate_by_levels,
    inline,
    rate_nats,
    shaped,
    water_fill,
)

# Each departure saves less than the one before. So Lemma 2's ΔV becomes two savings: the last
# bit's sets the power, and the mean over the last subband's bits sets the bid for a subband.
POWER, BID = 0, 1
_MOST_DECAY = 4.0
_UNSERVED_WEIGHT = 0.1  # a slot without service says little of the best level, but lets a silent user recover


class VirtualTables(NamedTuple):
    value: np.ndarray  # (entries,) V
    saving_s: np.ndarray  # (2, entries, users or 1) what a departure saves, for POWER and for BID
    arrival_law: np.ndarray  # (users, buffer + 1) as observed; the last entry means that many or more
    overflow: np.ndarray  # (users,) mean arrivals beyond a whole buffer
    most_arrivals: np.ndarray  # (users,) the last entry of the law in use
    price: Price


class Scratch(NamedTuple):
    after_service: np.ndarray  # (entries,) U
    outlook: Outlook
    allocation: Allocation
    rival_bids: np.ndarray  # (2, subbands) the two highest real bids
    top_bidder: np.ndarray  # (subbands,)
    per_subband: np.ndarray  # (users,) mean departures on each subband held


class VirtualPolicy(NamedTuple):
    tables: VirtualTables
    scratch: Scratch
    is_joint: bool
    strides: np.ndarray  # (users,)
    packets_per_nat: np.ndarray  # (users,)
    memory_slots: int
    scale: float


@inline
def _level(policy: VirtualPolicy, kind: int, entry: int, user: int) -> float:
    saving_s = policy.tables.saving_s[kind, entry, user if policy.is_joint else 0]
    return policy.scale * policy.packets_per_nat[user] * max(saving_s, 0.0) / policy.tables.price.value[0]


@inline
def _entry(policy: VirtualPolicy, qsi: np.ndarray, user: int) -> int:
    if policy.is_joint:
        return state_index(policy.strides, qsi)
    return user * policy.tables.arrival_law.shape[1] + qsi[user]


@inline
def decide(policy: VirtualPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    """Lemma 2 assigns the subbands by the bidding levels, and each winner fills to its power level."""
    cells, users, subbands = view.csi.shape
    for cell in range(cells):
        for k in range(users):
            allocation.level[cell, k] = _level(policy, BID, _entry(policy, view.qsi[cell], k), k)
    allocate_by_levels(rules.link, view, allocation)
    for cell in range(cells):
        for n in range(subbands):
            k = allocation.user[cell, n]
            if k != IDLE:
                level = _level(policy, POWER, _entry(policy, view.qsi[cell], k), k)
                allocation.power[cell, n] = water_fill(rules.link, level, view.csi[cell, k, n])[0]


@inline
def count_arrivals(policy: VirtualPolicy, arrived: np.ndarray) -> None:
    tables = policy.tables
    weight = 1 / min(tables.price.slots[0] + 1, policy.memory_slots)
    for k in range(arrived.size):
        count = min(arrived[k], tables.arrival_law.shape[1] - 1)
        tables.most_arrivals[k] = max(tables.most_arrivals[k], count)
        for other in range(tables.most_arrivals[k] + 1):
            tables.arrival_law[k, other] += weight * ((other == count) - tables.arrival_law[k, other])
        tables.overflow[k] += weight * (arrived[k] - count - tables.overflow[k])


@inline
def average_over_arrivals(policy: VirtualPolicy, rules: Rules) -> None:
    """U from V, one user's arrivals at a time. Entries read only those above them, so it works in place."""
    tables, after_service = policy.tables, policy.scratch.after_service
    users, lengths = tables.arrival_law.shape
    for entry in range(after_service.size):
        after_service[entry] = tables.value[entry]
    for k in range(users):
        stride = policy.strides[k]
        for entry in range(after_service.size) if policy.is_joint else range(k * lengths, (k + 1) * lengths):
            room = lengths - 1 - entry // stride % lengths
            total = rules.drop_cost_s[k] * tables.overflow[k]
            for count in range(tables.most_arrivals[k] + 1):
                dropped_s = rules.drop_cost_s[k] * max(count - room, 0)
                total += tables.arrival_law[k, count] * (
                    after_service[entry + stride * min(count, room)] + dropped_s
                )
            after_service[entry] = total


@inline
def _learn_savings(
    policy: VirtualPolicy, entry: int, place: int, per_subband: float, step_size: float
) -> float:
    """Move one user's savings toward those under the departures in the outlook. Returns E[U]."""
    outlook, saving_s = policy.scratch.outlook, policy.tables.saving_s
    focus(outlook)
    value, margin_s, curvature_s = value_and_slopes(outlook, policy.scratch.after_service, entry, place)
    # Over the last subband's departures the margin is taken to change exponentially, as at Q = 1.
    decay = (
        min(max(-curvature_s / margin_s * per_subband, -_MOST_DECAY), _MOST_DECAY) if margin_s > 0 else 0.0
    )
    mean_s = margin_s * (math.expm1(decay) / decay if decay else 1.0)
    weight = step_size * (1.0 if per_subband > 0 else _UNSERVED_WEIGHT)
    saving_s[POWER, entry, place] += weight * (margin_s - saving_s[POWER, entry, place])
    saving_s[BID, entry, place] += weight * (mean_s - saving_s[BID, entry, place])
    return value


@inline
def sweep_joint(policy: VirtualPolicy, rules: Rules, step: Transition, step_size: float) -> None:
    """A step toward the Bellman equation (11) in every joint state."""
    tables, outlook, trial = policy.tables, policy.scratch.outlook, policy.scratch.allocation
    users, lengths = tables.arrival_law.shape
    imagined = View(
        step.seen.csi, step.seen.log_csi, shaped(outlook.queued, (1, users)), step.seen.wait_slots
    )
    for state in range(tables.value.size):
        for k in range(users):
            outlook.queued[k] = state // policy.strides[k] % lengths
        decide(policy, rules, imagined, trial)
        cost_s, next_value = 0.0, 0.0
        for k in range(users):
            packets, held = 0.0, 0
            for n in range(trial.power.shape[1]):
                if trial.user[0, n] == k and trial.power[0, n] > 0:
                    packets += policy.packets_per_nat[k] * rate_nats(
                        rules.link, trial.power[0, n] * step.seen.csi[0, k, n]
                    )
                    cost_s += tables.price.value[0] * trial.power[0, n]
                    held += 1
            cost_s += rules.holding_cost_s[k] * outlook.queued[k]
            set_departures(outlook, k, packets)
            policy.scratch.per_subband[k] = packets / max(held, 1)
        for k in range(users):
            next_value = _learn_savings(policy, state, k, policy.scratch.per_subband[k], step_size)
        tables.value[state] += step_size * (cost_s + next_value - tables.value[state])
    _pin_first(tables.value)


@inline
def sweep_per_user(policy: VirtualPolicy, rules: Rules, step: Transition, step_size: float) -> None:
    """The same for each user alone, which pays for a subband what its best real rival bid for it."""
    tables, scratch = policy.tables, policy.scratch
    users, lengths = tables.arrival_law.shape
    _rank_real_bids(policy, rules, step)
    for k in range(users):
        for queued in range(lengths):
            entry = k * lengths + queued
            bid_level, level = _level(policy, BID, entry, k), _level(policy, POWER, entry, k)
            paid, packets, held = 0.0, 0.0, 0
            for n in range(scratch.top_bidder.size):
                power, rate = water_fill(rules.link, bid_level, step.seen.csi[0, k, n])
                rival_bid = scratch.rival_bids[1 if scratch.top_bidder[n] == k else 0, n]
                if bid_level * rate - power > rival_bid:
                    power, rate = water_fill(rules.link, level, step.seen.csi[0, k, n])
                    paid, packets, held = (
                        paid + power + rival_bid,
                        packets + policy.packets_per_nat[k] * rate,
                        held + 1,
                    )
            scratch.outlook.queued[0] = queued
            set_departures(scratch.outlook, 0, packets)
            cost_s = rules.holding_cost_s[k] * queued + tables.price.value[0] * paid
            next_value = _learn_savings(policy, entry, 0, packets / max(held, 1), step_size)
            tables.value[entry] += step_size * (cost_s + next_value - tables.value[entry])
        _pin_first(tables.value[k * lengths : (k + 1) * lengths])


@inline
def _rank_real_bids(policy: VirtualPolicy, rules: Rules, step: Transition) -> None:
    scratch = policy.scratch
    for n in range(scratch.top_bidder.size):
        first, second, scratch.top_bidder[n] = 0.0, 0.0, IDLE
        for k in range(step.qsi.size):
            level = step.allocation.level[0, k]
            power, rate = water_fill(rules.link, level, step.seen.csi[0, k, n])
            bid = level * rate - power
            if bid > first:
                scratch.top_bidder[n] = k
            first, second = max(first, bid), max(second, min(first, bid))
        scratch.rival_bids[0, n], scratch.rival_bids[1, n] = first, second


@inline
def _pin_first(value: np.ndarray) -> None:
    for entry in range(value.size - 1, -1, -1):
        value[entry] -= value[0]
