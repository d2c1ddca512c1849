"""Deep agents with one policy for all users, each of which learns from its own cost."""

import functools
from typing import Any

import numpy as np

from ofdma_agents.deep.base import DeepAgent
from ofdma_agents.deep.options import uses_differences
from ofdma_agents.deep.per_user_models import Sizes, usual_outputs
from ofdma_agents.deep.per_user_vec_env import PerUserVecEnv
from ofdma_agents.per_user.encodings import encoding_for
from ofdma_agents.per_user.env import PerUserEnv
from ofdma_env import Scenario
from ofdma_env.engine import Ranges

_CHOICES = "observe_bits", "priorities", "observe_neighbours"


class PerUserDeepAgent(DeepAgent):
    observation, fits_any_cell = "users", True

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._choices = {name: self.settings.get(name, False) for name in _CHOICES}
        self._encoding = encoding_for(self.scenario, *self._choices.values())
        vars(self).update(self._encoding.interface._asdict())  # past the guard, which keeps them fixed
        self.knows_queue_model = uses_differences(self.scenario, self.settings)

    def _new_training(self, ranges: Ranges, settings: dict[str, Any]) -> Any:
        differences = uses_differences(self.scenario, self.settings)
        envs = PerUserEnv(
            self.scenario,
            self.settings["num_envs"],
            **self._choices,
            differences=differences,
            learn_price=self.settings["learn_price"],
            randomize=ranges.bounds or None,
        )
        env = PerUserVecEnv(envs)
        (inputs,) = envs.single_observation_space.shape or ()
        model = self._new_model(env, Sizes(envs.actor_inputs, inputs, settings.pop("hidden")), settings)
        if differences:
            env.usual_policy = functools.partial(usual_outputs, model.policy)
        return model

    def _new_model(self, env: PerUserVecEnv, sizes: Sizes, settings: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _decide(self, observations: Any, is_batch: bool) -> np.ndarray:
        policy = functools.partial(usual_outputs, self._policy())
        shift = self._model.env.state["level_shift"][0]
        return self._encoding.act(policy, shift, observations, self.scenario, is_batch)

    def _is_kept(self, saved: np.ndarray | None, own: np.ndarray) -> bool:
        """What its env had learned of another kind of cell starts anew."""
        return saved is not None and saved.shape == own.shape
