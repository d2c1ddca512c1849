"""A reward whose power price is learned, so that the trained policy meets the budget."""

from typing import Any

import numpy as np

from ofdma_agents.core.price import log_rise, raised_price
from ofdma_agents.rewards.cells import Slot
from ofdma_agents.rewards.wrappers import RewardRule, SingleReward, VectorReward
from ofdma_env import UsageError
from ofdma_env.engine import default_power_price, power_price

_RESPONSE_SLOTS, _SPAN = 100_000, 1e4


class _PriceRule(RewardRule):
    def __init__(self, env: Any, response_slots: float = _RESPONSE_SLOTS) -> None:
        super().__init__(env, response_slots=response_slots)  # type: ignore[call-arg]
        made, self._response_slots = self._cells.made, response_slots
        if made.power_limit != "mean":
            raise UsageError(
                f"Under power_limit={made.power_limit!r} the env keeps the budget itself, and power has no "
                "price to learn. Leave LearnedPowerPrice out."
            )
        self._default_price, self._budget = default_power_price(made), made.power_budget
        self._first_price = power_price(made) or self._default_price
        self.state = {"price": np.full(1, self._first_price)}

    @property
    def price(self) -> float:
        """Seconds of cost for a unit of power, as learned so far."""
        return float(self.state["price"][0])

    def _reward(self, reward: np.ndarray, slot: Slot) -> np.ndarray:
        terms, power, slots = slot.terms, slot.of("power"), int(slot.ran.sum())
        # An episode with other fields is priced in proportion to the env's own estimate for it.
        ratios = terms.default_prices / self._default_price if self._default_price else 1
        reward = reward - (self.price * ratios - terms.prices) * power
        excess = np.sum(power * (self._budget / terms.budgets)) / self._budget - slots
        rise = log_rise(excess, slots, self._response_slots)
        self.state["price"][0] = raised_price(self.price, rise, self._first_price, _SPAN)
        return reward


class SingleLearnedPowerPrice(_PriceRule, SingleReward):
    """What `LearnedPowerPrice` gives for a single env."""


class LearnedPowerPrice(_PriceRule, VectorReward):
    """Charges power at a price that rises while the mean power is over the budget, and falls while under.

    The env's own price is fixed, so a policy that is best for it need not meet the budget.

    Args:
        env: A single env, or a vector env of ours or of Gymnasium's.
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

    single_form = SingleLearnedPowerPrice
