"""Stable-Baselines3 `VecEnv`s over the native vector envs. Needs the `deep` extra."""

import itertools
import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from ofdma_env.envs.observations import row_of
from ofdma_env.envs.vector import DownlinkVectorEnv
from ofdma_env.network.central import NetworkVectorEnv
from ofdma_env.network.sites import SiteVectorEnv, is_shared
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.support.errors import UsageError, require_extra

require_extra("deep", "stable_baselines3", "ofdma_env.sb3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

_TRUNCATED = "TimeLimit.truncated"


class DownlinkVecEnv(VecEnv):
    """Many cells behind Stable-Baselines3's `VecEnv` interface, at the native vector env's speed.

    Whatever vector wrappers add is passed on: keys of `info`, termination, and methods such as
    `action_masks`. Episodes are logged as `Monitor` would log them, with the env's own reward.

    Args:
        env: An ofdma id. Or a native vector env, wrapped or not, made with `autoreset_mode="Disabled"`.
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
            env = gym.make_vec(env, num_envs, autoreset_mode=AutoresetMode.DISABLED, **keywords)
        elif keywords or num_envs not in (1, getattr(env, "num_envs", 1)):
            raise UsageError("num_envs and other keywords go with an id. Give them to gym.make_vec instead.")
        if (
            not isinstance(env.unwrapped, DownlinkVectorEnv)
            or env.metadata["autoreset_mode"].value != "Disabled"
        ):
            raise UsageError("env must be an ofdma id, or its gym.make_vec(..., autoreset_mode='Disabled').")
        self._attach(env, env.unwrapped)

    def _attach(self, env: VectorEnv, native: Any) -> None:
        self.env, self._native = env, native
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, np.int64)
        self._made_at_s = time.monotonic()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        seeds: Any = self._seeds
        observation, info = self.env.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _by_sub_env(info, self.num_envs)
        for index, options in enumerate(self._options):
            if not data_equivalence(options, self._options[0], exact=True):
                observation = self._reset_some(np.arange(self.num_envs) == index, seeds, options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        self._returns += self._native.rewards
        self._lengths += 1
        infos = _by_sub_env(info | {_TRUNCATED: truncated & ~terminated}, self.num_envs)
        if (done := terminated | truncated).any():
            for index in np.flatnonzero(done).tolist():
                infos[index]["terminal_observation"] = row_of(observation, index)
                infos[index].setdefault("episode", self._episode(index))
            self._returns[done], self._lengths[done] = 0, 0
            observation = self._reset_some(done, None, {})
        return observation, reward.astype(np.float32), done, infos

    def _reset_some(self, mask: np.ndarray, seeds: Any, options: dict[str, Any]) -> Any:
        observation, info = self.env.reset(seed=seeds, options=options | {"reset_mask": mask})
        infos = _by_sub_env(info, self.num_envs)
        for index in np.flatnonzero(mask).tolist():
            self.reset_infos[index] = infos[index]
        return observation

    def _episode(self, index: int) -> dict[str, float]:
        elapsed_s = time.monotonic() - self._made_at_s
        return {"r": float(self._returns[index]), "l": int(self._lengths[index]), "t": elapsed_s}

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self._native.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name in ("scenario", "power_price") and self._owner(attr_name) is self.env.unwrapped:
            scenarios = [self._native.scenarios[index] for index in self._get_indices(indices)]
            return scenarios if attr_name == "scenario" else [power_price(one) for one in scenarios]
        shared = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self._owner(shared), shared) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise UsageError("Sub-envs share all their attributes, so set_attr cannot take indices.")
        if not hasattr(owner := self._owner(attr_name), attr_name):
            raise UsageError(
                f"set_attr: the env has no {attr_name}. To change a scenario field, make a new env."
            )
        setattr(owner, attr_name, value)
        if attr_name == "render_mode":
            self.render_mode = value

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        """A wrapper's method is called once, and gives a row for each sub-env or nothing."""
        chosen = list(self._get_indices(indices))
        if method_name == "render":
            return [self._native.render_one(index) for index in chosen]
        if hasattr(VectorEnv, method_name) or not hasattr(owner := self._owner(method_name), method_name):
            raise UsageError(f"Sub-envs are rows of one batch, and have no method {method_name!r}.")
        rows = getattr(owner, method_name)(*args, **keywords)
        return [None if rows is None else rows[index] for index in chosen]

    def _owner(self, name: str) -> Any:
        """The outermost wrapper that has this attribute, or else the env itself."""
        env = self.env
        while isinstance(env, VectorWrapper) and (not hasattr(env, name) or name == "render_mode"):
            env = env.env
        return env

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class SiteVecEnv(DownlinkVecEnv):
    """Networks with a sub-env for each site, so that one policy learns from all sites and acts at each.

    Sub-env i is site i % sites of network i // sites. It has the spaces and the `info` of a single cell.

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
        native: Any = is_id and gym.make_vec(env, networks, autoreset_mode="Disabled", **keywords)
        if not isinstance(native, NetworkVectorEnv):
            raise UsageError(
                f"env must be the id of a network, such as 'ofdma/Network-v0', not {env!r:.80}. "
                "A scenario goes in a keyword: scenario='seven-cells'."
            )
        self._attach(sites := SiteVectorEnv(native, shares_reward), sites)


def _by_sub_env(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """A vector env's dict of arrays as a dict for each sub-env, without the keys that its masks leave out."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, values in info.items():
        if key.startswith("_") and key[1:] in info:
            continue
        if isinstance(values, dict):
            values = _by_sub_env(values, count)
        elif isinstance(values, np.ndarray) and values.ndim <= 1:
            values = values.tolist()
        if not isinstance(values, list | tuple | np.ndarray) or len(values) != count:
            values = [values] * count
        pairs: Any = zip(infos, values, strict=True)
        if (mask := info.get(f"_{key}")) is not None and not np.all(mask):
            pairs = itertools.compress(pairs, mask)
        for one, value in pairs:
            one[key] = value
    return infos
