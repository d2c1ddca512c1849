"""fast-vi, our learner: online value iteration in which every slot updates every queue state.

Neither the channel nor the arrivals depend on the queues. So what one slot showed is a fair sample for
every state, and not only for the one that was visited. This is known as virtual experience.

    V(Q)    the potential at the start of a slot, as in `online_vi`
    U(Q)    the potential after service and before arrivals: the value of a post-decision state
    A       the arrivals in a slot, whose distribution is counted
    D       the departures, min(Q, Poisson(μ)) for a service of μ mean packets
    s       what one more packet's worth of service saves, −dE[U(Q − D)]/dμ; it takes the place of ΔV
    γ       the price of power, from `learn_price`

To act, each user gets the water level s·(τ/N̄) / γ. Each departure saves less than the one before, so
there are two s, and two levels. The last bit's saving sets the power, and the mean saving over the last
subband's bits sets the bid for a subband. To learn, after each slot:

    1.  Count A, and compute U(Q) = E[V(Q + A) + the cost of the packets that overflow].
    2.  In every state Q, imagine acting on this slot's channel, at a cost g, and move
            V(Q) ← V(Q) + ε·(g + E[U(Q − D)] − V(Q))
    3.  Move that state's s toward its slope under the imagined action, by the same step ε.

Up to three users and 3,000 states, the table is joint. Otherwise each user has its own, in which a
subband costs what the best rival really bid for it.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.price import Price, learn_price, new_price
from ofdma_agents.learners.base import PotentialLearner, check_entries, subtract_first
from ofdma_agents.mdp.departures import (
    MAX_USERS,
    Departures,
    clear_conditional,
    new_departures,
    set_mean_departures,
    value_and_slopes,
)
from ofdma_agents.mdp.joint_states import (
    check_states,
    count_states,
    queue_lengths,
    state_index,
    state_strides,
)
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import (
    IDLE,
    Allocation,
    Params,
    View,
    Whole,
    allocate_by_levels,
    inline,
    new_allocation,
    rate_nats,
    shaped,
    water_fill,
)

MAX_JOINT_STATES = 3_000  # each slot sweeps them all
# Past this many entries a slot's sweep is slow, so the default training is shorter.
_MOST_ENTRIES_FOR_LONG_TRAINING, _SHORT_TRAINING_SLOTS = 1_000, 20_000

# ε starts large, to forget the first guess, and has halved after `_STEP_DELAY_SLOTS`.
_FIRST_STEP, _STEP_DELAY_SLOTS = 0.5, 2_000
_LEAST_STEP = _LEAST_PRICE_STEP = 0.02  # neither step falls to 0, so that a changing cell is followed

POWER, BID = 0, 1  # the two savings
_MOST_DECAY = 4.0  # e-folds between the two; a ratio of two noisy slopes needs a bound
_UNSERVED_WEIGHT = 0.1  # a slot without service says little of the best level, but lets a silent user recover


class Tables(NamedTuple):
    """All that is learned. Entries are joint states, or else one user's queue lengths after another's."""

    value: np.ndarray  # (entries,) V
    saving_s: np.ndarray  # (2, entries, users or 1) what a departure saves, for POWER and for BID
    arrival_pmf: np.ndarray  # (users, buffer + 1) as observed; the last entry means that many or more
    overflow: np.ndarray  # (users,) mean arrivals beyond a whole buffer
    most_arrivals: np.ndarray  # (users,) the last entry of `arrival_pmf` in use
    price: Price  # its count of slots is also the learner's clock


class Scratch(NamedTuple):
    after_service: np.ndarray  # (entries,) U
    departures: Departures
    allocation: Allocation
    rival_bids: np.ndarray  # (2, subbands) the two highest real bids
    top_bidder: np.ndarray  # (subbands,)
    per_subband: np.ndarray  # (users,) mean departures on each subband held


class Policy(NamedTuple):
    tables: Tables
    scratch: Scratch
    is_joint: bool
    strides: np.ndarray  # (users,)
    packets_per_nat: np.ndarray  # (users,)
    memory_slots: int
    power_scale: float


# Acting


@inline
def _level(policy: Policy, kind: int, entry: int, user: int) -> float:
    saving_s = policy.tables.saving_s[kind, entry, user if policy.is_joint else 0]
    return (
        policy.power_scale * policy.packets_per_nat[user] * max(saving_s, 0.0) / policy.tables.price.value[0]
    )


@inline
def _entry(policy: Policy, qsi: np.ndarray, user: int) -> int:
    if policy.is_joint:
        return state_index(policy.strides, qsi)
    return user * policy.tables.arrival_pmf.shape[1] + qsi[user]


@inline
def _decide(policy: Policy, params: Params, view: View, allocation: Allocation) -> None:
    """The levels for bids share out the subbands, and each winner then fills to its level for power."""
    cells, users, subbands = view.csi.shape
    for cell in range(cells):
        for k in range(users):
            allocation.level[cell, k] = _level(policy, BID, _entry(policy, view.qsi[cell], k), k)
    allocate_by_levels(params.link, view, allocation)
    for cell in range(cells):
        for n in range(subbands):
            k = allocation.user[cell, n]
            if k != IDLE:
                level = _level(policy, POWER, _entry(policy, view.qsi[cell], k), k)
                allocation.power[cell, n] = water_fill(params.link, level, view.csi[cell, k, n])[0]


# Learning


@inline
def _observe(policy: Policy, params: Params, transition: Transition) -> None:
    step_size = max(_FIRST_STEP / (1 + policy.tables.price.slots[0] / _STEP_DELAY_SLOTS), _LEAST_STEP)
    _count_arrivals(policy, transition.arrived)
    _average_over_arrivals(policy, params)
    if policy.is_joint:
        _sweep_joint(policy, params, transition, step_size)
    else:
        _sweep_per_user(policy, params, transition, step_size)
    learn_price(policy.tables.price, transition.allocation)


# 1. From V to U


@inline
def _count_arrivals(policy: Policy, arrived: np.ndarray) -> None:
    tables = policy.tables
    weight = 1 / min(tables.price.slots[0] + 1, policy.memory_slots)
    for k in range(arrived.size):
        count = min(arrived[k], tables.arrival_pmf.shape[1] - 1)
        tables.most_arrivals[k] = max(tables.most_arrivals[k], count)
        for other in range(tables.most_arrivals[k] + 1):
            tables.arrival_pmf[k, other] += weight * ((other == count) - tables.arrival_pmf[k, other])
        tables.overflow[k] += weight * (arrived[k] - count - tables.overflow[k])


@inline
def _average_over_arrivals(policy: Policy, params: Params) -> None:
    """U from V, one user's arrivals at a time. Entries read only those above them, so it works in place."""
    tables, after_service = policy.tables, policy.scratch.after_service
    users, lengths = tables.arrival_pmf.shape
    for entry in range(after_service.size):
        after_service[entry] = tables.value[entry]
    for k in range(users):
        stride = policy.strides[k]
        for entry in range(after_service.size) if policy.is_joint else range(k * lengths, (k + 1) * lengths):
            room = lengths - 1 - entry // stride % lengths
            total = params.drop_cost_s[k] * tables.overflow[k]
            for count in range(tables.most_arrivals[k] + 1):
                dropped_s = params.drop_cost_s[k] * max(count - room, 0)
                total += tables.arrival_pmf[k, count] * (
                    after_service[entry + stride * min(count, room)] + dropped_s
                )
            after_service[entry] = total


