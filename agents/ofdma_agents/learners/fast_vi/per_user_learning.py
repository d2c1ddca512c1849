"""How `fast-vi` learns in a large cell: a table for each user, over its `user_states`.

A user pays for a subband what its best rival really bid for it. That charges it for the delay that it
causes, so each can learn alone. A slot updates the block of the load that it began with, from the block
of the load that it left. The rivals bid as they did because the user's queue was what it was, so the
slot counts less for a state the further its queue lies from the real one.
"""

from typing import Any

from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.controls import GOLDEN_RATIO
from ofdma_agents.core.params import Params
from ofdma_agents.core.price import learn_price
from ofdma_agents.learners.fast_vi.per_user_acting import Policy, nearest_known
from ofdma_agents.learners.fast_vi.tables import (
    BID,
    POWER,
    count_arrivals,
    level_for,
    mean_over_arrivals,
    mean_saving_s,
    move_savings,
    step_size,
)
from ofdma_agents.mdp.user_service import Spot, after_service, read_at
from ofdma_agents.mdp.user_states import (
    MOST_STAGES,
    Crowd,
    block_start,
    crowd_of,
    others_of,
    packets_in,
    place_after,
)
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import IDLE, Allocation, View, water_fill

# At first the load is ignored and all states count alike, so that none keeps a guess from a wrong price.
_WARM_UP_SLOTS = 10_000
_RELEVANCE_PER_PACKET, _LEAST_RELEVANCE = 0.6, 0.02  # at 0.3 and at 1, gaps were half as large again


@inline
def observe(own: Policy, params: Params, transition: Transition) -> None:
    learn_tables(own, params, transition)
    learn_price(own.tables.price, transition.allocation)


@inline
def learn_tables(own: Policy, params: Params, transition: Transition) -> None:
    tables, states, slot = own.tables, own.states, own.tables.price.slots[0]
    count_arrivals(tables, transition.arrived, own.memory_slots)
    _rank_real_bids(own, params, transition.seen, transition.allocation)
    crowd, next_crowd = crowd_of(states, transition.qsi), crowd_of(states, transition.next_qsi)
    for k in range(transition.qsi.size):
        if (slot + k) % own.sweep_period[k] == 0:
            now = open_block(own, crowd, k, transition.qsi[k])
            later = open_block(own, next_crowd, k, transition.next_qsi[k])
            update_block(own, params, k, transition.qsi[k], (now, later), _imagine, transition.seen.csi[0, k])


@inline
def _rank_real_bids(own: Policy, params: Params, seen: View, allocation: Allocation) -> None:
    for n in range(own.top_bidder.size):
        own.rival_bids[0, n], own.rival_bids[1, n], own.top_bidder[n] = 0.0, 0.0, IDLE
    for k in range(seen.qsi.shape[1]):
        level = allocation.level[0, k]
        for n in range(own.top_bidder.size if level > 0 else 0):
            power, rate = water_fill(params.link, level, seen.csi[0, k, n])
            bid, first = level * rate - power, own.rival_bids[0, n]
            if bid > first:
                own.top_bidder[n] = k
            own.rival_bids[0, n] = max(first, bid)
            own.rival_bids[1, n] = max(own.rival_bids[1, n], min(first, bid))


@inline
def open_block(own: Policy, crowd: Crowd, user: int, queued: int) -> int:
    """A load between two bins goes to each in proportion. A new block starts as the nearest known one."""
    tables, states = own.tables, own.states
    if tables.price.slots[0] < _WARM_UP_SLOTS:
        return 0
    fullness, load = others_of(states, crowd, user, queued)
    load_bin = int(load + tables.price.slots[0] * GOLDEN_RATIO % 1)
    block = fullness * states.shape.loads[0] + load_bin
    if tables.sweeps[user, block] == 0:
        start = block_start(states, user, block)
        source = block_start(states, user, nearest_known(states, tables, user, fullness, float(load_bin))[0])
        for place in range(states.block[user]):
            tables.value[start + place] = tables.value[source + place]
            tables.after_service[start + place] = tables.after_service[source + place]
            for kind in (POWER, BID):
                tables.saving_s[kind, start + place, 0] = tables.saving_s[kind, source + place, 0]
    return block


@inline
def _average_over_arrivals(own: Policy, params: Params, user: int, start: int) -> None:
    tables, states, drop_s = own.tables, own.states, params.drop_cost_s[user]
    for work in range(states.row[user]):
        room = states.shape.packets[user] - packets_in(states, user, work)
        for place in range(work, states.block[user], states.row[user]):
            own.after_arrivals[place] = mean_over_arrivals(
                tables, user, tables.value, start + place, states.shape.stages[user], room, drop_s
            )


