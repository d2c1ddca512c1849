"""The five action types: each checks an action, then turns it into an allocation.

The constants here are part of the registered ids, so they must not change.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.jit.borrowing import Handle, flat
from ofdma_env.jit.kernels import DirectKernel, inline, kernel
from ofdma_env.jit.numerics import exp
from ofdma_env.phy.water_filling import IDLE, allocate_by_levels
from ofdma_env.scenarios.operating_point import budget_level
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.slot import State, view_of
from ofdma_env.support.errors import UsageError, unknown_name

LOG_SPAN = 3.0  # a Box action a stands for e^(LOG_SPAN·a) times its central value: ±13 dB
MAX_DISCRETE_ACTIONS = 3**8  # silent, low and high for eight users, the paper's largest named cell
_FLOAT32 = np.dtype(np.float32)
_MOST_DISCRETE_LEVELS = 7  # silence, and six levels 1.6 dB apart
# From 0.35 to 3.3 times the central level. It reaches further up, since a user that is often silent
# needs a higher level to spend the same power.
_DISCRETE_RANGE = (-0.35, 0.4)


class ActionType:
    space: spaces.Space

    def check(self, action: Any, leading: tuple[int, ...]) -> np.ndarray:
        """One row per cell for `apply`, or a UsageError. `leading` is the shape's start: () or (cells,)."""
        raise NotImplementedError

    def apply(self, rows: np.ndarray, batch: Batch) -> None:
        """Write the checked action into `batch.allocation`."""
        raise NotImplementedError


class Levels(ActionType):
    """A water level per user, for `allocate_by_levels`. Empty queues get nothing."""

    def __init__(self, scenario: Scenario) -> None:
        self.space = spaces.Box(-1, 1, (scenario.users,), np.float32)
        self._users, self.central_level = scenario.users, budget_level(scenario)

    def check(self, action: Any, leading: tuple[int, ...]) -> np.ndarray:
        return _finite_rows("action", action, leading, self._users)

    def apply(self, rows: np.ndarray, batch: Batch) -> None:
        _apply_levels.call(batch.handle, batch.slot, rows, self.central_level)


class DiscreteLevels(Levels):
    """One number whose digits, user 0 lowest, pick each user's level. Digit 0 is silent."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        fitting = [
            n for n in range(2, _MOST_DISCRETE_LEVELS + 1) if n**scenario.users <= MAX_DISCRETE_ACTIONS
        ]
        if not fitting:
            raise UsageError(
                f"action='discrete' needs at least 2^{scenario.users} actions for {scenario.users} users; "
                f"the limit is {MAX_DISCRETE_ACTIONS:,}. Use action='levels', with ppo, sac or td3."
            )
        base = fitting[-1]
        edges = np.linspace(*_DISCRETE_RANGE, base)
        choices = np.append(-1.0, (edges[:-1] + edges[1:]) / 2)
        self._table = choices[
            np.arange(base**scenario.users)[:, None] // base ** np.arange(scenario.users) % base
        ]
        self.space = spaces.Discrete(len(self._table))

    def check(self, action: Any, leading: tuple[int, ...]) -> np.ndarray:
        return self._table[_indices("action", action, leading, 0, len(self._table) - 1).reshape(-1)]


class _AllocationSpace(spaces.Dict):
    def __repr__(self) -> str:
        """Stable-Baselines3 refuses this space before any of our code runs, in a message that quotes this."""
        advice = " (for Stable-Baselines3, use action='levels', 'raw' or 'assignment')"
        return super().__repr__() + advice * ("stable_baselines3" in sys.modules)


class PhysicalAllocation(ActionType):
    """A user (−1 for idle) and a power per subband, applied and charged as given."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, subbands = scenario, scenario.subbands
        self.space = _AllocationSpace(
            assignment=spaces.MultiDiscrete([scenario.users + 1] * subbands, start=[IDLE] * subbands),
            power=spaces.Box(0, scenario.power_cap, (subbands,), np.float64),
        )

    def check(self, action: Any, leading: tuple[int, ...]) -> np.ndarray:
        if not isinstance(action, Mapping) or set(action) != {"assignment", "power"}:
            raise UsageError(f"action must be a dict of 'assignment' and 'power', not {action!r:.80}.")
        users, subbands = self._scenario.users, self._scenario.subbands
        user = _indices("action['assignment']", action["assignment"], (*leading, subbands), IDLE, users - 1)
        return self._rows(user, _finite_rows("action['power']", action["power"], leading, subbands))

    def apply(self, rows: np.ndarray, batch: Batch) -> None:
        subbands = self._scenario.subbands
        batch.allocation.user[:] = rows[:, :subbands]
        batch.allocation.power[:] = np.minimum(np.maximum(rows[:, subbands:], 0), self._scenario.power_cap)

    def _rows(self, user: np.ndarray, power: np.ndarray) -> np.ndarray:
        shape = (-1, self._scenario.subbands)
        return np.concatenate([user.reshape(shape), power.reshape(shape)], axis=1)


