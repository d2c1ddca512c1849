"""The vector envs behind the `VecEnv` interface of Stable-Baselines3. Needs the `deep` extra."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from ofdma_env.envs.shapes import row_of
from ofdma_env.envs.singles.attributes import Singles
from ofdma_env.envs.singles.infos import by_sub_env
from ofdma_env.envs.singles.log import EpisodeLog
from ofdma_env.envs.singles.resets import reset_each, reset_some
from ofdma_env.envs.vector.env import DownlinkVectorEnv
from ofdma_env.network.central import NetworkVectorEnv
from ofdma_env.network.sites import SiteVectorEnv, is_shared, stacked_actions
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.support.errors import UsageError, require_extra

require_extra("deep", "stable_baselines3", "ofdma_env.sb3")

from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["DownlinkVecEnv", "SiteVecEnv"]

_TRUNCATED = "TimeLimit.truncated"


class DownlinkVecEnv(VecEnv):
    """Many cells behind Stable-Baselines3's `VecEnv` interface, at the native vector env's speed.

    It behaves as a `DummyVecEnv` of single envs, each under a `Monitor`: episodes are logged and evaluated
    with the env's own reward. Whatever vector wrappers add is passed on: keys of `info`, termination, and
    methods such as `action_masks`. `seed`, `set_options`, `get_attr` and `env_method` reach each sub-env
    apart. But the sub-envs are rows of one batch, so these calls differ:

    - `set_attr` of `power_price`, `render_mode` or a wrapper's attribute reaches all sub-envs, and is
      refused for only some. So is `env_method("close")`. `np_random` and your own names can be set for each.
    - `set_attr` of a scenario's field is refused: use `set_options`. So is `env_method("step")`.
    - `get_attr` of a vector wrapper's attribute gives each sub-env the whole value.
    - `env_method` of a vector wrapper's method calls it once. A result with a row for each sub-env is split.
    - `get_attr("unwrapped")` gives a view of that sub-env. A price or render mode set on it reaches all.
    - `Monitor`'s `rewards` and log file are missing. For a file, add `VecMonitor`, and ignore its warning.
    - A vector wrapper's own `info["episode"]` takes the place of the env's.

    Args:
        env: One of this package's env ids. Or one of its vector envs, wrapped or not, made with
            `autoreset_mode="Disabled"`.
        num_envs: With an id, how many cells to run.
        **keywords: With an id, whatever `gym.make_vec` takes, such as `action="raw"` or `users=4`.

    Example:
        >>> from ofdma_env.sb3 import DownlinkVecEnv
        >>> DownlinkVecEnv("ofdma/Downlink-v0", num_envs=64, snr_db=30).reset().shape
        (64, 12)
    """

    def __init__(
        self, env: str | VectorEnv = "ofdma/Downlink-v0", num_envs: int = 1, **keywords: Any
    ) -> None:
        if isinstance(env, str):
            env = _made(env, num_envs, keywords)
        elif keywords or num_envs not in (1, getattr(env, "num_envs", 1)):
            raise UsageError("num_envs and other keywords go with an id. Give them to gym.make_vec instead.")
        if (
            not isinstance(env.unwrapped, DownlinkVectorEnv)
            or env.metadata["autoreset_mode"].value != "Disabled"
        ):
            raise UsageError("env must be an ofdma id, or its gym.make_vec(..., autoreset_mode='Disabled').")
        native = env.unwrapped
        native._episode_log = native._episode_log or EpisodeLog(env.num_envs)
        self._attach(env, native._episode_log)

    def _attach(self, env: VectorEnv, episode_log: EpisodeLog) -> None:
        self.env, self._episode_log = env, episode_log
        self._tags: dict[str, dict[int, Any]] = {}
        self._takes_dicts = isinstance(env.single_action_space, gym.spaces.Dict)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = self.get_attr("metadata", 0)[0]

    def reset(self) -> Any:
        observation, self.reset_infos = reset_each(self.env, self._seeds, self._options)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: Any) -> None:
        is_one_each = self._takes_dicts and np.iterable(actions) and not isinstance(actions, Mapping)
        self._actions = stacked_actions(actions) if is_one_each else actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        infos = by_sub_env(info | {_TRUNCATED: truncated & ~terminated}, self.num_envs)
        if (done := terminated | truncated).any():
            for index in np.flatnonzero(done).tolist():
                infos[index]["terminal_observation"] = row_of(observation, index)
                infos[index].setdefault("episode", self._episode_log.end(index))
            observation = reset_some(self.env, done, self.reset_infos)
        return observation, reward.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[np.ndarray | None]:
        if (mode := self.env.render_mode) != "rgb_array":
            warnings.warn(f"get_images() needs render_mode='rgb_array', not {mode!r}.", stacklevel=2)
            return [None] * self.num_envs
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return self._singles(indices).get(attr_name)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._singles(indices).set(attr_name, value)
        if attr_name == "render_mode":
            self.render_mode = value

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        """A wrapper's method is called once. Each sub-env gets its row of the result, or else all of it."""
        return self._singles(indices).call(method_name, *args, **keywords)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return self._singles(indices).are_wrapped(wrapper_class, Monitor)

    def _singles(self, indices: Any) -> Singles:
        return Singles(self.env, self._get_indices(indices), self._tags)


class SiteVecEnv(DownlinkVecEnv):
    """Networks with a sub-env for each site, so that one policy learns from all sites and acts at each.

    Sub-env i is site i % sites of network i // sites. It has the spaces and the `info` of a single cell.
    A network takes the seed of its first sub-env, and its sites need equal options. The model that is trained
    runs with any number of sites, unless it observes neighbours in a type other than "users".

    Args:
        env: The id of a network.
        networks: How many to run.
        reward: "own", or "shared" for the mean over a network's sites.
        **keywords: Whatever `gym.make_vec` takes, such as `observe_neighbours=True` or `sites=3`.

    Example:
        >>> from ofdma_env.sb3 import SiteVecEnv
        >>> SiteVecEnv("ofdma/Network-v0", networks=4).reset().shape
        (28, 32)
    """

    def __init__(
        self, env: str = "ofdma/Network-v0", networks: int = 1, reward: str = "own", **keywords: Any
    ) -> None:
        if "num_envs" in keywords:
            raise UsageError("num_envs follows from the sites. Give networks in its place.")
        shares_reward, is_id = is_shared(reward), isinstance(env, str) and env not in PRESETS
        native: Any = is_id and _made(env, networks, keywords)
        if not isinstance(native, NetworkVectorEnv):
            raise UsageError(
                f"env must be the id of a network, such as 'ofdma/Network-v0', not {env!r:.80}. "
                "A scenario goes in a keyword: scenario='seven-cells'."
            )
        self._attach(sites := SiteVectorEnv(native, shares_reward), sites._episode_log)


def _made(env_id: str, count: int, keywords: dict[str, Any]) -> VectorEnv:
    if "autoreset_mode" in keywords:
        raise UsageError("autoreset_mode: a VecEnv always resets in the step that ends an episode.")
    return gym.make_vec(env_id, count, autoreset_mode=AutoresetMode.DISABLED, **keywords)
