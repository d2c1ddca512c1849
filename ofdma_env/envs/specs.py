"""The `EnvSpec`s of our envs, from which Gymnasium and Minari make them again."""

import contextlib
import dataclasses
import os
from typing import Any

from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from ofdma_env.envs.vector.autoreset import DEFAULT_MODE
from ofdma_env.scenarios.scenario import to_plain
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import plain

_OF_A_VECTOR_ENV = (
    *("num_envs", "vectorization_mode", "autoreset_mode"),
    *("threads", "max_episode_steps", "disable_env_checker"),
)


def with_plain_keywords(spec: EnvSpec) -> EnvSpec:
    """One that can be written as JSON, unless it has a user's own model."""
    return dataclasses.replace(spec, kwargs={key: _for_json(one) for key, one in spec.kwargs.items()})


def single_spec(spec: EnvSpec, episode_slots: int | None) -> EnvSpec:
    """That of one sub-env of the vector env with this spec."""
    keywords = {key: one for key, one in spec.kwargs.items() if key not in _OF_A_VECTOR_ENV}
    return dataclasses.replace(spec, kwargs=keywords, max_episode_steps=episode_slots)


def is_made_without_limit(spec: EnvSpec) -> bool:
    """Whether `gym.make_vec` had no limit to pass on. It then passes nothing, and not even None."""
    return "vectorization_mode" in spec.kwargs and spec.max_episode_steps is None


def _for_json(keyword: Any) -> Any:
    if isinstance(keyword, os.PathLike):
        return os.fspath(keyword)
    if isinstance(keyword, AutoresetMode | type(DEFAULT_MODE)):
        return keyword.value
    if hasattr(keyword, "tolist"):  # an array of any library
        keyword = keyword.tolist()
    if isinstance(keyword := plain(keyword), list | range):
        return [_for_json(one) for one in keyword]
    if isinstance(keyword, dict):
        return {name: _for_json(one) for name, one in keyword.items()}
    with contextlib.suppress(UsageError):
        return to_plain("spec", keyword)
    return keyword