class Assignment(PhysicalAllocation):
    """A user per subband, at the subband's share of the budget. The value `users` leaves it idle."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.space = spaces.MultiDiscrete([scenario.users + 1] * scenario.subbands)

    def check(self, action: Any, leading: tuple[int, ...]) -> np.ndarray:
        users = self._scenario.users
        user = _indices("action", action, (*leading, self._scenario.subbands), 0, users)
        return self._rows(np.where(user < users, user, IDLE), (user < users) * self._scenario.power_share)


class RawBids(PhysicalAllocation):
    """A power bid per user and subband, user by user. The highest bid takes the subband."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.space = spaces.Box(-1, 1, (scenario.users * scenario.subbands,), np.float32)

    def check(self, action: Any, leading: tuple[int, ...]) -> np.ndarray:
        users, subbands = self._scenario.users, self._scenario.subbands
        bids = (
            _finite_rows("action", action, leading, users * subbands).clip(-1, 1).reshape(-1, users, subbands)
        )
        highest = bids.max(axis=1)
        power = (highest > -1) * self._scenario.power_share * np.exp(LOG_SPAN * highest)
        return self._rows(np.where(highest > -1, bids.argmax(axis=1), IDLE), power)


ACTION_TYPES: dict[str, Any] = {
    "levels": Levels,
    "raw": RawBids,
    "assignment": Assignment,
    "discrete": DiscreteLevels,
    "allocation": PhysicalAllocation,
}


def action_type(name: str, scenario: Scenario) -> ActionType:
    if not isinstance(name, str) or name not in ACTION_TYPES:
        raise unknown_name("action type", name, ACTION_TYPES)
    return ACTION_TYPES[name](scenario)


def _numbers(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise UsageError(f"{name} must be real numbers of shape {shape}, not {value!r:.80}.")
    if array.shape != shape:
        raise UsageError(f"{name} must have shape {shape}, not {array.shape}.")
    return array.astype(np.float64)


def _finite_rows(name: str, value: Any, leading: tuple[int, ...], width: int) -> np.ndarray:
    shape = (*leading, width)
    is_plain = type(value) is np.ndarray and value.dtype is _FLOAT32 and value.shape == shape
    rows = np.empty((leading[0] if leading else 1, width))
    rows[...] = value if is_plain else _numbers(name, value, shape)
    if not _all_finite(rows):
        raise UsageError(f"{name} contains NaN or infinity; it must be finite.")
    return rows


def _indices(name: str, value: Any, shape: tuple[int, ...], lowest: int, highest: int) -> np.ndarray:
    array = _numbers(name, value, shape)
    valid = (array >= lowest) & (array <= highest) & (array == np.floor(array))
    if not valid.all():
        raise UsageError(
            f"{name} must be whole numbers from {lowest} to {highest}, not {array[~valid][0]:g}."
        )
    return array.astype(np.int64)


@kernel
def _all_finite(rows: np.ndarray) -> bool:
    finite = True
    values = flat(rows)
    for i in range(values.size):
        finite &= abs(values[i]) < math.inf
    return finite


@inline
def _set_levels(state: State, rows: np.ndarray, central_level: float) -> None:
    actions, levels = flat(rows), flat(state.allocation.level)
    for i in range(levels.size):
        level = f32(central_level) * exp(f32(LOG_SPAN * min(max(actions[i], -1.0), 1.0)))
        levels[i] = level if (actions[i] > -1) & (state.queues.length[i] > 0) else f32(0)


@DirectKernel
def _apply_levels(handle: Handle, slot: int, rows: np.ndarray, central_level: float) -> None:
    state = handle.value
    _set_levels(state, rows, central_level)
    allocate_by_levels(state.params.link, view_of(state, slot), state.allocation)
