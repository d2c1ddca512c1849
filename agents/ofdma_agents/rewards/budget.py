"""A reward whose power price is learned, so that the trained policy meets the budget."""

import math
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_agents.rewards.steps import native_env, slot_info, stepped
from ofdma_env.engine import default_power_price

_RANGE = 1e4  # around the first price


class LearnedPowerPrice(VectorWrapper):
    """Charges power at a price that rises while the mean power is over the budget, and falls while under.

    The env's own price is fixed, so a policy that is best for it need not meet the budget.

    Args:
        env: The native vector env, from `gym.make_vec`.
        response_slots: A steady excess of 100% raises the price by a factor of e in this many slots,
            counted over all sub-envs.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from ofdma_agents import LearnedPowerPrice
        >>> envs = LearnedPowerPrice(gym.make_vec("ofdma/Downlink-v0", num_envs=8))
        >>> _ = envs.reset(seed=0)
        >>> _ = envs.step(-np.ones((8, 2)))  # silence
        >>> envs.price < envs.unwrapped.power_price
        True
    """

    def __init__(self, env: VectorEnv, response_slots: float = 100_000) -> None:
        super().__init__(env)
        self._native, self._response_slots = native_env(env), response_slots
        self._first_price = self._native.power_price or default_power_price(self._native.scenario)
        self.state = {"price": np.full(1, self._first_price)}

    @property
    def price(self) -> float:
        """Seconds of cost for a unit of power, as learned so far."""
        return float(self.state["price"][0])

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        power = slot_info(info, "power")
        reward = reward - (self.price - self._native.power_price) * power
        slots = np.count_nonzero(stepped(info, self.num_envs))
        excess = min(np.sum(power) / self._native.scenario.power_budget - slots, slots)
        price = self.price * math.exp(excess / self._response_slots)
        self.state["price"][0] = min(max(price, self._first_price / _RANGE), self._first_price * _RANGE)
        return observation, reward, terminated, truncated, info
