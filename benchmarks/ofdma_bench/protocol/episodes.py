"""Whole episodes of a frozen agent in the env itself, as a dataset holds them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from ofdma_agents.core.forms import FormDriver
from ofdma_agents.core.isolation import one_thread, seeded
from ofdma_env import DownlinkEnv, DownlinkVectorEnv, Scenario
from ofdma_env.engine import EPISODE_SLOTS, batch_of, bytes_needed, row_of

_MOST_CELLS, _MOST_BYTES = 64, 2**28  # of the episodes that run side by side


class Episode(NamedTuple):
    """Each is an array over the slots, or a dict of them. Observations and infos start with the reset's."""

    seed: int
    observations: Any
    actions: Any
    rewards: np.ndarray
    terminations: np.ndarray
    truncations: np.ndarray
    infos: dict[str, np.ndarray]


def episodes_at_once(scenario: Scenario, kept_bytes: int = 0) -> int:
    return max(1, min(_MOST_CELLS, _MOST_BYTES // (kept_bytes + bytes_needed(scenario, 1))))


def play_episodes(driver: FormDriver, keywords: dict[str, Any], seeds: list[int]) -> Iterator[Episode]:
    """`keywords` are the env's. Each episode is the one that `reset(seed=seed)` starts."""
    env = DownlinkEnv(**keywords)
    numbers = spaces.flatdim(env.observation_space) + env.scenario.users * (env.scenario.subbands + 8)
    count = episodes_at_once(env.scenario, kept_bytes=16 * numbers * EPISODE_SLOTS)
    for first in range(0, len(seeds), count):
        with seeded(seeds[first]), one_thread():
            parts = _play_side_by_side(driver, keywords, seeds[first : first + count])
        for cell, seed in enumerate(seeds[first : first + count]):
            yield Episode(seed, *(row_of(part, cell) for part in parts))


def _play_side_by_side(driver: FormDriver, keywords: dict[str, Any], seeds: list[int]) -> list[Any]:
    envs = DownlinkVectorEnv(len(seeds), autoreset_mode=AutoresetMode.DISABLED, **keywords)
    first_observation, first_info = envs.reset(seed=seeds)
    act = driver.actor(batch_of(envs))
    steps = [(action := act(), *envs.step(action)) for _ in range(EPISODE_SLOTS)]
    actions, observations, *flags_and_rewards, infos = zip(*steps, strict=True)
    parts = (first_observation, *observations), actions, *flags_and_rewards, (first_info, *infos)
    return [_stacked(part) for part in parts]


def _stacked(slots: tuple[Any, ...]) -> Any:
    if isinstance(slots[0], dict):
        return {key: np.stack([slot[key] for slot in slots], axis=1) for key in slots[0] if key[0] != "_"}
    return np.stack(slots, axis=1)
