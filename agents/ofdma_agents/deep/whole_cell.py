"""Deep agents that see the whole cell at once, and learn from its one reward."""

from typing import Any

import numpy as np
import torch

from ofdma_agents.deep.base import DeepAgent
from ofdma_agents.deep.options import is_per_user
from ofdma_agents.deep.training_env import TrainingEnv
from ofdma_agents.rewards.next_slot import has_exact_next_slot
from ofdma_env import Scenario
from ofdma_env.engine import Ranges


class WholeCellAgent(DeepAgent):
    """In a network it learns in `lone_cell()`, and a copy acts at each site."""

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self.knows_queue_model = self.settings["reduce_variance"] and has_exact_next_slot(self.scenario)

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        return not is_per_user(cls._builtin_name, options)

    def _own_scenario(self, scenario: Scenario) -> Scenario:
        if scenario.sites > 1 and "randomize" in self.settings:
            self._drawn_network = scenario
        return scenario.lone_cell()

    def _new_training(self, ranges: Ranges, settings: dict[str, Any]) -> Any:
        return self._new_model(TrainingEnv(self.scenario, ranges, self.action, self.settings), settings)

    def _new_model(self, env: TrainingEnv, settings: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _decide(self, observations: Any, is_batch: bool) -> Any:
        policy = self._policy()
        if not is_batch:
            return policy.predict(observations, deterministic=True)[0]
        # `predict` costs as much again in checks, and its rescaling does nothing on [−1, 1].
        with torch.inference_mode():
            return policy._predict(torch.from_numpy(observations), deterministic=True).numpy()
