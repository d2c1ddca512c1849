"""Wrappers of a whole batch of envs, as stages that change observations for a batch of any size."""

import copy
import functools
import operator
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import VectorRewardWrapper, VectorWrapper
from gymnasium.wrappers import vector
from stable_baselines3.common import vec_env

from ofdma_agents.rewards.budget import LearnedPowerPrice
from ofdma_agents.rewards.variance import VarianceReducedReward
from ofdma_env import DownlinkVectorEnv, UsageError
from ofdma_env.sb3 import DownlinkVecEnv

Stage = Callable[[Any], Any]
StageMaker = Callable[[int], Stage]  # for this many cells
EnvMaker = Callable[[int], DownlinkVectorEnv]

_UNSEEN_BY_THE_POLICY = (
    vec_env.VecMonitor,
    vec_env.VecCheckNan,
    vec_env.VecVideoRecorder,
    vector.RecordEpisodeStatistics,
    LearnedPowerPrice,
    VarianceReducedReward,
)
_PHASE_SLOTS = 200  # random actions, then silence so that the queues fill, then random ones again


def stages_of(wrappers: list[Any], plain_env: EnvMaker | None) -> tuple[StageMaker, ...]:
    stages: list[StageMaker] = []
    for wrapper in wrappers:
        if type(wrapper) is vec_env.VecFrameStack:
            stack = wrapper.stacked_obs
            stages.append(
                functools.partial(frame_stack, stack.n_stack, stack.observation_space, _order(stack))
            )
        elif (function := _observation_function(wrapper)) is not None:
            stages.append(functools.partial(_thawed, cloudpickle.dumps(function)))
        elif (
            type(wrapper) not in _UNSEEN_BY_THE_POLICY and type(wrapper).step is not VectorRewardWrapper.step
        ):
            _try_leaving_out(wrapper, plain_env)
    return tuple(stages)


def _try_leaving_out(wrapper: Any, plain_env: EnvMaker | None) -> None:
    name = type(wrapper).__name__
    advice = "a wrapper of single envs in its place, or call the model from the act of an ofdma_agents.Agent."
    if plain_env is None or not _is_transparent(wrapper, plain_env):
        raise UsageError(
            f"The model's wrapper {name} may change observations or actions, and cannot be rebuilt for "
            f"another batch. Use {advice}"
        )
    warnings.warn(
        f"The model's wrapper {name} is left out, since it changed no observation or action in a trial of "
        f"{3 * _PHASE_SLOTS} slots. If it ever does, use {advice}",
        stacklevel=1,
    )


def frame_stack(frames: int, space: Any, order: Any, cells: int) -> Stage:
    stack = vec_env.StackedObservations(cells, frames, space, order)
    never_done, no_infos = np.zeros(cells, bool), [dict[str, Any]()] * cells
    return lambda batch: stack.update(batch, never_done, no_infos)[0]


def _order(stack: Any) -> Any:
    if hasattr(stack, "sub_stacked_observations"):
        return {key: _order(part) for key, part in stack.sub_stacked_observations.items()}
    return "first" if stack.channels_first else "last"


def _observation_function(wrapper: Any) -> Stage | None:
    if type(wrapper) is vec_env.VecNormalize:
        return wrapper.normalize_obs  # its pickle leaves the env out
    if type(wrapper) is vec_env.VecExtractDictObs:
        return operator.itemgetter(wrapper.key)
    if type(wrapper) is vector.TransformObservation:
        return wrapper.func
    return None


def _thawed(frozen: bytes, cells: int) -> Stage:
    return pickle.loads(frozen)


def _copy_onto(wrapper: Any, inner: Any) -> Any:
    name = "venv" if isinstance(wrapper, vec_env.VecEnvWrapper) else "env"
    twin, replaced = object.__new__(type(wrapper)), {id(getattr(wrapper, name)): inner}
    state = {key: value for key, value in vars(wrapper).items() if key not in (name, "class_attributes")}
    vars(twin).update(vars(wrapper) | copy.deepcopy(state, replaced) | {name: inner})
    return twin


def _is_transparent(wrapper: Any, plain_env: EnvMaker) -> bool:
    """Whether a copy of it, on a new env, shows the same observations as that env does alone."""
    wrapped, plain = plain_env(wrapper.num_envs), plain_env(wrapper.num_envs)
    plain.action_space.seed(0)
    try:
        twin = _copy_onto(wrapper, DownlinkVecEnv(wrapped) if hasattr(wrapper, "venv") else wrapped)
        envs = [DownlinkVecEnv(twin) if isinstance(twin, VectorWrapper) else twin, DownlinkVecEnv(plain)]
        for env in envs:
            env.seed(0)
        seen = [[env.reset() for env in envs]]
        for slot in range(3 * _PHASE_SLOTS):
            actions = plain.action_space.sample()
            if slot // _PHASE_SLOTS == 1:
                actions[...] = {"assignment": plain.scenario.users, "discrete": 0}.get(
                    plain.interface.action, -1
                )
            seen.append([env.step(actions.copy())[0] for env in envs])
            seen.append([wrapped.offered_bits, plain.offered_bits])
    except Exception:
        return False
    return all(data_equivalence(one, other, exact=True) for one, other in seen)
