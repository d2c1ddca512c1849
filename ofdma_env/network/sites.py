"""A network seen site by site: whose reward each gets, their actions as one, and a sub-env for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space

from ofdma_env.envs.singles.log import EpisodeLog
from ofdma_env.network.central import NetworkVectorEnv
from ofdma_env.support.errors import UsageError, unknown_name

_REWARDS = ("own", "shared")


def is_shared(reward: str) -> bool:
    if not isinstance(reward, str) or reward not in _REWARDS:
        raise unknown_name("reward", reward, _REWARDS)
    return reward == "shared"


def stacked_actions(actions: Sequence[Any]) -> Any:
    """Those of several cells as one action. An allocation without an optional part gets 0 for it."""
    if not all(isinstance(action, Mapping) for action in actions):
        return list(actions)
    parts = {key: part for action in actions for key, part in action.items()}
    blank = {
        key: [0] * len(parts[key]) for key in ("level", "margin_db") if hasattr(parts.get(key), "__len__")
    }
    return {key: [action.get(key, blank.get(key)) for action in actions] for key in parts}


class SiteVectorEnv(VectorWrapper):
    """Networks that never reset by themselves, with the axes of networks and sites merged into one."""

    env: NetworkVectorEnv
    num_envs = 0  # a wrapper's is otherwise its env's

    def __init__(self, env: NetworkVectorEnv, shares_reward: bool) -> None:
        super().__init__(env)
        self._sites, self._shares_reward = env.scenario.sites, shares_reward
        self.num_envs = env.num_envs * self._sites
        self.single_action_space, self.single_observation_space = env._actions.space, env._observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._episode_log = EpisodeLog(self.num_envs)

    @property
    def queue_lengths(self) -> np.ndarray:
        return self._merged(self.env.queue_lengths)

    @property
    def offered_bits(self) -> np.ndarray:
        return self._merged(self.env.offered_bits)

    @property
    def gains(self) -> np.ndarray:
        return self._merged(self.env.gains)

    def action_masks(self) -> np.ndarray:
        return self._merged(self.env.action_masks())

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """A network takes the seed of its first site."""
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        if (mask != (networks := mask[:: self._sites]).repeat(self._sites)).any():
            raise UsageError(
                "The sites of a network share their episodes, so they are reset together, with equal options."
            )
        options = {**(options or {}), "reset_mask": networks}
        observation, info = self.env.reset(seed=seed and seed[:: self._sites], options=options)
        self._episode_log.restart(mask)
        return self._merged(observation), self._merged(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, reward, *ends, info = self.env.step(self._by_network(actions))
        rewards = reward.repeat(self._sites) if self._shares_reward else info["site_reward"].ravel()
        self._episode_log.add(rewards)
        terminated, truncated = (flags.repeat(self._sites) for flags in ends)
        return self._merged(observation), rewards, terminated, truncated, self._merged(info)

    def render(self) -> Any:
        return tuple(frame for frame in self.env.render() for _ in range(self._sites))

    def _by_network(self, rows: Any) -> Any:
        if isinstance(rows, Mapping):
            return {key: self._by_network(part) for key, part in rows.items()}
        if np.shape(rows)[:1] != (self.num_envs,):
            raise UsageError(
                f"actions must have a row for each of {self.num_envs} sites, not {np.shape(rows)}."
            )
        return np.reshape(rows, (-1, self._sites, *np.shape(rows)[1:]))

    def _merged(self, rows: Any) -> Any:
        """Masks, which have no axis of sites, are repeated."""
        if isinstance(rows, dict):
            return {key: self._merged(part) for key, part in rows.items()}
        return rows.repeat(self._sites) if rows.ndim == 1 else rows.reshape(-1, *rows.shape[2:])
