"""The env that per-user agents train in: a sub-env for each user of each cell, with that user's own cost."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from ofdma_agents.core.agent import CurvePoint
from ofdma_agents.deep.user_inputs import HAS_PACKETS, INPUTS_WITH_BITS, user_inputs
from ofdma_agents.rewards.scale import RewardScale
from ofdma_agents.rewards.user_costs import DifferenceCosts, UserCosts
from ofdma_env import Scenario
from ofdma_env.engine import (
    LOG_SPAN,
    Batch,
    UsersObservation,
    child_keys,
    default_power_price,
    key_from_seed,
    power_price,
)

MOST_ACTION = 2.0  # before the shift, so that every level stays within reach
# A steady excess of 100% lowers the levels by a factor of e in this many slots. It starts quick, since the
# first price is a guess, and slows by one for every ten slots.
_FIRST_RESPONSE_SLOTS, _LAST_RESPONSE_SLOTS = 3_000, 30_000
_MOST_SHIFT = 1.5
# A packet's worth grows about as the root of the price, so a level, which is their ratio, falls as that.
_PRICE_PER_LEVEL_EXPONENT = 2


class PerUserEnv(VecEnv):
    """The cells never end. `state` holds, in place, all that the env has learned.

    Power over the budget raises its price, and at once shifts all levels down to match. Waiting for
    the policy to lower them would make the two chase each other.
    """

    usual_actions: Callable[[np.ndarray], np.ndarray]  # the policy without its exploration; set by its owner

    def __init__(self, scenario: Scenario, cells: int, by_differences: bool, learn_price: bool) -> None:
        self._batch, self._observations = Batch(scenario, cells), UsersObservation(scenario, True)
        self._learns_price, self.steps_per_slot = learn_price, scenario.users
        self._costs = DifferenceCosts(self._batch) if by_differences else UserCosts(self._batch)
        self._first_price = (
            (power_price(scenario) or default_power_price(scenario)) if learn_price else power_price(scenario)
        )
        self._totals = np.zeros(3)
        self._scale = RewardScale(scenario.users)
        self.state = {
            "level_shift": np.zeros(1),
            "priced_slots": np.zeros(1),
            "reward_sums": self._scale.sums,
        }
        self.state |= self._costs.state
        inputs = spaces.Box(-np.inf, np.inf, (INPUTS_WITH_BITS,), np.float32)
        super().__init__(
            cells * scenario.users, inputs, spaces.Box(-MOST_ACTION, MOST_ACTION, (1,), np.float32)
        )

    def reset(self) -> np.ndarray:
        self._batch.keys[:] = child_keys(np.array([key_from_seed(self._seeds[0] or 0)]), self._batch.count)[0]
        self._batch.reset()
        return self._observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        batch, shift = self._batch, float(self.state["level_shift"][0])
        levels = self._actions.reshape(batch.count, -1) + shift
        price = self._first_price * math.exp(-_PRICE_PER_LEVEL_EXPONENT * LOG_SPAN * shift)
        if isinstance(self._costs, DifferenceCosts):
            costs_s = self._costs.advance(levels, price, self.usual_actions(self._inputs) + shift)
        else:
            costs_s = self._costs.advance(levels, price)
        rewards = self._scale.apply(-costs_s, self._inputs[..., HAS_PACKETS] > 0)
        power = float(batch.outcome.power.sum())
        self._totals += batch.count, -batch.outcome.reward.sum() - batch.params.power_price * power, power
        if self._learns_price:
            self._move_shift(min(power / batch.scenario.power_budget - batch.count, batch.count))
        return self._observe(), rewards.ravel(), np.zeros(self.num_envs, bool), [{}] * self.num_envs

    def _move_shift(self, excess_budgets: float) -> None:
        shift, slots = self.state["level_shift"], self.state["priced_slots"]
        slots += self._batch.count
        response_slots = min(_FIRST_RESPONSE_SLOTS + slots[0] / 10, _LAST_RESPONSE_SLOTS)
        shift[0] = min(
            max(shift[0] - excess_budgets / (LOG_SPAN * response_slots), -_MOST_SHIFT), _MOST_SHIFT
        )

    def take_point(self, trained_slots: int) -> CurvePoint:
        """The true means since the last point."""
        (slots, objective_s, power), self._totals = self._totals.tolist(), np.zeros(3)
        return CurvePoint(
            trained_slots, objective_s / slots, power / slots / self._batch.scenario.power_budget
        )

    def _observe(self) -> np.ndarray:
        rows = self._observations.empty((self._batch.count,))
        self._observations.write(self._batch, rows)
        self._inputs = user_inputs(rows)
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
