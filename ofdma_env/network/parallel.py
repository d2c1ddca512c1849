"""A network as a PettingZoo `ParallelEnv`: the central env, with its axis of sites spread over agents."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from ofdma_env.envs.base import ENV_KEYWORDS
from ofdma_env.envs.observations.base import PER_LOG_GAIN
from ofdma_env.envs.observations.flat import GAIN_BOUND, FlatObservation
from ofdma_env.envs.rendering.renderer import render_metadata
from ofdma_env.envs.shapes import row_of
from ofdma_env.envs.vector.env import EPISODE_SLOTS
from ofdma_env.network.central import NetworkEnv
from ofdma_env.network.sites import is_shared, stacked_actions
from ofdma_env.phy.links import MIN_GAIN
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.tally import NEVER
from ofdma_env.support.errors import UsageError, whole_number


class SitesEnv(ParallelEnv):
    """`help(parallel_env)` describes it. `central` is the `NetworkEnv` beneath."""

    metadata = render_metadata() | {"name": "ofdma_network_v0", "is_parallelizable": True}

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        reward: str = "own",
        max_episode_steps: int | None = EPISODE_SLOTS,
        **keywords: Any,
    ) -> None:
        self._is_shared, self._slots = is_shared(reward), 0
        if max_episode_steps is None:  # as in gym.make
            max_episode_steps = EPISODE_SLOTS
        self._episode_slots = (
            NEVER if max_episode_steps == -1 else whole_number("max_episode_steps", max_episode_steps)
        )
        self.central = NetworkEnv(scenario, **keywords)
        self.metadata = self.central.metadata = copy.deepcopy(self.metadata)  # libraries write into it
        self.possible_agents = [f"site_{site}" for site in range(self.scenario.sites)]
        self.agents: list[str] = []
        # Copies, so that each agent's spaces can be seeded apart.
        self.action_spaces, self.observation_spaces = (
            {agent: copy.deepcopy(space) for agent in self.possible_agents}
            for space in (self.central._actions.space, self.central._observation_space)
        )
        self._flat: Any = None  # for `state`, in this episode
        own = FlatObservation(self.scenario).space
        bounds, sites = np.full(self.scenario.links, GAIN_BOUND, np.float32), self.scenario.sites
        self.state_space = spaces.Box(
            np.append(-bounds, [own.low] * sites), np.append(bounds, [own.high] * sites)
        )

    @property
    def scenario(self) -> Scenario:
        """That of the current episode."""
        return self.central.scenario

    @property
    def power_price(self) -> float:
        return self.central.power_price

    @property
    def render_mode(self) -> str | None:
        return self.central.render_mode

    @property
    def np_random(self) -> np.random.Generator:
        """Wrappers may draw from it, which changes no world."""
        return self.central.np_random

    @property
    def np_random_seed(self) -> int:
        return self.central.np_random_seed

    def __setattr__(self, name: str, value: Any) -> None:
        """The central env decides which of its settings can be assigned."""
        if name in (*ENV_KEYWORDS, "power_price", "render_mode", "np_random", "scenario"):
            setattr(self.central, name, value)
        else:
            super().__setattr__(name, value)

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        self._flat = None
        observation, info = self.central.reset(seed=seed, options=options)
        self.agents, self._slots = list(self.possible_agents), 0
        return self._by_agent(observation), self._infos(info)

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ResetNeeded("Call reset() before step(), and again when an episode has ended.")
        agents = self.possible_agents
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            given = list(actions) if isinstance(actions, Mapping) else actions
            raise UsageError(
                f"actions must be a dict with each of site_0 to {agents[-1]}, not {given!r:.120}."
            )
        try:
            observation, reward, _, _, info = self.central.step(
                stacked_actions([actions[one] for one in agents])
            )
        except UsageError:
            self._blame(actions)
            raise
        self._slots += 1
        is_over = self._slots >= self._episode_slots
        self.agents = [] if is_over else self.agents
        rewards = [reward] * len(agents) if self._is_shared else info["site_reward"].tolist()
        terminated, truncated = dict.fromkeys(agents, False), dict.fromkeys(agents, is_over)
        return self._by_agent(observation), self._by_agent(rewards), terminated, truncated, self._infos(info)

    def _blame(self, actions: Mapping[str, Any]) -> None:
        """Raise for the first agent whose action is bad, in terms of that action alone."""
        for agent, action in actions.items():
            try:
                self.central._actions.check(self.central._actions.read(action, ()))
            except UsageError as error:
                raise UsageError(f"{agent}: {error}") from None

    def _infos(self, info: dict[str, Any]) -> dict[str, Any]:
        if self.central.interface.action == "assignment":
            masks = self.central.action_masks().astype(np.int8)
            by_subband = masks.reshape(len(masks), self.scenario.subbands, -1)  # as `sample` needs them
            info = info | {"action_mask": [tuple(own) for own in by_subband]}
        return self._by_agent(info)

    def _by_agent(self, rows: Any) -> dict[str, Any]:
        return {agent: row_of(rows, site) for site, agent in enumerate(self.possible_agents)}

    def state(self) -> np.ndarray:
        """Each link's SNR at a share of the budget, in units of 20 dB; then each site's flat observation."""
        snrs = np.maximum(self.central.gains * np.float64(self.scenario.power_share), MIN_GAIN)
        self._flat = self._flat or FlatObservation(self.scenario).attach(self.central._batch)
        self._flat.write(self.central._batch)
        links = (PER_LOG_GAIN * np.log(snrs)).clip(-GAIN_BOUND, GAIN_BOUND)
        return np.concatenate([links.ravel(), self._flat.rows.ravel()], dtype=np.float32)

    def render(self) -> Any:
        return self.central.render()

    def close(self) -> None:
        self.central.close()