# 2. From U to V


@inline
def _sweep_joint(policy: Policy, params: Params, transition: Transition, step_size: float) -> None:
    """A step toward the Bellman equation (11) in every joint state."""
    tables, departures, trial = policy.tables, policy.scratch.departures, policy.scratch.allocation
    users, lengths = tables.arrival_pmf.shape
    imagined = View(
        transition.seen.csi,
        transition.seen.log_csi,
        shaped(departures.queued[:users], (1, users)),
        transition.seen.wait_slots,
    )
    for state in range(tables.value.size):
        for k in range(users):
            departures.queued[k] = state // policy.strides[k] % lengths
        _decide(policy, params, imagined, trial)
        cost_s, next_value = 0.0, 0.0
        for k in range(users):
            packets, held = 0.0, 0
            for n in range(trial.power.shape[1]):
                if trial.user[0, n] == k and trial.power[0, n] > 0:
                    packets += policy.packets_per_nat[k] * rate_nats(
                        params.link, trial.power[0, n] * transition.seen.csi[0, k, n]
                    )
                    cost_s += tables.price.value[0] * trial.power[0, n]
                    held += 1
            cost_s += params.holding_cost_s[k] * departures.queued[k]
            set_mean_departures(departures, k, packets)
            policy.scratch.per_subband[k] = packets / max(held, 1)
        for k in range(users):  # each call returns the same E[U]
            next_value = _learn_savings(policy, state, k, policy.scratch.per_subband[k], step_size)
        tables.value[state] += step_size * (cost_s + next_value - tables.value[state])
    subtract_first(tables.value)


