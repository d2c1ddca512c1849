"""Algorithm 1 of Lau and Cui (2010): online value iteration over the joint queue state.

    Q       the users' queue lengths, numbered as one state; state 0, all empty, is the reference
    g       a slot's cost (8): Σ weight·Q / arrival rate + γ·power, and any penalty for drops
    γ       the price of power, from `learn_price`
    V(Q)    the potential: the relative value function of this average-cost problem, in seconds
    ΔV      how much V falls if one user's queue is a packet shorter
    θ       the mean cost of a slot
    τ/N̄     the slot's length over the mean packet size; here times a subband's width / ln 2
    ε, δ_v  the step size, and the tolerance for stopping

Time is cut into regenerative periods, each of which lasts until every state has been seen.

    Step 1  Choose a first V.
    Step 2  In each state, add up g as S_g, V(next state) as S_V, and the visits as l       (13)
            When the period ends, with D = (S_g + S_V) / l − V:   V ← V + ε·(D − D(0))      (14)
            D − D(0) is the paper's Y, and D(0) its estimate of θ.
    Step 3  Give each user the water level ΔV·(τ/N̄) / γ, which decides subbands and powers  (15), (21), (22)
    Step 4  Stop learning when a period hardly moves V.

Algorithm 2 runs the same steps on a table for each user, so each function here takes a `table`.

What is not in the paper: every line that reads `safeguards`, and the first V, which that module explains;
`subtract_first`, which holds V(0) at 0 under them; and `power_scale`, which calibration sets after training.

Arrays of the simulator have a first axis over a batch of cells. Learning runs in one cell, number 0.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.params import Params
from ofdma_agents.core.price import Price, learn_price, new_price
from ofdma_agents.learners.base import PotentialLearner, subtract_first
from ofdma_agents.learners.safeguards import (
    SafeguardOptions,
    Safeguards,
    build_safeguards,
    typical_increments_s,
)
from ofdma_agents.mdp.joint_states import check_states, queue_lengths, state_index, state_strides
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import default_power_price, power_price
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.support.settings import NonNegative, Number, Positive

MAX_STATES = 200_000  # past this, a period that sees most states takes longer than anyone trains
_MEAN_COST_SLOTS = 5_000  # the running mean cost's memory at a step of 1: a few capped periods


# Step 1: initialisation. `OnlineVI.__init__`, at the end of the file, fills these in.


class Potentials(NamedTuple):
    """V, and the current period's sums. The first four have shape (tables, states), the rest (tables,)."""

    value: np.ndarray  # V
    cost_sum: np.ndarray  # S_g
    next_value_sum: np.ndarray  # S_V
    visits: np.ndarray  # l
    visited: np.ndarray  # how many states this period has seen
    slots: np.ndarray  # its length so far
    periods: np.ndarray  # how many are complete
    mean_cost_s: np.ndarray  # θ
    stopped: np.ndarray  # whether the last one moved V by less than the tolerance


def _new_potentials(value: np.ndarray) -> Potentials:
    visited, slots, periods = (np.zeros(len(value), np.int64) for _ in range(3))
    sums = np.zeros_like(value), np.zeros_like(value), np.zeros(value.shape, np.int64)
    return Potentials(value, *sums, visited, slots, periods, np.zeros(len(value)), np.zeros(len(value), bool))


class Tables(NamedTuple):
    """All that is learned, and saved."""

    potentials: Potentials
    price: Price


class Policy(NamedTuple):
    potentials: Potentials
    price: Price
    safeguards: Safeguards
    step_delay: float
    step_exponent: float
    tolerance_s: float  # δ_v
    learns_price: bool
    packets_per_nat: np.ndarray  # (users,) τ/N̄
    strides: np.ndarray  # (users,) of the joint table
    power_scale: float


# Step 2: online potential estimation


