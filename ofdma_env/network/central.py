"""A network under one controller: the single and the vector env, with an axis of sites."""

from typing import Any

import numpy as np

from ofdma_env.envs.details import details
from ofdma_env.envs.results import Results
from ofdma_env.envs.shards import Shard
from ofdma_env.envs.single import DownlinkEnv
from ofdma_env.envs.vector import DownlinkVectorEnv
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.simulator.tally import COUNTS
from ofdma_env.support.errors import truth


class NetworkEnv(DownlinkEnv):
    """Several base stations share one band, and interfere. One action decides a slot for all of them.

    Each site is a `DownlinkEnv`, so its help describes the actions, observations and `info`. Here they all
    have a first axis of sites. A site's gains are over the interference that each user met in the last slot.
    The reward is the mean of the sites' own, which `info["site_reward"]` has. See docs/networks.md.

    Args:
        scenario: A scenario's name, its file, or a `Scenario`.
        observe_neighbours: Whether each site also sees the prices of interference and the others' queues.
            It allows `action="priced-levels"`, whose auction heeds those prices.
        **keywords: Whatever `DownlinkEnv` takes, such as `action="raw"` or `sites=3`.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("ofdma_env:ofdma/Network-v0", sites=3)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> observation.shape, env.action_space.shape, info["site_reward"].shape
        ((3, 32), (3, 4), (3,))
    """

    _has_site_axis = True

    def __init__(
        self, scenario: ScenarioSource = "seven-cells", *, observe_neighbours: bool = False, **keywords: Any
    ) -> None:
        self._observes_neighbours = truth("observe_neighbours", observe_neighbours)
        super().__init__(scenario, **keywords)

    @property
    def gains(self) -> np.ndarray:
        """The true gains of the slot to come, shape (sites, users, transmitters, subbands)."""
        with self._guard.lock:
            self._guard.check("reading the gains")
            return self._batch.link_gains(0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        with self._guard.lock:
            observation, _, _, _, info = super().step(action)
            outcome, sites = self._batch.outcome, len(self._batch.outcome.reward)
            info |= {count: info[count].reshape(sites, -1) for count in COUNTS if count in info}
            info["power"], info["site_reward"] = outcome.power.copy(), outcome.reward.copy()
        return observation, sum(info["site_reward"].tolist()) / sites, False, False, info

    def _details(self) -> dict[str, Any]:
        return details(self._batch)

    def _blank_info(self) -> dict[str, Any]:
        scenario = self.scenario
        info = {key: np.stack([one] * scenario.sites) for key, one in super()._blank_info().items()}
        return info | {"site_reward": np.zeros(scenario.sites)}


class _NetworkResults(Results):
    def reward_and_info(self, masks: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        reward, info = super().reward_and_info(masks)
        info |= {"site_reward": reward, "_site_reward": masks[-1].copy()}
        for key, rows in info.items():
            info[key] = rows if key[0] == "_" else rows.reshape(masks.shape[1], -1, *rows.shape[1:])
        totals = info["site_reward"].cumsum(axis=1)  # in the single env's order
        return totals[:, -1] / totals.shape[1], info


class NetworkVectorEnv(DownlinkVectorEnv):
    """`num_envs` copies of `NetworkEnv` in one batch. This is what `gym.make_vec` gives for its id.

    Args:
        num_envs: How many independent networks to run.
        scenario, observe_neighbours: As for `NetworkEnv`.
        **keywords: Whatever `DownlinkVectorEnv` takes.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("ofdma_env:ofdma/Network-v0", num_envs=8, observation="users")
        >>> envs.reset(seed=0)[0].shape
        (8, 7, 4, 15)
    """

    _has_site_axis, _results_class = True, _NetworkResults

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "seven-cells",
        *,
        observe_neighbours: bool = False,
        **keywords: Any,
    ) -> None:
        self._observes_neighbours = truth("observe_neighbours", observe_neighbours)
        super().__init__(num_envs, scenario, **keywords)

    @property
    def gains(self) -> np.ndarray:
        """As `NetworkEnv.gains`, with a first axis of `num_envs`."""
        scenario = self.scenario
        gains = np.empty((*self._leading, scenario.users, scenario.sites, scenario.subbands), np.float32)

        def fill_in(shard: Shard) -> None:
            gains[shard.span] = [shard.batch.link_gains(network) for network in range(shard.batch.networks)]

        with self._guard.lock:
            self._guard.check("reading the gains")
            self._sub_envs.run(fill_in)
        return gains

    @property
    def rewards(self) -> np.ndarray:
        """The last slot's rewards, before any wrapper changed them, shape (num_envs,)."""
        return super().rewards.reshape(self.num_envs, -1).mean(axis=1)