@inline
def _sweep_per_user(policy: Policy, params: Params, transition: Transition, step_size: float) -> None:
    """The same for each user alone, which pays for a subband what its best real rival bid for it."""
    tables, scratch = policy.tables, policy.scratch
    users, lengths = tables.arrival_pmf.shape
    _rank_real_bids(policy, params, transition)
    for k in range(users):
        for queued in range(lengths):
            entry = k * lengths + queued
            bid_level, level = _level(policy, BID, entry, k), _level(policy, POWER, entry, k)
            paid, packets, held = 0.0, 0.0, 0
            for n in range(scratch.top_bidder.size):
                power, rate = water_fill(params.link, bid_level, transition.seen.csi[0, k, n])
                rival_bid = scratch.rival_bids[1 if scratch.top_bidder[n] == k else 0, n]
                if bid_level * rate - power > rival_bid:
                    power, rate = water_fill(params.link, level, transition.seen.csi[0, k, n])
                    paid, packets, held = (
                        paid + power + rival_bid,
                        packets + policy.packets_per_nat[k] * rate,
                        held + 1,
                    )
            scratch.departures.queued[0] = queued
            set_mean_departures(scratch.departures, 0, packets)
            cost_s = params.holding_cost_s[k] * queued + tables.price.value[0] * paid
            next_value = _learn_savings(policy, entry, 0, packets / max(held, 1), step_size)
            tables.value[entry] += step_size * (cost_s + next_value - tables.value[entry])
        subtract_first(tables.value[k * lengths : (k + 1) * lengths])


@inline
def _rank_real_bids(policy: Policy, params: Params, transition: Transition) -> None:
    scratch = policy.scratch
    for n in range(scratch.top_bidder.size):
        first, second, scratch.top_bidder[n] = 0.0, 0.0, IDLE
        for k in range(transition.qsi.size):
            level = transition.allocation.level[0, k]
            power, rate = water_fill(params.link, level, transition.seen.csi[0, k, n])
            bid = level * rate - power
            if bid > first:
                scratch.top_bidder[n] = k
            first, second = max(first, bid), max(second, min(first, bid))
        scratch.rival_bids[0, n], scratch.rival_bids[1, n] = first, second


# 3. The savings


@inline
def _learn_savings(policy: Policy, entry: int, place: int, per_subband: float, step_size: float) -> float:
    """Move one user's savings toward those under `scratch.departures`. Returns E[U].

    `place` is the user's place in the table: its number if joint, else 0. `per_subband` is its mean
    departures on each subband that it holds.
    """
    departures, saving_s = policy.scratch.departures, policy.tables.saving_s
    clear_conditional(departures)
    value, margin_s, curvature_s = value_and_slopes(departures, policy.scratch.after_service, entry, place)
    # With one packet queued, the marginal saving is exactly e^−μ times a constant. Taking that shape
    # everywhere, its slope and curvature give its mean over the last subband's departures.
    decay = (
        min(max(-curvature_s / margin_s * per_subband, -_MOST_DECAY), _MOST_DECAY) if margin_s > 0 else 0.0
    )
    mean_s = margin_s * (math.expm1(decay) / decay if decay else 1.0)
    weight = step_size * (1.0 if per_subband > 0 else _UNSERVED_WEIGHT)
    saving_s[POWER, entry, place] += weight * (margin_s - saving_s[POWER, entry, place])
    saving_s[BID, entry, place] += weight * (mean_s - saving_s[BID, entry, place])
    return value


