"""The five action types: each reads an action into rows of numbers, which a kernel turns into an allocation.

The constants here are part of the registered ids, so they must not change.
"""

import sys
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.decoding import ALLOCATION, ASSIGNMENT, BIDS, LEVELS, apply, are_valid, step
from ofdma_env.envs.interface import Leading
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.scenarios.operating_point import budget_level
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.support.errors import UsageError, unknown_name

_FLOAT64 = np.dtype(np.float64)
MAX_DISCRETE_ACTIONS = 3**8  # silent, low and high for eight users, the paper's largest named cell
_MOST_DISCRETE_LEVELS = 7  # silence, and six levels 1.6 dB apart
# From 0.35 to 3.3 times the central level. It reaches further up, since a user that is often silent
# needs a higher level to spend the same power.
_DISCRETE_RANGE = (-0.35, 0.4)
_ALLOCATION_KEYS = {"assignment", "power"}


class ActionType:
    """`unit` is the water level or the power that a central action stands for."""

    def __init__(self, scenario: Scenario, space: spaces.Space, code: int, width: int, unit: float) -> None:
        self.space, self.unit, self._code, self._row_shape = space, unit, code, (width,)
        self._users, self._subbands, self._dtype = scenario.users, scenario.subbands, space.dtype

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        """A float64 row for each cell. Only the action's shape and type are checked.

        It is a copy, so that no other thread can change it between the check of its values and their use.
        """
        shape = leading + self._row_shape
        is_plain = type(action) is np.ndarray and action.dtype is self._dtype and action.shape == shape
        return (action if is_plain else real_numbers("action", action, shape)).astype(_FLOAT64)

    def check(self, action: Any, leading: Leading) -> np.ndarray:
        """`read`, with the values checked too."""
        rows = self.read(action, leading)
        if not self.are_valid(rows):
            self.refuse(rows)
        return rows

    def are_valid(self, rows: np.ndarray) -> bool:
        return are_valid.call(self._code, self._users, self._subbands, rows.ravel())

    def refuse(self, rows: np.ndarray) -> NoReturn:
        """Say what is wrong with rows that a kernel has turned down."""
        raise UsageError("action contains NaN or infinity; it must be finite.")

    def apply(self, rows: np.ndarray, batch: Batch) -> None:
        """Write checked rows into `batch.allocation`."""
        apply.call(batch.handle, batch.slot, self._code, self.unit, rows.ravel())

    def step(self, rows: np.ndarray, batch: Batch) -> bool:
        """Check, apply and advance in one call. Bad values give False, and change nothing."""
        if not step.call(batch.handle, batch.slot, self._code, self.unit, rows.ravel()):
            return False
        batch.tick(1)
        return True


class Levels(ActionType):
    """A water level per user, for `allocate_by_levels`. Empty queues get nothing."""

    def __init__(self, scenario: Scenario) -> None:
        space = spaces.Box(-1, 1, (scenario.users,), np.float32)
        super().__init__(scenario, space, LEVELS, scenario.users, budget_level(scenario))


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
        self._choices = np.append(-1.0, (edges[:-1] + edges[1:]) / 2)
        self._table = self._choices[
            np.arange(base**scenario.users)[:, None] // base ** np.arange(scenario.users) % base
        ]
        self.space = spaces.Discrete(len(self._table))

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        if not leading and type(action) in (int, np.int64) and 0 <= action < len(self._table):
            return self._table[action].copy()  # NumPy's checks would take longer than the slot
        numbers = real_numbers("action", action, leading).astype(_FLOAT64)
        _check_whole("action", numbers, 0, len(self._table) - 1)
        return self._table.take(numbers.astype(np.int64), axis=0)

    def nearest(self, levels: np.ndarray) -> np.ndarray:
        """The number for each row of `levels`, which are actions of the type "levels"."""
        digits = np.abs(levels[..., None] - self._choices).argmin(axis=-1)
        return digits @ self._choices.size ** np.arange(self._users)


class RawBids(ActionType):
    """A power bid per user and subband, user by user. The highest bid takes the subband."""

    def __init__(self, scenario: Scenario) -> None:
        links = scenario.users * scenario.subbands
        super().__init__(scenario, spaces.Box(-1, 1, (links,), np.float32), BIDS, links, scenario.power_share)


class Assignment(ActionType):
    """A user per subband, at the subband's share of the budget. The value `users` leaves it idle."""

    def __init__(self, scenario: Scenario) -> None:
        space = spaces.MultiDiscrete([scenario.users + 1] * scenario.subbands)
        super().__init__(scenario, space, ASSIGNMENT, scenario.subbands, scenario.power_share)

    def refuse(self, rows: np.ndarray) -> NoReturn:
        _check_whole("action", rows, 0, self._users)
        super().refuse(rows)


def assignment_masks(queued: np.ndarray, subbands: int) -> np.ndarray:
    """The choices worth making, subband after subband: the users with packets, and idle."""
    return np.tile(np.append(queued > 0, np.ones_like(queued[..., :1], bool), axis=-1), subbands)


class _AllocationSpace(spaces.Dict):
    def __repr__(self) -> str:
        """Stable-Baselines3 refuses this space before any of our code runs, in a message that quotes this."""
        others = "'raw' or 'assignment'" if len(self["power"].shape or ()) == 1 else "or 'raw'"
        advice = f" (for Stable-Baselines3, use action='levels', {others})"
        return super().__repr__() + advice * ("stable_baselines3" in sys.modules)


class PhysicalAllocation(ActionType):
    """A user (−1 for idle) and a power per subband, applied and charged as given."""

    def __init__(self, scenario: Scenario) -> None:
        subbands = scenario.subbands
        space = _AllocationSpace(
            assignment=spaces.MultiDiscrete([scenario.users + 1] * subbands, start=[IDLE] * subbands),
            power=spaces.Box(0, scenario.power_cap, (subbands,), np.float64),
        )
        super().__init__(scenario, space, ALLOCATION, 2 * subbands, unit=1.0)

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        if not (type(action) is dict or isinstance(action, Mapping)) or action.keys() != _ALLOCATION_KEYS:
            raise UsageError(
                f"action must be a dict of 'assignment' and 'power', not {action!r:.80}. In a network with "
                "observe_neighbours=True it may also have 'level'."
            )
        subbands, rows = self._subbands, np.empty(leading + self._row_shape)
        shape = (*leading, subbands)
        rows[..., :subbands] = real_numbers("action['assignment']", action["assignment"], shape)
        rows[..., subbands:] = real_numbers("action['power']", action["power"], shape)
        return rows

    def refuse(self, rows: np.ndarray) -> NoReturn:
        _check_whole("action['assignment']", rows[..., : self._subbands], IDLE, self._users - 1)
        raise UsageError("action['power'] contains NaN or infinity; it must be finite.")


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


def real_numbers(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise UsageError(f"{name} must be real numbers of shape {shape}, not {value!r:.80}.")
    if array.shape != shape:
        raise UsageError(f"{name} must have shape {shape}, not {array.shape}.")
    return array


def _check_whole(name: str, numbers: np.ndarray, lowest: int, highest: int) -> None:
    valid = (numbers >= lowest) & (numbers <= highest) & (numbers == np.floor(numbers))
    if not valid.all():
        raise UsageError(
            f"{name} must be whole numbers from {lowest} to {highest}, not {numbers[~valid][0]:g}."
        )
