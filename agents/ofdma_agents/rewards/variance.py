"""A training reward with the true reward's long-run mean and far less noise in its returns."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_agents.rewards.features import QueueFeatures, plain_increments_s
from ofdma_agents.rewards.least_squares import LeastSquaresFit
from ofdma_agents.rewards.steps import native_env, slot_info, stepped


class VarianceReducedReward(VectorWrapper):
    """A training reward that credits each action at once with its effect on later queues.

    It replaces the cost c by c + E[Φ(Q′) | state, action] − Φ(Q), where Q and Q′ are the queue lengths
    before and after the slot, and Φ estimates their value. That is potential-based shaping, less the
    zero-mean noise Φ(Q′) − E[Φ(Q′)] (Dai and Gluzman, arXiv 2008.01644). The long-run mean is unchanged,
    and a discount as low as 0.5 is enough. Bootstrap through truncations.

    The expectation is exact for Poisson traffic with exponential sizes; for other traffic, Φ(Q′) itself
    stands in for it. With `observe_bits` it is taken over the arrivals alone.

    Args:
        env: The native vector env, from `gym.make_vec`, alone or under `LearnedPowerPrice`.
        learn: Whether Φ is refitted to the agent's own slots, by least-squares temporal differences.
            Otherwise it stays a linear function of the queue lengths.
        memory_slots: About how many slots that fit remembers, counted over all sub-envs.

    Example:
        >>> import gymnasium as gym
        >>> from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
        >>> envs = VarianceReducedReward(LearnedPowerPrice(gym.make_vec("ofdma/Downlink-v0", num_envs=8)))
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (8,)
    """

    def __init__(self, env: VectorEnv, learn: bool = True, memory_slots: int = 100_000) -> None:
        super().__init__(env)
        self._native, self._learns = native_env(env), learn
        scenario = self._native.scenario
        self._features, self._drop_cost_s = QueueFeatures(scenario), scenario.drop_cost_s
        plain = self._features.linear_weights(plain_increments_s(scenario))
        self._fit = LeastSquaresFit(plain, self.num_envs, memory_slots)
        self.state = self._fit.state

    def potential(self, queued: np.ndarray) -> np.ndarray:
        """Φ in seconds, shape (cells,), for the packets `queued`, shape (cells, users)."""
        return self._features.of(queued) @ self.state["weights"]

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        queued = self._native.queue_lengths
        observation, reward, terminated, truncated, info = self.env.step(actions)
        now, dropped = self._features.of(queued), slot_info(info, "dropped")
        if self._features.has_expectation:
            ahead, expected_dropped = self._expected(queued, info)
            reward = reward + (dropped - expected_dropped) @ self._drop_cost_s
        else:
            ahead = self._features.of(
                queued + slot_info(info, "arrived") - slot_info(info, "delivered") - dropped
            )
        drift, ran = ahead - now, stepped(info, self.num_envs)
        shaped = (reward - drift @ self.state["weights"]) * ran
        if self._learns:
            self._fit.record(now[ran], drift[ran], -reward[ran])
        return observation, shaped, terminated, truncated, info

    def _expected(self, queued: np.ndarray, info: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        # To an agent that knows the sizes, departures are not Poisson.
        if self._native.interface.observe_bits:
            return self._features.expected_after(queued - slot_info(info, "delivered"))
        return self._features.expected(queued, self._native.offered_bits)
