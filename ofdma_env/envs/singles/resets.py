"""Resets in which each sub-env has its own seed and options, and starts just one new world."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from ofdma_env.envs.singles.infos import by_sub_env
from ofdma_env.support.errors import UsageError

Infos = list[dict[str, Any]]


def reset_each(env: Any, seeds: Sequence[int | None], options: Sequence[Any]) -> tuple[Any, Infos]:
    if len(options) != env.num_envs:
        raise UsageError(
            f"options must be one dict, or have one for each of {env.num_envs} sub-envs, not {len(options)}."
        )
    groups = list(_groups([own or {} for own in options]))
    if len(groups) == 1:  # without a mask, which not every wrapper takes
        observation, info = env.reset(seed=seeds, options=options[0] or None)
        return observation, by_sub_env(info, env.num_envs)
    infos: Infos = [{}] * env.num_envs
    for mask, shared in groups:
        observation = reset_some(env, mask, infos, seeds, shared)
    return observation, infos


def reset_some(env: Any, mask: np.ndarray, infos: Infos, seeds: Any = None, options: Any = None) -> Any:
    """Return all observations, and replace the `infos` of the sub-envs that were reset."""
    if not (native := env.unwrapped)._guard.is_whole:
        # Only a whole reset starts a batch, and this one must use up no seed.
        due = dict(native._sub_env_seeds().due)
        env.reset()
        native._sub_env_seeds().due = due
    observation, info = env.reset(seed=seeds, options={**(options or {}), "reset_mask": mask})
    new = by_sub_env(info, env.num_envs)
    for index in np.flatnonzero(mask).tolist():
        infos[index] = new[index]
    return observation


def _groups(options: Sequence[Any]) -> Iterator[tuple[np.ndarray, Any]]:
    """A mask for each set of equal options, and those options."""
    left = list(range(len(options)))
    while left:
        first, mask = options[left[0]], np.zeros(len(options), bool)
        mask[left] = [options[i] is first or data_equivalence(options[i], first, exact=True) for i in left]
        left = [i for i in left if not mask[i]]
        yield mask, first
