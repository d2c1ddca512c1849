"""Wrappers of a single env, run for real: each cell gets a copy of them, over a stand-in for the env.

Cells step as one batch, so the wrappers follow a slot behind. The stand-in hands them what the cell did
with the action, and checks that the action which reaches it is the one that the cell was given.
"""

import functools
import io
import pickle
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor

from ofdma_agents.core.adapters import same_action
from ofdma_agents.rewards.wrappers import SingleReward
from ofdma_env import DownlinkEnv, NetworkEnv, UsageError
from ofdma_env.engine import Batch, Queues, copied, row_of

BOOKKEEPING = (
    Monitor,
    wrappers.TimeLimit,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.HumanRendering,
)
_CHANGES_THE_STEP = (
    "The model's env, or a wrapper of it, changes the action inside its step or does not take one step. "
    "Write that change as a gymnasium.ActionWrapper, or call the model from the act of an ofdma_agents.Agent."
)


def has_own_masks(env: gym.Env) -> bool:
    """Whether a wrapper or a subclass gives masks in place of the env's."""
    is_overridden = getattr(env.unwrapped.action_masks, "__func__", None) is not DownlinkEnv.action_masks  # type: ignore[attr-defined]
    return is_overridden or any(hasattr(wrapper, "action_masks") for wrapper in _layers(env))


def frozen_wrappers(env: gym.Env, has_masks: bool) -> bytes | None:
    """The env's wrappers over a stand-in, or None if the policy would not notice them."""
    is_plain = type(env.unwrapped) in (DownlinkEnv, NetworkEnv)
    if not has_masks and is_plain and all(map(_is_unseen, _layers(env))):
        return None
    if isinstance(env.unwrapped, NetworkEnv):
        raise UsageError(
            "The wrappers of a single network env cannot be replayed. Use those of a VecEnv, or call the "
            "model from the act of an ofdma_agents.Agent with is_central = True."
        )
    content = io.BytesIO()
    try:
        _StandInPickler(content).dump(env)
    except Exception as error:
        raise UsageError(
            f"The wrappers of the model's env cannot be copied ({error}). Give the model an env without the "
            "wrapper that holds this, with model.set_env, or call it from the act of an ofdma_agents.Agent."
        ) from None
    return content.getvalue()


def _layers(env: gym.Env) -> Iterator[gym.Wrapper]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _is_unseen(wrapper: gym.Wrapper) -> bool:
    only_rewards = (type(wrapper).step, type(wrapper).reset) == (gym.RewardWrapper.step, gym.Wrapper.reset)
    is_our_reward = isinstance(wrapper, SingleReward) and type(wrapper).step is SingleReward.step
    return only_rewards or is_our_reward or type(wrapper) in (*BOOKKEEPING, wrappers.NormalizeReward)


class _StandIn(DownlinkEnv):
    first_observation: Any
    _queued: np.ndarray  # as of the slot that the wrappers have reached
    pending: list[tuple[Any, Any]]  # the action that the cell was given, and the step's results

    @property
    def queue_lengths(self) -> np.ndarray:
        return self._queued.copy()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        self._queued = super().queue_lengths
        return self.first_observation, self._shard.blueprint.blank(())

    def step(self, action: Any) -> Any:
        if not self.pending or not same_action(action, self.pending[0][0]):
            raise UsageError(_CHANGES_THE_STEP)
        self._queued = super().queue_lengths
        return self.pending.pop()[1]


@functools.cache
def _stand_in_class(kind: type) -> type:
    """A user's subclass keeps its own methods, and finds the stand-in's as its `super()`."""
    return _StandIn if kind is DownlinkEnv else type(kind.__name__, (kind, _StandIn), {})


def _new_stand_in(kind: type) -> Any:
    return object.__new__(_stand_in_class(kind))


def _itself(env: gym.Env) -> gym.Env:
    return env


class _StandInPickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) in BOOKKEEPING:
            return _itself, (value.env,)
        if isinstance(value, DownlinkEnv):
            shard = SimpleNamespace(blueprint=value._shard.blueprint)
            return _new_stand_in, (type(value),), vars(value) | {"_shard": shard, "pending": []}
        return super().reducer_override(value)


class WrappedEnvs:
    def __init__(self, frozen: bytes, batch: Batch) -> None:
        self._batch, self._envs = batch, [pickle.loads(frozen) for _ in range(batch.count)]
        self._actions: list[tuple[Any, Any]] = []  # per cell: the model's, and the one for the env
        if self._envs[0].unwrapped._shard.blueprint.has_details:
            batch.add_details()
        users, scenario = batch.scenario.users, batch.scenario.lone_cell()
        for cell, env in enumerate(self._envs):
            span = slice(cell * users, (cell + 1) * users)
            outcome = SimpleNamespace(offered_bits=batch.outcome.offered_bits[span])
            queues = Queues(*(part[span] for part in batch.queues))
            env.unwrapped._shard.batch = SimpleNamespace(queues=queues, outcome=outcome)
            vars(env.unwrapped).update(scenario=scenario, power_price=batch.params.power_price.item(cell))
            for wrapper in _layers(env):
                if isinstance(wrapper, wrappers.NormalizeObservation | wrappers.NormalizeReward):
                    wrapper.update_running_mean = False

    def observe(self, observations: Any) -> Any:
        infos = copied(self._batch.info())
        rows = [
            self._follow(cell, row_of(observations, cell), row_of(infos, cell))
            for cell in range(len(self._envs))
        ]
        if isinstance(rows[0], dict):
            return {key: np.stack([row[key] for row in rows]) for key in rows[0]}
        return np.stack(rows)

    def masks(self) -> np.ndarray:
        return np.stack([env.get_wrapper_attr("action_masks")() for env in self._envs])

    def inner_actions(self, actions: np.ndarray) -> Any:
        self._actions = [
            (action, _through(env, action.copy())) for env, action in zip(self._envs, actions, strict=True)
        ]
        inner = [action for _, action in self._actions]
        return {key: [one[key] for one in inner] for key in inner[0]} if isinstance(inner[0], dict) else inner

    def _follow(self, cell: int, observation: Any, own_info: dict[str, Any]) -> Any:
        env, batch = self._envs[cell], self._batch
        stand_in = env.unwrapped
        stand_in._batch.csi = batch.csi[cell : cell + 1]
        if not self._actions:
            stand_in.first_observation = observation
            return env.reset()[0]
        info = {key: own_info.get(key, blank) for key, blank in stand_in._shard.blueprint.blank(()).items()}
        action, inner_action = self._actions[cell]
        stand_in.pending.append(
            (inner_action, (observation, float(batch.outcome.reward[cell]), False, False, info))
        )
        observation = env.step(action)[0]
        if stand_in.pending:
            raise UsageError(_CHANGES_THE_STEP)
        return observation


def _through(env: gym.Env, action: Any) -> Any:
    for wrapper in _layers(env):
        if isinstance(wrapper, gym.ActionWrapper):
            action = wrapper.action(action)
    return action
