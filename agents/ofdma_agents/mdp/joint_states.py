"""Numbering of joint queue states: a table is a C-ordered array with one axis per user."""

import numpy as np

from ofdma_env import Scenario, UsageError
from ofdma_env.jit.kernels import inline


def count_states(scenario: Scenario) -> int:
    return (scenario.buffer + 1) ** scenario.users


def check_states(scenario: Scenario, cap: int, who: str, alternative: str) -> None:
    if count_states(scenario) > cap:
        raise UsageError(
            f"{who} needs (buffer + 1)^users = {scenario.buffer + 1}^{scenario.users} joint states; "
            f"its limit is {cap:,}. Use {alternative}."
        )


def state_strides(users: int, buffer: int) -> np.ndarray:
    return (buffer + 1) ** np.arange(users - 1, -1, -1)


def queue_lengths(users: int, buffer: int) -> np.ndarray:
    """Every joint state in order, shape (states, users)."""
    return np.arange((buffer + 1) ** users)[:, None] // state_strides(users, buffer) % (buffer + 1)


@inline
def state_index(strides: np.ndarray, qsi: np.ndarray) -> int:
    index = 0
    for k in range(strides.size):
        index += strides[k] * qsi[k]
    return index
