"""fast-vi: online value iteration on post-decision states, with virtual experience."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ofdma_agents.core.compiled_agent import Transition
from ofdma_agents.core.price import learn_price, new_price
from ofdma_agents.learners import virtual
from ofdma_agents.learners.base import PotentialLearner, check_entries
from ofdma_agents.learners.virtual import Scratch, VirtualPolicy, VirtualTables
from ofdma_agents.mdp.departures import MAX_USERS, new_outlook
from ofdma_agents.mdp.joint_states import check_states, count_states, queue_lengths, state_strides
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Rules, Settings, Whole, inline, new_allocation

MAX_JOINT_STATES = 3_000
_MOST_ENTRIES_FOR_LONG_TRAINING = 1_000  # each slot sweeps them all
_STEP_DELAY_SLOTS = 2_000
_LEAST_STEP = 0.02
_LEAST_PRICE_STEP = 0.02


@inline
def _observe(policy: VirtualPolicy, rules: Rules, step: Transition) -> None:
    step_size = max(0.5 / (1 + policy.tables.price.slots[0] / _STEP_DELAY_SLOTS), _LEAST_STEP)
    virtual.count_arrivals(policy, step.arrived)
    virtual.average_over_arrivals(policy, rules)
    if policy.is_joint:
        virtual.sweep_joint(policy, rules, step, step_size)
    else:
        virtual.sweep_per_user(policy, rules, step, step_size)
    learn_price(policy.tables.price, step.allocation)


class FastVI(PotentialLearner):
    """Learns every queue state from every slot.

    It knows the cost, the link and the mean packet sizes, but not the law of arrivals or fading.
    No step size decays to 0, so it follows a cell that changes.
    """

    _builtin_name = "fast-vi"

    class Options(Settings):
        table: Literal["auto", "joint", "per-user"] = "auto"
        memory_slots: Annotated[Whole, Field(ge=1)] = 30_000

    default_train_slots = 100_000
    _decide = virtual.decide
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
        self._packets_per_nat = scenario.bits_per_nat / scenario.per_user("packet_bits")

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
            self.default_train_slots = 20_000
        self.tables = VirtualTables(value, np.array([saving_s] * 2), *arrivals, price)

    @property
    def potential(self) -> np.ndarray:
        users, lengths = self.tables.arrival_law.shape
        return self.tables.value.reshape([lengths] * users if self._is_joint else [users, lengths]).copy()

    @property
    def periods(self) -> float:
        return float(self.trained_slots)

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        super()._restore(arrays)
        if not ((self.tables.most_arrivals >= 0) & (self.tables.most_arrivals <= self.scenario.buffer)).all():
            raise ValueError("most_arrivals is outside the buffer")  # a kernel indexes with it

    def _policy(self, cells: int) -> VirtualPolicy:
        users, subbands, buffer = self.scenario.users, self.scenario.subbands, self.scenario.buffer
        strides = state_strides(users, buffer) if self._is_joint else np.ones(users, np.int64)
        scratch = Scratch(
            np.zeros_like(self.tables.value),
            new_outlook(strides if self._is_joint else strides[:1], buffer),
            new_allocation(1, users, subbands),
            np.zeros((2, subbands)),
            np.zeros(subbands, np.int64),
            np.zeros(users),
        )
        memory_slots = self.settings.memory_slots
        return VirtualPolicy(
            self.tables,
            scratch,
            self._is_joint,
            strides,
            self._packets_per_nat,
            memory_slots,
            self.power_scale,
        )
