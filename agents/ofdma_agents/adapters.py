"""Agents made from a plain function or a user's own Stable-Baselines3 model."""

import copy
from collections.abc import Callable
from typing import Any

from gymnasium import spaces

from ofdma_agents.agent import Agent
from ofdma_env import Scenario, UsageError
from ofdma_env.actions import ACTION_FORMS
from ofdma_env.observations import OBSERVATION_FORMS


class FunctionAgent(Agent):
    """Calls `function(observation)`. Its attributes `action` and `observation`, if set, name the forms."""

    def __init__(self, scenario: Scenario, function: Callable[[Any], Any]) -> None:
        super().__init__(scenario)
        self._function = function
        self.action = getattr(function, "action", self.action)
        self.observation = getattr(function, "observation", self.observation)

    def act(self, observation: Any) -> Any:
        return self._function(observation)


class ModelAgent(Agent):
    """A trained SB3 model, frozen with its `VecNormalize` statistics. Its spaces tell its forms."""

    def __init__(self, scenario: Scenario, model: Any) -> None:
        super().__init__(scenario)
        self.options = {}  # the model holds its env and its logger, which cannot travel to a worker
        self.action = _form_with_space("action", model.action_space, ACTION_FORMS, scenario)
        self.observation = _form_with_space(
            "observation", model.observation_space, OBSERVATION_FORMS, scenario
        )
        self.trained_slots = model.num_timesteps
        self._policy = type(model.policy)(**model.policy._get_constructor_parameters())
        self._policy.load_state_dict(model.policy.state_dict())
        self._normaliser = copy.deepcopy(model.get_vec_normalize_env())

    def act(self, observation: Any) -> Any:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        return self._policy.predict(observation, deterministic=True)[0]

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        return self.act


def _form_with_space(kind: str, space: spaces.Space, forms: dict[str, Any], scenario: Scenario) -> str:
    for name, form in forms.items():
        try:
            if form(scenario).space == space:
                return name
        except UsageError:
            continue  # a form that this scenario does not offer
    raise UsageError(
        f"The model's {kind} space {space} is no {kind} form of a cell with {scenario.users} users and "
        f"{scenario.subbands} subbands. Compare it on the scenario it was trained on, or wrap it in an Agent."
    )
