"""`PerUserEnv` as Stable-Baselines3 takes it. It uses only what any trainer can."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from ofdma_agents.core.agent import CurvePoint
from ofdma_agents.per_user.encodings import Policy, busy_outputs
from ofdma_agents.per_user.env import PerUserEnv


class PerUserVecEnv(VecEnv):
    usual_policy: Policy | None = None  # without its exploration; set by its owner, for `differences`

    def __init__(self, envs: PerUserEnv) -> None:
        self._envs, self._totals = envs, np.zeros(3)
        self.state, self.steps_per_slot = envs.learned, envs.num_envs // envs.cells
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        self._inputs = self._envs.reset(seed=self._seeds[0] or 0)[0]
        return self._inputs

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        usual = self.usual_policy and busy_outputs(self.usual_policy, self._inputs, self._actions.shape[1])
        self._inputs, rewards, ended, _, info = self._envs.step(self._actions, usual)
        self._totals += 1, info["objective_s"], info["power_ratio"]
        return self._inputs, rewards, ended, [{}] * self.num_envs

    def take_point(self, trained_slots: int) -> CurvePoint:
        """The true means since the last point."""
        (steps, objective_s, budgets), self._totals = self._totals.tolist(), np.zeros(3)
        return CurvePoint(trained_slots, objective_s / steps, budgets / steps)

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