class FastVI(PotentialLearner):
    """`fast-vi`: learns every queue state from every slot.

    It knows the cost, the link and the mean packet sizes, and learns the arrivals, the fading and the
    price of power. No step size decays to 0, so it follows a cell that changes.

    Options:
        table: "joint", "per-user", or "auto" for a joint one up to three users and 3,000 states.
        memory_slots: For how many slots it remembers arrivals (30,000).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("fast-vi", "two-users")
        >>> agent.learn(1_000, seed=0)
        >>> bool(agent.potential[0, 0] == 0 < agent.potential[5, 5])
        True
    """

    class Options(AgentOptions):
        table: Literal["auto", "joint", "per-user"] = "auto"
        memory_slots: Annotated[Whole, Field(ge=1)] = 30_000

    default_train_slots = 100_000
    _builtin_name = "fast-vi"
    _decide = _decide
    _observe = _observe

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        users, lengths = scenario.users, scenario.buffer + 1
        fits = users <= MAX_USERS and count_states(scenario) <= MAX_JOINT_STATES
        self._is_joint = fits if self.settings.table == "auto" else self.settings.table == "joint"
        if self._is_joint and users > MAX_USERS:
            raise UsageError(f"table='joint' takes at most {MAX_USERS} users. Use table='per-user'.")
        if self._is_joint:
            check_states(scenario, MAX_JOINT_STATES, "fast-vi's joint table", "table='per-user'")
        check_entries(scenario, "fast-vi")

        # Start as water-filling at the budget's share, with power worth about a packet in each queue.
        first_price = float(scenario.holding_cost_s.sum() or 1) / scenario.power_budget
        increments_s = scenario.power_share * first_price / self._packets_per_nat
        if self._is_joint:
            queued = queue_lengths(users, scenario.buffer)
            value, saving_s = queued @ increments_s, (queued > 0) * increments_s
        else:
            value = np.outer(increments_s, np.arange(lengths)).reshape(-1)
            saving_s = np.outer(increments_s, np.arange(lengths) > 0).reshape(-1, 1)
        arrivals = np.zeros((users, lengths)), np.zeros(users), np.zeros(users, np.int64)
        price = new_price(first_price, scenario.power_budget, _LEAST_PRICE_STEP)
        if value.size > _MOST_ENTRIES_FOR_LONG_TRAINING:
            self.default_train_slots = _SHORT_TRAINING_SLOTS
        self.tables = Tables(value, np.array([saving_s] * 2), *arrivals, price)

    @property
    def potential(self) -> np.ndarray:
        users, lengths = self.tables.arrival_pmf.shape
        return self.tables.value.reshape([lengths] * users if self._is_joint else [users, lengths]).copy()

    @property
    def periods(self) -> float:
        return float(self.trained_slots)

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        super()._restore(arrays)
        if not ((self.tables.most_arrivals >= 0) & (self.tables.most_arrivals <= self.scenario.buffer)).all():
            raise ValueError("most_arrivals is outside the buffer")  # a kernel indexes with it

    def _policy(self, cells: int) -> Policy:
        users, subbands, buffer = self.scenario.users, self.scenario.subbands, self.scenario.buffer
        strides = state_strides(users, buffer) if self._is_joint else np.ones(users, np.int64)
        scratch = Scratch(
            np.zeros_like(self.tables.value),
            new_departures(strides if self._is_joint else strides[:1], buffer),
            new_allocation(1, users, subbands),
            np.zeros((2, subbands)),
            np.zeros(subbands, np.int64),
            np.zeros(users),
        )
        memory_slots = self.settings.memory_slots
        return Policy(
            self.tables,
            scratch,
            self._is_joint,
            strides,
            self._packets_per_nat,
            memory_slots,
            self.power_scale,
        )
