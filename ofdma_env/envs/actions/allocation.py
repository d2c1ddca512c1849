"""The action that gives each subband's user and power outright."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.actions.base import (
    Actions,
    ActionType,
    are_finite,
    are_users,
    check_finite,
    check_whole,
    real_numbers,
)
from ofdma_env.envs.shapes import Leading
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.phy.water_filling import IDLE, Allocation
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.state import State
from ofdma_env.support.errors import UsageError

_KEYS = {"assignment", "power"}


@kernel
def _take_as_given(own: Actions, state: State, slot: int) -> bool:
    allocation, (cells, subbands) = state.allocation, state.allocation.user.shape
    if not (are_finite(own) and are_users(own, subbands, IDLE, allocation.level.shape[1] - 1)):
        return True
    for cell in range(cells):
        for n in range(subbands):
            power = larger(own.values[cell, subbands + n], 0.0)
            allocation.user[cell, n] = int(own.values[cell, n])
            allocation.power[cell, n] = smaller(power, state.params.power_cap[cell])
    return False


class _AllocationSpace(spaces.Dict):
    def __repr__(self) -> str:
        """Stable-Baselines3 refuses this space before any of our code runs, in a message that quotes this."""
        others = "'raw' or 'assignment'" if len(self["power"].shape or ()) == 1 else "or 'raw'"
        advice = f" (for Stable-Baselines3, use action='levels', {others})"
        return super().__repr__() + advice * ("stable_baselines3" in sys.modules)


class PhysicalAllocation(ActionType):
    """A user (−1 for idle) and a power per subband, applied and charged as given."""

    kernel = _take_as_given
    _optional: tuple[str, ...]

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        subbands, self.width, self._optional = self.subbands, 2 * self.subbands, ()
        self.space = _AllocationSpace(
            assignment=spaces.MultiDiscrete([self.users + 1] * subbands, start=[IDLE] * subbands),
            power=spaces.Box(0, scenario.power_cap, (subbands,), np.float64),
        )

    def add_optional(self, key: str, low: float, high: float) -> None:
        """A number for each user, in the next columns of a row. It is 0 where an action leaves it out."""
        self.space[key] = spaces.Box(low, high, (self.users,), np.float64)  # type: ignore[index]
        self.width, self._optional = self.width + self.users, (*self._optional, key)

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        is_dict = type(action) is dict or isinstance(action, Mapping)
        if not is_dict or (action.keys() != _KEYS and action.keys() - self._optional != _KEYS):
            raise UsageError(
                f"action must be a dict of 'assignment' and 'power', not {action!r:.80}. In a network with "
                "observe_neighbours=True it may also have 'level', and on the 5G link 'margin_db'."
            )
        shape = (*leading, self.subbands)
        users = real_numbers("action['assignment']", action["assignment"], shape)
        parts = [users, real_numbers("action['power']", action["power"], shape)]
        for key in self._optional:
            blank = np.zeros((*leading, self.users))
            parts.append(real_numbers(f"action[{key!r}]", action.get(key, blank), blank.shape))
            check_finite(f"action[{key!r}]", parts[-1])
        return np.concatenate(parts, -1, dtype=float)

    def check(self, rows: np.ndarray) -> None:
        check_whole("action['assignment']", rows[..., : self.subbands], IDLE, self.users - 1)
        check_finite("action['power']", rows)

    def nearest(self, allocation: Allocation) -> Any:
        return {"assignment": allocation.user.copy(), "power": allocation.power.copy()}