@inline
def record_visit(policy: Policy, table: int, state: int, cost_s: float, next_state: int) -> None:
    """Equation (13), and the end of the period once every state has been visited."""
    potentials = policy.potentials
    potentials.cost_sum[table, state] += cost_s
    potentials.next_value_sum[table, state] += potentials.value[table, next_state]
    potentials.visited[table] += potentials.visits[table, state] == 0
    potentials.visits[table, state] += 1
    potentials.slots[table] += 1
    is_complete = potentials.visited[table] == potentials.value.shape[1]
    if is_complete or potentials.slots[table] >= policy.safeguards.period_cap_slots:
        _end_period(policy, table, is_complete)


@inline
def _end_period(policy: Policy, table: int, is_complete: bool) -> None:
    """Equation (14), with a step ε that meets (16). The sums then start again from 0."""
    potentials, value = policy.potentials, policy.potentials.value[table]
    step = (1 + potentials.periods[table] / policy.step_delay) ** -policy.step_exponent
    if policy.safeguards.least_visits == 1 and potentials.visits[table, 0]:  # that safeguard is off
        reference_s = _mean_difference_s(potentials, table, 0)  # D(0), as printed
    else:
        reference_s = _running_mean_cost_s(potentials, table, step)
    squared_change = 0.0
    for state in range(value.size):
        if potentials.visits[table, state]:
            # A mean over a few visits is biased, since where a visit leads decides how many follow.
            trust = min(potentials.visits[table, state] / policy.safeguards.least_visits, 1.0)
            change = step * trust * (_mean_difference_s(potentials, table, state) - reference_s)
            value[state] += change
            squared_change += change**2
        potentials.cost_sum[table, state] = potentials.next_value_sum[table, state] = 0
        potentials.visits[table, state] = 0
    subtract_first(value)
    # For Step 4. A capped period that saw few states says nothing of the others.
    potentials.stopped[table] = is_complete and math.sqrt(squared_change) < policy.tolerance_s
    potentials.periods[table] += 1
    potentials.visited[table] = potentials.slots[table] = 0


@inline
def _mean_difference_s(potentials: Potentials, table: int, state: int) -> float:
    """D: the period's estimate of T(V) − V in one state, for the Bellman operator T of (12)."""
    total = potentials.cost_sum[table, state] + potentials.next_value_sum[table, state]
    return total / potentials.visits[table, state] - potentials.value[table, state]


@inline
def _running_mean_cost_s(potentials: Potentials, table: int, step: float) -> float:
    """The mean cost θ of earlier periods, which stands in for D(0) by default.

    A period's own estimate moves with the states that it visited, and would flatten V.
    """
    total = 0.0
    for state in range(potentials.value.shape[1]):
        if potentials.visits[table, state]:
            total += potentials.visits[table, state] * _mean_difference_s(potentials, table, state)
    latest_s = total / potentials.slots[table]
    earlier_s = potentials.mean_cost_s[table] if potentials.periods[table] else latest_s
    weight = min(step * potentials.slots[table] / _MEAN_COST_SLOTS, 1.0)
    potentials.mean_cost_s[table] = earlier_s + weight * (latest_s - earlier_s)
    return earlier_s


# Step 3: online policy improvement


@inline
def water_level(policy: Policy, user: int, increment_s: float) -> float:
    """The level in (21) for a non-empty queue whose ΔV is `increment_s`."""
    increment_s = min(increment_s, policy.safeguards.most_increment_s[user])
    level = policy.packets_per_nat[user] * increment_s / policy.price.value[0]
    return policy.power_scale * max(level, policy.safeguards.least_level[user])


@inline
def _decide(policy: Policy, params: Params, view: View, allocation: Allocation) -> None:
    """Equation (15): the greedy action for V, in the closed form of Lemma 2."""
    value = policy.potentials.value[0]
    for cell in range(view.qsi.shape[0]):
        state = state_index(policy.strides, view.qsi[cell])
        for k in range(policy.strides.size):
            is_queued = view.qsi[cell, k] > 0
            increment_s = value[state] - value[state - policy.strides[k] * is_queued]
            allocation.level[cell, k] = water_level(policy, k, increment_s) * is_queued


# Step 4: termination


@inline
def has_stopped(potentials: Potentials) -> bool:
    """Whether the last period of every table moved its V by less than δ_v."""
    return bool(potentials.stopped.all())


