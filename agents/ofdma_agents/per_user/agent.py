"""The base of an outsider's agent that trains in `PerUserEnv`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.core.agent import Agent
from ofdma_agents.per_user.encodings import encoding_for
from ofdma_agents.per_user.env import PerUserEnv
from ofdma_env import Scenario


class PerUserAgent(Agent):
    """An agent with one policy for all users. Define `policy`, and train it in `training_env` in `learn`.

    It turns observations into that env's inputs, and the policy's outputs into actions, as the env does.

    Args:
        scenario: The cell or the network.
        observe_bits: As for `PerUserEnv`.
        priorities: As for `PerUserEnv`.

    Attributes:
        actor_inputs: How many inputs `policy` gets for each user.
        outputs: How many outputs it gives for each.

    Example:
        >>> from ofdma_agents import PerUserAgent
        >>> from ofdma_bench import compare
        >>> class FullestFirst(PerUserAgent):
        ...     def policy(self, inputs):
        ...         return 0.1 * inputs[:, 1:2]
        >>> compare([FullestFirst], slots=2_000, seeds=1, workers=1)["status"].tolist()
        ['ok']
    """

    observation = "users"
    fits_any_cell = knows_networks = True

    def __init__(self, scenario: Scenario, observe_bits: bool = False, priorities: bool = False) -> None:
        super().__init__(scenario)
        neighbours = scenario.sites > 1 and not scenario.is_nr
        self._keywords = {
            "observe_bits": observe_bits,
            "priorities": priorities,
            "observe_neighbours": neighbours,
        }
        self._encoding = encoding_for(scenario, observe_bits, priorities, neighbours)
        vars(self).update(self._encoding.interface._asdict())
        self.actor_inputs, self.outputs = self._encoding.actor_inputs, self._encoding.outputs
        self._learned: dict[str, np.ndarray] = {"level_shift": np.zeros(1)}

    def policy(self, inputs: np.ndarray) -> Any:
        """The outputs without exploration, of shape (rows, outputs).

        Args:
            inputs: A float32 array of shape (rows, actor_inputs), with a row for each user that can be
                served. There may be none.
        """
        raise NotImplementedError(f"{type(self).__name__} must define policy(self, inputs).")

    def training_env(self, cells: int = 32, **keywords: Any) -> PerUserEnv:
        """A new `PerUserEnv` for this agent. It starts with what the last one had learned.

        From then on the agent acts at the price of power that this env learns.

        Args:
            cells: As for `PerUserEnv`.
            keywords: `differences`, `learn_price` and `randomize`, as `PerUserEnv` takes them.
                `differences` also sets `knows_queue_model`.
        """
        envs = PerUserEnv(self.scenario, cells, **self._keywords, **keywords)
        for name, array in envs.learned.items():
            if name in self._learned and self._learned[name].shape == array.shape:
                array[...] = self._learned[name]
        self._learned = envs.learned
        self.knows_queue_model |= bool(keywords.get("differences"))
        return envs

    def act(self, observation: Any) -> np.ndarray:
        """The env's action, for the "users" observation of one cell."""
        return self._decide(observation, is_batch=False)

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        if type(self).act is not PerUserAgent.act:
            return super().batch_actor(cells)
        return lambda observations: self._decide(observations, is_batch=True)

    def _decide(self, observations: Any, is_batch: bool) -> np.ndarray:
        shift = self._learned["level_shift"][0]
        return self._encoding.act(self.policy, shift, observations, self.scenario, is_batch)
