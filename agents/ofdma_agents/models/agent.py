"""A trained model, frozen together with all that stood between it and the env."""

import copy
import inspect
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from ofdma_agents.core.agent import Agent
from ofdma_agents.core.driver import Driver, driver_for
from ofdma_agents.models.env_wrappers import WrappedEnvs
from ofdma_agents.models.pipeline import read_pipeline
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Batch, assignment_masks

_TRAINING_ONLY = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
_TRIAL_SLOTS = 20  # enough for every wrapper to see a reset and a few steps


class ModelAgent(Agent):
    def __init__(self, scenario: Scenario, model: Any) -> None:
        super().__init__(scenario)
        if not isinstance(model, BaseAlgorithm):
            raise UsageError(
                f"This {type(model).__name__} is no Stable-Baselines3 model, so what its predict expects "
                "is unknown. Pass the model itself, or call it from the act of an ofdma_agents.Agent."
            )
        self.options = {}  # the model holds its env and its logger, which cannot travel to a worker
        takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self._pipeline = read_pipeline(model, scenario, takes_masks)
        vars(self).update(self._pipeline.interface._asdict(), is_central=self._pipeline.is_central)
        self.trained_slots, self._frozen = model.num_timesteps, _frozen(model)
        # Whether the wrappers can be replayed shows only when they run.
        batch = Batch(scenario, 1)
        batch.reset()
        _ModelDriver(self).play(batch, _TRIAL_SLOTS)


@driver_for.register(ModelAgent)
class _ModelDriver(Driver):
    agent: ModelAgent

    def decider(self, batch: Batch) -> Callable[[], None]:
        model = pickle.loads(self.agent._frozen)
        controls, pipeline = self.controls(batch), self.agent._pipeline
        wrapped = WrappedEnvs(pipeline.env_wrappers, batch) if pipeline.env_wrappers else None
        stages = [start(controls.leading[0]) for start in pipeline.stages]
        memory, is_first = None, np.ones(controls.leading[0], bool)

        def decide() -> None:
            nonlocal memory
            observation = wrapped.observe(controls.observe()) if wrapped else controls.observe()
            for stage in stages:
                observation = stage(observation)
            masks = {"action_masks": wrapped.masks()} if wrapped and pipeline.has_masks else {}
            if pipeline.has_env_masks:
                masks = {"action_masks": assignment_masks(batch).reshape(*controls.leading, -1)}
            actions, memory = model.predict(observation, memory, is_first, deterministic=True, **masks)
            is_first[:] = False
            controls.apply(wrapped.inner_actions(actions) if wrapped else actions)

        return decide


def _frozen(model: BaseAlgorithm) -> bytes:
    """The model itself, on the CPU. One rebuilt from its constructor's arguments can be another policy."""
    bare = copy.copy(model)
    vars(bare).update({name: None for name in _TRAINING_ONLY if name in vars(bare)})
    try:
        twin = pickle.loads(cloudpickle.dumps(bare))
    except Exception as error:
        raise UsageError(
            f"The model cannot be copied ({error}). Save it, and pass {type(model).__name__}.load(path, env)."
        ) from None
    twin.device = twin.policy.to("cpu").device
    return cloudpickle.dumps(twin)