@inline
def _average_over_ageing(own: Policy, params: Params, user: int) -> None:
    """A wait moves to its next bin by chance, and from the last one the packet is dropped."""
    states, row, waits = own.states, own.states.row[user], own.states.shape.waits[user]
    for wait in range(waits):
        own.after_service[wait * row] = own.after_arrivals[0]
        for work in range(1, row):
            place = wait * row + work
            if wait + 1 < waits:
                older = own.after_arrivals[place + row]
            else:
                head = (work - 1) % states.shape.stages[user] + 1
                older = (
                    params.drop_cost_s[user] + own.after_arrivals[place_after(states, user, wait, work, head)]
                )
            own.after_service[place] = own.after_arrivals[place] + states.ageing[user] * (
                older - own.after_arrivals[place]
            )


@inline
def update_block(
    own: Policy,
    params: Params,
    user: int,
    real_queue: int,
    blocks: tuple[int, int],
    imagine: Any,
    channel: Any,
) -> None:
    """A step toward the Bellman equation, for each difference between neighbours in V. V(empty) stays 0.

    `blocks` are those of the load before and after the slot. `imagine` plays the slot on that `channel`.
    """
    tables, states, (block, later) = own.tables, own.states, blocks
    start = block_start(states, user, block)
    _average_over_arrivals(own, params, user, block_start(states, user, later))
    _average_over_ageing(own, params, user)
    step = step_size(tables.sweeps[user, block])
    # With stages or waits, a difference depends on distant ones, and unequal steps can diverge.
    is_plain = not states.shape.fixed_size[user] and states.shape.waits[user] == 1
    is_weighted = is_plain and tables.price.slots[0] >= _WARM_UP_SLOTS
    tables.sweeps[user, block] += 1
    for wait in range(states.shape.waits[user]):
        last_error_s, change_s = 0.0, 0.0
        for work in range(states.row[user]):
            place, queued = wait * states.row[user] + work, packets_in(states, user, work)
            entry, distance = start + place, (queued - real_queue) * is_weighted
            paid, packets, held = imagine(own, params, channel, user, entry, work / states.shape.stages[user])
            next_value, savings_s = _outlook(
                own, Spot(user, wait, work, 0, 0.0), packets, packets / max(held, 1)
            )
            move_savings(tables, entry, 0, savings_s, step * _relevance(distance), packets > 0)
            cost_s = params.holding_cost_s[user] * queued + tables.price.value[0] * paid
            error_s = cost_s + next_value - tables.value[entry]
            if work:
                change_s += step * _relevance(distance - (distance > 0)) * (error_s - last_error_s)
            tables.value[entry] += change_s
            tables.after_service[entry] += step * (own.after_service[place] - tables.after_service[entry])
            last_error_s = error_s


@inline
def _relevance(distance: int) -> float:
    return max(_RELEVANCE_PER_PACKET ** abs(distance), _LEAST_RELEVANCE)


@inline
def _imagine(
    own: Policy, params: Params, gains: Any, user: int, entry: int, work_packets: float
) -> tuple[float, float, int]:
    """In this slot, from that state: what the user would pay, in power; its service; its subbands."""
    bid_level = level_for(own.tables, own.tables.saving_s[BID, entry, 0], own.packets_per_nat[user])
    level = level_for(own.tables, own.tables.saving_s[POWER, entry, 0], own.packets_per_nat[user])
    paid, nats, held = 0.0, 0.0, 0
    for n in range(own.top_bidder.size if bid_level > 0 else 0):
        power, rate = water_fill(params.link, bid_level, gains[n])
        rival_bid = own.rival_bids[1 if own.top_bidder[n] == user else 0, n]
        if bid_level * rate - power > rival_bid:
            power, rate = water_fill(params.link, level, gains[n])
            paid, nats, held = paid + power + rival_bid, nats + rate, held + 1
    return paid, own.packets_per_nat[user] * nats, held


@inline
def _outlook(
    own: Policy, spot: Spot, packets: float, per_subband: float
) -> tuple[float, tuple[float, float]]:
    """E[U] after that service, and the two savings."""
    states, table = own.states, own.after_service
    value, margin_s, curvature_s = after_service(states, table, spot, packets, own.departures)
    if not states.shape.fixed_size[spot.user]:
        return value, (margin_s, mean_saving_s(margin_s, curvature_s, per_subband))
    # Only a whole packet saves much, so U is ragged. A state whose next stage saves nothing would fall
    # silent, and then silence the one above it. So the margin is the steepest way down from here.
    stages = states.shape.stages[spot.user]
    served = int(min(packets * stages, spot.work))
    here = read_at(states, table, spot, served)
    for more in range(2, min(spot.work - served, MOST_STAGES) + 1):
        margin_s = max(margin_s, (here - read_at(states, table, spot, served + more)) * stages / more)
    if per_subband == 0:
        return value, (margin_s, margin_s)
    without_last = after_service(states, table, spot, max(packets - per_subband, 0.0), own.departures)[0]
    return value, (margin_s, max((without_last - value) / per_subband, margin_s))