# Each slot runs `_decide`, the simulator, and then `_observe`.


@inline
def _observe(policy: Policy, params: Params, transition: Transition) -> None:
    if not has_stopped(policy.potentials):
        cost_s = 0.0
        for n in range(transition.allocation.power.shape[1]):
            cost_s += policy.price.value[0] * transition.allocation.power[0, n]
        for k in range(transition.qsi.size):
            cost_s += (
                params.holding_cost_s[k] * transition.qsi[k] + params.drop_cost_s[k] * transition.dropped[k]
            )
        state = state_index(policy.strides, transition.qsi)
        next_state = state_index(policy.strides, transition.next_qsi)
        record_visit(policy, 0, state, cost_s, next_state)
    if policy.learns_price:
        learn_price(policy.price, transition.allocation)


class OnlineVI(PotentialLearner):
    """`online-vi`: the paper's Algorithm 1, on a table of (buffer + 1)^users joint states.

    Options:
        step_delay, step_exponent: The step ε is (1 + periods / step_delay)^−step_exponent (100, 0.6).
        tolerance_s: Learning stops when a period moves V by less than this (1e-6).
        learn_price: Whether the price of power γ is learned, or is the scenario's `power_price` (True).
        floor: A queue with packets gets at least the water level that spends this share of the budget (0.2).
        ceiling: The policy cuts a difference ΔV between potentials at this many times the typical one;
            False for no cut (30).
        period_cap: The most slots in a period, "auto", or False ("auto").
        least_visits: A state with fewer visits in a period takes a shorter step (100).
        warm_start: Whether V starts as that of plain water-filling, or at 0 (True).

    The last five are our safeguards. For the algorithm as the paper prints it, set them to 0, False, False,
    1 and False.

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("online-vi", "two-users")
        >>> agent.learn(10_000, seed=0)
        >>> agent.potential.shape
        (11, 11)
    """

    class Options(SafeguardOptions):
        step_delay: Positive = 100.0
        step_exponent: Annotated[Number, Field(gt=0.5, le=1)] = 0.6
        tolerance_s: NonNegative = 1e-6
        learn_price: bool = True

    default_train_slots = 30_000_000
    _builtin_name = "online-vi"
    _uses_auction = True
    _decide = _decide
    _observe = _observe

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        if scenario.is_nr:
            raise UsageError(
                "The paper's learners need a slot's service to show in the next queue. On the 5G link a "
                "block can fail and come again slots later, and their state has no place for it. Use fast-vi."
            )
        super().__init__(scenario, **options)
        value, self._strides = self._linear_table(typical_increments_s(scenario) * self.settings.warm_start)
        first_price = default_power_price(scenario) if self.settings.learn_price else power_price(scenario)
        if first_price == 0:
            raise UsageError("learn_price=false needs a power_price above 0.")
        self._safeguards = build_safeguards(scenario, self.settings, states=value.shape[1])
        self.tables = Tables(_new_potentials(value), new_price(first_price, scenario.power_budget))

    def _linear_table(self, increments_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V = Σ increment·Q, shape (tables, states), and the strides that number the states."""
        check_states(self.scenario, MAX_STATES, "online-vi", "decomposed-vi or fast-vi")
        users, buffer = self.scenario.users, self.scenario.buffer
        return (queue_lengths(users, buffer) @ increments_s)[None], state_strides(users, buffer)

    def _policy(self, cells: int) -> Policy:
        settings = self.settings
        return Policy(
            self.tables.potentials,
            self.tables.price,
            self._safeguards,
            settings.step_delay,
            settings.step_exponent,
            settings.tolerance_s,
            settings.learn_price,
            self._packets_per_nat,
            self._strides,
            self.power_scale,
        )

    @property
    def potential(self) -> np.ndarray:
        return self.tables.potentials.value.reshape([self.scenario.buffer + 1] * self.scenario.users).copy()

    @property
    def periods(self) -> float:
        return float(self.tables.potentials.periods.mean())

    @property
    def converged(self) -> bool:
        """Whether the stopping rule has fired."""
        return has_stopped(self.tables.potentials)
