"""A Stable-Baselines3 `VecEnv` over the native vector env. Needs the `deep` extra."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from ofdma_env.envs.observations import row_of
from ofdma_env.envs.vector import DownlinkVectorEnv
from ofdma_env.support.errors import UsageError, require_extra

require_extra("deep", "stable_baselines3", "ofdma_env.sb3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

_TRUNCATED = "TimeLimit.truncated"


class DownlinkVecEnv(VecEnv):
    """Many cells behind Stable-Baselines3's `VecEnv` interface, at the native vector env's speed.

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
        if (
            not isinstance(env.unwrapped, DownlinkVectorEnv)
            or env.metadata["autoreset_mode"].value != "Disabled"
        ):
            raise UsageError("env must be an ofdma id, or its gym.make_vec(..., autoreset_mode='Disabled').")
        self.env, self._native = env, env.unwrapped
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        observation, _ = self.env.reset(seed=self._seeds)  # type: ignore[arg-type]
        self._reset_seeds()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observation, reward, _, truncated, info = self.env.step(self._actions)
        counts = info["arrived"], info["delivered"], info["dropped"]
        infos = [
            {"power": power, "arrived": arrived, "delivered": delivered, "dropped": dropped, _TRUNCATED: cut}
            for power, cut, arrived, delivered, dropped in zip(
                info["power"].tolist(), truncated.tolist(), *counts, strict=True
            )
        ]
        for one, late in zip(infos, info.get("late", ()), strict=False):
            one["late"] = late
        if truncated.any():
            for index in np.flatnonzero(truncated).tolist():
                infos[index]["terminal_observation"] = row_of(observation, index)
            observation, _ = self.env.reset(options={"reset_mask": truncated})
        return observation, reward.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self._native.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        shared = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self._native, shared) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise UsageError("Sub-envs share one frozen scenario, so set_attr has no effect. Make a new env.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        if method_name != "render":
            raise UsageError(
                f"Sub-envs are rows of one batch and have no method {method_name!r}, only 'render'."
            )
        return [self._native.render_one(index) for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
