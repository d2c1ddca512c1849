"""Reading a vector env's step in any autoreset mode."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from ofdma_env import DownlinkVectorEnv, UsageError


def native_env(env: VectorEnv) -> DownlinkVectorEnv:
    if not isinstance(env.unwrapped, DownlinkVectorEnv):
        raise UsageError(
            "This wrapper needs the native vector env, from gym.make_vec('ofdma/...', num_envs)."
        )
    return env.unwrapped


def slot_info(info: dict[str, Any], key: str) -> Any:
    """`info[key]` with the truncated sub-envs' values put back, and 0 where a sub-env only reset."""
    return info.get(key, 0) + info.get("final_info", {}).get(key, 0)


def stepped(info: dict[str, Any], num_envs: int) -> np.ndarray:
    """Which sub-envs ran a slot."""
    return np.broadcast_to(slot_info(info, "_power"), num_envs).astype(bool)
