"""The env that per-user agents train in: a sub-env for each user of each cell, with that user's own cost."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from ofdma_agents.core.agent import CurvePoint
from ofdma_agents.core.drops import DROP_SLOTS, with_weaker_half
from ofdma_agents.core.price import follow_hungriest, log_rise
from ofdma_agents.deep.user_inputs import HAS_PACKETS, count_inputs, user_inputs
from ofdma_agents.rewards.priority_costs import PriorityCosts
from ofdma_agents.rewards.scale import RewardScale
from ofdma_agents.rewards.user_costs import DifferenceCosts, UserCosts
from ofdma_env import Scenario
from ofdma_env.engine import (
    LOG_SPAN,
    Batch,
    Interface,
    Ranges,
    default_power_price,
    power_price,
)
from ofdma_env.jit.streams import child_keys, key_from_seed

MOST_ACTION = 2.0  # before the shift, so that every level stays within reach
# A steady excess of 100% lowers the levels by a factor of e in this many slots. It starts quick, since the
# first price is a guess, and slows by one for every ten slots.
_FIRST_RESPONSE_SLOTS, _LAST_RESPONSE_SLOTS = 3_000, 30_000
_MOST_SHIFT = 1.5
# A packet's worth grows about as the root of the price, so a level, which is their ratio, falls as that.
_PRICE_PER_LEVEL_EXPONENT = 2
# Cells share a drawn scenario in groups, since each group costs the same calls from Python.
_MOST_GROUPS, _DRAWN_SLOTS = 8, 1000
_SPENDING_SLOTS = 2_000  # of each network: enough to tell the site that spends most from the others


def price_factor(shift: float) -> float:
    return math.exp(-_PRICE_PER_LEVEL_EXPONENT * LOG_SPAN * shift)


class Training(NamedTuple):
    by_differences: bool
    learns_price: bool
    observes_neighbours: bool


class Group:
    """Networks of one scenario, which are the rows `span` among all. A lone cell is a network of one site."""

    def __init__(
        self, scenario: Scenario, span: slice, training: Training, new_costs: Callable[[Batch], Any]
    ) -> None:
        self.batch, self.span = Batch(scenario, span.stop - span.start), span
        interface = Interface("levels", "users", True, training.observes_neighbours)
        self.observations = interface.observations(scenario).attach(self.batch)
        self.costs = new_costs(self.batch)
        # Under a hard limit the price is only the unit in which levels state what a nat is worth.
        price, needs_one = power_price(scenario), training.learns_price or scenario.power_limit != "mean"
        self.first_price = (price or default_power_price(scenario)) if needs_one else price
        self._spending, self._own_cells = np.zeros(scenario.sites), self.batch.count

    def start(self, keys: np.ndarray, weakens_half: bool) -> None:
        batch = self.batch
        scenarios = with_weaker_half(batch.scenario, batch.count) if weakens_half else batch.scenarios
        batch.keys[:], self._own_cells = keys, scenarios.count(batch.scenario) * batch.scenario.sites
        batch.reset(None, scenarios)

    def take_totals(self) -> tuple[float, float]:
        """The last slot's objective, and the hungriest site's power in budgets, summed over the networks.

        Cells that were weakened count as the others do on average.
        """
        batch, own = self.batch, self._own_cells
        reward, power = (
            one[:own].sum() * (batch.count / own) for one in (batch.outcome.reward, batch.outcome.power)
        )
        objective_s = (-reward - batch.params.power_price[0] * power) / batch.scenario.sites
        if batch.scenario.sites > 1:
            by_site = batch.outcome.power.reshape(batch.networks, -1).sum(axis=0)
            power = by_site[follow_hungriest(self._spending, by_site[:, None], _SPENDING_SLOTS)]
        return objective_s, power / batch.scenario.power_budget


class PerUserEnv(VecEnv):
    """The cells never end. `state` holds, in place, all that the env has learned.

    Power over the budget raises its price, and at once shifts all levels down to match. Waiting for
    the policy to lower them would make the two chase each other.

    With `ranges`, the groups take turns to start afresh in a drawn scenario. The agent is not told, so that
    counts as a discount of one part in `_DRAWN_SLOTS`. Without them, the cells of a deployment likewise
    start in new drops, and half of those are weakened.
    """

    outputs = 1  # of each user

    usual_actions: Callable[[np.ndarray], np.ndarray]  # the policy without its exploration; set by its owner

    def __init__(self, scenario: Scenario, ranges: Ranges, networks: int, training: Training) -> None:
        self._ranges, self._networks = ranges, networks
        self._training, self.steps_per_slot = training, scenario.sites * scenario.users
        edges = np.linspace(0, networks, (min(networks, _MOST_GROUPS) if ranges.bounds else 1) + 1, dtype=int)
        self._groups = [
            Group(scenario, slice(*ends), training, self._new_costs) for ends in pairwise(edges.tolist())
        ]
        self._totals, self._is_deployed = np.zeros(3), bool(scenario.deployment) and not ranges.bounds
        self._scale = RewardScale(self.steps_per_slot)
        self.state = {
            "level_shift": np.zeros(1),
            "priced_slots": np.zeros(1),
            "reward_sums": self._scale.sums,
        }
        self.state |= self._groups[0].costs.state
        inputs = spaces.Box(-np.inf, np.inf, (self.count_inputs(),), np.float32)
        super().__init__(
            networks * self.steps_per_slot,
            inputs,
            spaces.Box(-MOST_ACTION, MOST_ACTION, (self.outputs,), np.float32),
        )

    def count_inputs(self) -> int:
        return count_inputs(True, self._training.observes_neighbours)

    def _new_costs(self, batch: Batch) -> Any:
        scenario, training = batch.scenario, self._training
        if scenario.is_nr or (scenario.power_limit == "subband" and not training.observes_neighbours):
            return PriorityCosts(batch)
        return (
            DifferenceCosts(batch)
            if training.by_differences
            else UserCosts(batch, training.observes_neighbours)
        )

    def _inputs_from(self, rows: np.ndarray) -> np.ndarray:
        return user_inputs(rows)

    def reset(self) -> np.ndarray:
        keys, self._slot = child_keys(np.array([key_from_seed(self._seeds[0] or 0)]), self._networks)[0], 0
        for index, group in enumerate(self._groups):
            self._restart(index, keys[group.span])
        return self._observe()

    def _restart(self, index: int, keys: np.ndarray) -> None:
        if self._ranges.bounds:
            (scenario,) = self._ranges.family.scenarios(keys[:1])
            self._groups[index] = Group(scenario, self._groups[index].span, self._training, self._new_costs)
        self._groups[index].start(keys, self._is_deployed)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        shift = float(self.state["level_shift"][0])
        costs_s = np.concatenate([self._advance(group, shift) for group in self._groups])
        by_network = self._networks, -1
        rewards = self._scale.apply(
            -costs_s.reshape(by_network), self._inputs[..., HAS_PACKETS].reshape(by_network) > 0
        )
        objective_s, budgets = np.sum([group.take_totals() for group in self._groups], axis=0).tolist()
        self._totals += self._networks, objective_s, budgets
        if self._training.learns_price:
            self._move_shift(budgets - self._networks)
        self._slot += 1
        turn, slots_into_turn = divmod(self._slot, _DRAWN_SLOTS // len(self._groups))
        if self._ranges.bounds and not slots_into_turn:
            self._restart(index := turn % len(self._groups), self._groups[index].batch.keys)
        elif self._is_deployed:
            ends = np.flatnonzero(
                np.arange(self._networks) * DROP_SLOTS // self._networks == self._slot % DROP_SLOTS
            )
            if ends.size:
                self._groups[0].batch.reset(ends)
        return self._observe(), rewards.ravel(), np.zeros(self.num_envs, bool), [{}] * self.num_envs

    def _advance(self, group: Group, shift: float) -> np.ndarray:
        levels = self._actions.reshape(self._networks, -1)[group.span].reshape(group.batch.count, -1) + shift
        price = group.first_price * price_factor(shift)
        if isinstance(group.costs, DifferenceCosts):
            return group.costs.advance(levels, price, self.usual_actions(self._inputs)[..., 0] + shift)
        return group.costs.advance(levels, price)

    def _move_shift(self, excess_budgets: float) -> None:
        shift, slots = self.state["level_shift"], self.state["priced_slots"]
        slots += self._networks
        response_slots = min(_FIRST_RESPONSE_SLOTS + slots[0] / 10, _LAST_RESPONSE_SLOTS)
        fall = log_rise(excess_budgets, self._networks, LOG_SPAN * response_slots)
        shift[0] = min(max(shift[0] - fall, -_MOST_SHIFT), _MOST_SHIFT)

    def take_point(self, trained_slots: int) -> CurvePoint:
        """The true means since the last point."""
        (slots, objective_s, budgets), self._totals = self._totals.tolist(), np.zeros(3)
        return CurvePoint(trained_slots, objective_s / slots, budgets / slots)

    def _observe(self) -> np.ndarray:
        for group in self._groups:
            group.observations.write(group.batch)
        self._inputs = self._inputs_from(np.concatenate([group.observations.rows for group in self._groups]))
        return self._inputs.reshape(self.num_envs, -1)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name, None) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return [getattr(self, method_name)(*args, **keywords) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
