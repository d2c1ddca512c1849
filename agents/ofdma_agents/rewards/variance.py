"""A training reward with the true reward's long-run mean and far less noise in its returns."""

import math
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_agents.rewards.features import QueueFeatures
from ofdma_agents.rewards.steps import native_env, slot_info, stepped
from ofdma_env.engine import budget_level, default_power_price

_REFIT_SLOTS = 8192  # one of PPO's rollouts
# The ridge pulls what the data leave open toward the plain potential. A slot that moves a ramp adds
# about 1 to its diagonal, so the plain potential counts as five such moves, and one more in 50,000 slots.
_FIRST_RIDGE, _RIDGE_PER_SLOT = 5, 2e-5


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
        self._retention = np.exp(-_REFIT_SLOTS / memory_slots)
        # What a packet must be worth for its water level to spend the budget, shared out by holding cost.
        nats_per_packet = scenario.per_user("packet_bits") / scenario.bits_per_nat
        shares = scenario.holding_cost_s / (np.mean(scenario.holding_cost_s / nats_per_packet) or 1)
        self._plain = self._features.linear_weights(
            budget_level(scenario) * default_power_price(scenario) * shares
        )
        size = self._features.size + 1
        self.state = {"weights": self._plain.copy(), "moments": np.zeros((size, size + 1))}
        # A row for each slot since the last fit: 1 and the features; 1, their fall and the cost.
        rows = math.ceil(_REFIT_SLOTS / self.num_envs) * self.num_envs * learn
        self._now, self._change = np.zeros((rows, size)), np.zeros((rows, size + 1))
        self._pending_rows = self._pending_steps = 0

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
            self._record(now[ran], drift[ran], (drift @ self._plain - reward)[ran])
        return observation, shaped, terminated, truncated, info

    def _expected(self, queued: np.ndarray, info: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        if (
            self._native.interface.observe_bits
        ):  # to an agent that knows the sizes, departures are not Poisson
            return self._features.expected_after(queued - slot_info(info, "delivered"))
        return self._features.expected(queued, self._native.offered_bits)

    def _record(self, now: np.ndarray, drift: np.ndarray, cost: np.ndarray) -> None:
        rows = slice(self._pending_rows, self._pending_rows + len(now))
        self._now[rows, 0] = self._change[rows, 0] = 1
        self._now[rows, 1:], self._change[rows, 1:-1], self._change[rows, -1] = now, -drift, cost
        self._pending_rows, self._pending_steps = rows.stop, self._pending_steps + 1
        if self._pending_steps * self.num_envs >= _REFIT_SLOTS:
            self._refit()

    def _refit(self) -> None:
        """Make c + drift·weights − θ uncorrelated with each feature and with a constant."""
        rows, self._pending_rows, self._pending_steps = self._pending_rows, 0, 0
        size, moments = self._features.size, self.state["moments"]
        moments *= self._retention
        moments += self._now[:rows].T @ self._change[:rows]
        ridge = _RIDGE_PER_SLOT * moments[0, 0] + _FIRST_RIDGE
        solution = np.linalg.solve(
            moments[:, :-1] + np.diag(np.append(0, np.full(size, ridge))), moments[:, -1]
        )
        self.state["weights"][:] = self._plain + solution[1:]
