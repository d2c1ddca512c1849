"""A network under one controller: the single and the vector env, with an axis of sites."""

from typing import Any

import numpy as np

from ofdma_env.envs.single import DownlinkEnv
from ofdma_env.envs.vector.env import DownlinkVectorEnv
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.simulator.stages.interfere import link_gains
from ofdma_env.support.errors import truth


class NetworkEnv(DownlinkEnv):
    """Several base stations share one band, and interfere. One action decides a slot for all of them.

    Each site is a `DownlinkEnv`, so its help describes the actions, observations and `info`. Here they all
    have a first axis of sites. The gains that a site sees are divided by the noise and interference that
    each user met in the last slot. The reward is the mean of the sites' own, which `info["site_reward"]`
    has. See docs/networks.md.

    Args:
        scenario: A scenario's name, its file, or a `Scenario`.
        observe_neighbours: Whether each site also sees the prices of interference and the others' queues.
            It allows `action="priced-levels"`, in which a site pays those prices for the power that it sends.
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
            return link_gains(self._batch, self._batch.slot)[0]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, _, _, info = super().step(action)
        rewards = info["site_reward"].tolist()
        return observation, sum(rewards) / len(rewards), False, False, info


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

    _has_site_axis = True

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
        with self._guard.lock:
            self._guard.check("reading the gains")
            return self._sub_envs.gather(lambda shard: link_gains(shard.batch, shard.batch.slot))

    @property
    def rewards(self) -> np.ndarray:
        """The last slot's rewards, before any wrapper changed them, shape (num_envs,)."""
        by_site = self._sub_envs.gather(lambda shard: shard.info["site_reward"])
        return by_site.cumsum(axis=1)[:, -1] / by_site.shape[1]  # in the single env's order
