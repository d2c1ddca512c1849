"""A training reward with the true reward's long-run mean and far less noise in its returns."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_agents.rewards.features import QueueFeatures
from ofdma_agents.rewards.steps import native_env, slot_info, stepped
from ofdma_env.engine import budget_level, default_power_price

_REFIT_SLOTS = 8192
_RIDGE = 2e-5  # pulls what the data leave open toward the plain potential


class VarianceReducedReward(VectorWrapper):
    """Replaces the cost c by c + E[Φ(Q′) | state, action] − Φ(Q), for a potential Φ of the queues.

    That is c, minus the zero-mean noise Φ(Q′) − E[Φ(Q′)] (Dai and Gluzman, arXiv 2008.01644), plus
    Φ(Q′) − Φ(Q), which telescopes. Each action is thus credited at once with its effect on later
    queues. Only the ends of an episode remain, so bootstrap through truncations.

    Φ starts as a plain linear function of the scenario. With `learn`, it is refitted to the agent's
    own last `memory_slots` slots by least-squares temporal differences. The expectation is exact for
    Poisson traffic with exponential sizes; for other traffic, Φ(Q′) itself stands in for it. With
    `observe_bits` it is taken over the arrivals alone.
    """

    def __init__(self, env: VectorEnv, learn: bool = True, memory_slots: int = 100_000) -> None:
        super().__init__(env)
        self._native, self._learns = native_env(env), learn
        scenario = self._native.scenario
        self._features, self._drop_cost_s = QueueFeatures(scenario), scenario.drop_cost_s
        self._retention = np.exp(-_REFIT_SLOTS / memory_slots)
        # What a packet must be worth for Lemma 2 to spend the budget, shared out by holding cost.
        nats_per_packet = scenario.per_user("packet_bits") / scenario.bits_per_nat
        shares = scenario.holding_cost_s / (np.mean(scenario.holding_cost_s / nats_per_packet) or 1)
        self._plain = self._features.linear_weights(
            budget_level(scenario) * default_power_price(scenario) * shares
        )
        size = self._features.size + 1
        self.state = {"weights": self._plain.copy(), "moments": np.zeros((size, size + 1))}
        self._pending: list[np.ndarray] = []

    def potential(self, queued: np.ndarray) -> np.ndarray:
        """Φ in seconds, for queue lengths of shape (cells, users)."""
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
            self._pending.append(np.column_stack([now, -drift, drift @ self._plain - reward])[ran])
            if len(self._pending) * self.num_envs >= _REFIT_SLOTS:
                self._refit()
        return observation, shaped, terminated, truncated, info

    def _expected(self, queued: np.ndarray, info: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        if self._native.forms.observe_bits:  # to an agent that knows the sizes, departures are not Poisson
            return self._features.expected_after(queued - slot_info(info, "delivered"))
        return self._features.expected(queued, self._native.offered_bits)

    def _refit(self) -> None:
        """Make c + drift·weights − θ uncorrelated with each feature and with a constant."""
        rows, self._pending = np.concatenate(self._pending), []
        size, ones, moments = self._features.size, np.ones((len(rows), 1)), self.state["moments"]
        moments *= self._retention
        moments += np.hstack([ones, rows[:, :size]]).T @ np.hstack([ones, rows[:, size:]])
        # Until there are many slots, the plain potential counts for more.
        ridge = _RIDGE * moments[0, 0] + 5
        solution = np.linalg.solve(
            moments[:, :-1] + np.diag(np.append(0, np.full(size, ridge))), moments[:, -1]
        )
        self.state["weights"][:] = self._plain + solution[1:]
