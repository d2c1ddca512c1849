"""Deep agents with one policy for all users, each of which learns from its own cost."""

import functools
from typing import Any

import numpy as np

from ofdma_agents.core.agent import interface_of
from ofdma_agents.deep.base import DeepAgent
from ofdma_agents.deep.options import uses_differences
from ofdma_agents.deep.per_user_env import PerUserEnv, Training
from ofdma_agents.deep.per_user_models import Sizes, usual_actions
from ofdma_agents.deep.user_inputs import as_user_rows, count_inputs, user_inputs
from ofdma_env import Scenario
from ofdma_env.engine import PRICED_LEVELS, Ranges


class PerUserAgent(DeepAgent):
    observation, fits_any_cell = "users", True
    _env_type = PerUserEnv

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        vars(self)["observe_bits"] = self.settings["observe_bits"]  # past the guard, which keeps them fixed
        if self.settings.get("observe_neighbours"):
            vars(self).update(action=PRICED_LEVELS, observe_neighbours=True)

    def _new_training(self, ranges: Ranges, settings: dict[str, Any]) -> Any:
        by_differences = uses_differences(self.scenario, self.settings)
        training = Training(by_differences, self.settings["learn_price"], self.observe_neighbours)
        env = self._env_type(self.scenario, ranges, self.settings["num_envs"], training)
        sizes = Sizes(self._count_seen_inputs(), env.count_inputs(), settings.pop("hidden"))
        model = self._new_model(env, sizes, settings)
        env.usual_actions = functools.partial(usual_actions, model.policy)
        return model

    def _count_seen_inputs(self) -> int:
        return count_inputs(self.observe_bits, self.observe_neighbours)

    def _new_model(self, env: PerUserEnv, sizes: Sizes, settings: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _decide(self, observations: Any, is_batch: bool) -> np.ndarray:
        rows = as_user_rows(observations, self.scenario, interface_of(self), is_batch)
        actions = usual_actions(self._policy(), user_inputs(rows.reshape(-1, *rows.shape[-2:])))
        levels = actions[..., 0] + self._model.env.state["level_shift"]
        return levels.clip(-1, 1).astype(np.float32).reshape(rows.shape[:-1])

    def _is_kept(self, saved: np.ndarray | None, own: np.ndarray) -> bool:
        """What its env had learned of another kind of cell starts anew."""
        return saved is not None and saved.shape == own.shape
