"""`fast-vi` on one table over all the queues together."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.params import Params
from ofdma_agents.core.price import learn_price
from ofdma_agents.learners.base import subtract_first
from ofdma_agents.learners.fast_vi.agent import FastVI
from ofdma_agents.learners.fast_vi.tables import (
    BID,
    POWER,
    Tables,
    allocate_by_two_levels,
    count_arrivals,
    level_for,
    mean_over_arrivals,
    mean_saving_s,
    move_savings,
    step_size,
)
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
from ofdma_agents.mdp.user_states import Shape, new_shape
from ofdma_env import Scenario, UsageError
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.primitives import shaped
from ofdma_env.phy.links import rate_nats
from ofdma_env.phy.water_filling import Allocation, View, new_allocation

MAX_JOINT_STATES = 3_000  # each slot sweeps them all


class Policy(NamedTuple):
    tables: Tables
    memory_slots: int
    power_scale: float
    packets_per_nat: np.ndarray  # (users,)
    strides: np.ndarray  # (users,)
    power_levels: np.ndarray  # (cells, users) scratch, as are the rest
    after_service: np.ndarray  # (states,) U
    departures: Departures
    allocation: Allocation
    per_subband: np.ndarray  # (users,) mean departures on each subband held


@inline
def decide(policy: Policy, params: Params, view: View, allocation: Allocation) -> None:
    tables, (cells, users) = policy.tables, view.qsi.shape
    for cell in range(cells):
        state = state_index(policy.strides, view.qsi[cell])
        for k in range(users):
            per_nat = policy.power_scale * policy.packets_per_nat[k]
            allocation.level[cell, k] = level_for(tables, tables.saving_s[BID, state, k], per_nat)
            policy.power_levels[cell, k] = level_for(tables, tables.saving_s[POWER, state, k], per_nat)
    allocate_by_two_levels(params.link, view, allocation, policy.power_levels)


@inline
def observe(policy: Policy, params: Params, transition: Transition) -> None:
    count_arrivals(policy.tables, transition.arrived, policy.memory_slots)
    _average_over_arrivals(policy, params)
    _sweep(policy, params, transition, step_size(policy.tables.price.slots[0]))
    learn_price(policy.tables.price, transition.allocation)


@inline
def _average_over_arrivals(policy: Policy, params: Params) -> None:
    """U from V, one user's arrivals at a time. Entries read only those above them, so it works in place."""
    tables, after_service = policy.tables, policy.after_service
    users, lengths = tables.arrival_pmf.shape
    for entry in range(after_service.size):
        after_service[entry] = tables.value[entry]
    for k in range(users):
        stride, drop_s = policy.strides[k], params.drop_cost_s[k]
        for entry in range(after_service.size):
            room = lengths - 1 - entry // stride % lengths
            after_service[entry] = mean_over_arrivals(tables, k, after_service, entry, stride, room, drop_s)


@inline
def _sweep(policy: Policy, params: Params, transition: Transition, step: float) -> None:
    """A step toward the Bellman equation (11) in every joint state."""
    tables, departures, trial = policy.tables, policy.departures, policy.allocation
    users, lengths = tables.arrival_pmf.shape
    seen = transition.seen
    imagined = View(seen.csi, seen.log_csi, shaped(departures.queued[:users], (1, users)), seen.wait_slots)
    for state in range(tables.value.size):
        for k in range(users):
            departures.queued[k] = state // policy.strides[k] % lengths
        decide(policy, params, imagined, trial)
        cost_s, next_value = 0.0, 0.0
        for k in range(users):
            packets, held = 0.0, 0
            for n in range(trial.power.shape[1]):
                if trial.user[0, n] == k and trial.power[0, n] > 0:
                    nats = rate_nats(params.link, trial.power[0, n] * seen.csi[0, k, n])
                    packets += policy.packets_per_nat[k] * nats
                    cost_s += tables.price.value[0] * trial.power[0, n]
                    held += 1
            cost_s += params.holding_cost_s[k] * departures.queued[k]
            set_mean_departures(departures, k, packets)
            policy.per_subband[k] = packets / max(held, 1)
        for k in range(users):  # each call returns the same E[U]
            next_value = _learn_savings(policy, state, k, step)
        tables.value[state] += step * (cost_s + next_value - tables.value[state])
    subtract_first(tables.value)


@inline
def _learn_savings(policy: Policy, state: int, user: int, step: float) -> float:
    """Move one user's savings toward those under the imagined action. Returns E[U]."""
    departures, per_subband = policy.departures, policy.per_subband[user]
    clear_conditional(departures)
    value, margin_s, curvature_s = value_and_slopes(departures, policy.after_service, state, user)
    savings_s = margin_s, mean_saving_s(margin_s, curvature_s, per_subband)
    move_savings(policy.tables, state, user, savings_s, step, per_subband > 0)
    return value


class JointFastVI(FastVI):
    _builtin_name = "fast-vi"
    _is_joint = True
    _decide = decide
    _observe = observe

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        """Tables keep the kind that they were learned in, whatever the scenario."""
        if "is_joint" in saved:
            return bool(saved["is_joint"])
        if (table := options.get("table", "auto")) != "auto":
            return table == "joint"
        fits = scenario.users <= MAX_USERS and count_states(scenario) <= MAX_JOINT_STATES
        return fits and not (options.get("packet_detail", True) and scenario.has_deadlines)

    def _check(self, options: dict[str, Any]) -> None:
        if self.scenario.users > MAX_USERS:
            raise UsageError(f"table='joint' takes at most {MAX_USERS} users. Use table='per-user'.")
        check_states(self.scenario, MAX_JOINT_STATES, "fast-vi's joint table", "table='per-user'")
        # Their off values are what a joint table does, and agents of format 1 have them.
        parts = options.get("load_bins", 1) != 1, options.get("packet_detail"), options.get("refine")
        if any(parts) or self.settings.table == "per-user":
            raise UsageError(
                "load_bins, packet_detail and refine are parts of per-user tables. Add table='per-user'."
            )

    def _largest_shape(self) -> Shape:
        return new_shape(self.scenario, has_detail=False)._replace(loads=np.array([1]))

    def _first_tables(self, increments_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        queued = queue_lengths(self.scenario.users, self.scenario.buffer)
        return queued @ increments_s, (queued > 0) * increments_s, len(queued)

    @property
    def potential(self) -> np.ndarray:
        return self.tables.value.reshape([self.scenario.buffer + 1] * self.scenario.users).copy()

    def _policy(self, cells: int) -> Policy:
        scenario, strides = self.scenario, state_strides(self.scenario.users, self.scenario.buffer)
        return Policy(
            self.tables,
            self.settings.memory_slots,
            self.power_scale,
            self._packets_per_nat,
            strides,
            power_levels=np.zeros((cells, scenario.users)),
            after_service=np.zeros_like(self.tables.value),
            departures=new_departures(strides, scenario.buffer),
            allocation=new_allocation(1, scenario.users, scenario.subbands),
            per_subband=np.zeros(scenario.users),
        )
