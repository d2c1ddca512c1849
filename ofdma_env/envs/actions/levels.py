"""The actions that give each user a water level, from which an auction sets subbands and powers."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.envs.actions.base import (
    LOG_SPAN,
    Actions,
    ActionType,
    are_finite,
    as_box,
    check_whole,
    real_numbers,
)
from ofdma_env.envs.shapes import Leading
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import exp, larger, smaller
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.program import Step
from ofdma_env.phy.water_filling import Allocation
from ofdma_env.scenarios.operating_point import budget_levels
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.auctions import auction
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.state import State
from ofdma_env.support.errors import UsageError

MAX_DISCRETE_ACTIONS = 3**8  # silent, low and high for eight users, the paper's largest named cell
_MOST_DISCRETE_LEVELS = 7  # silence, and six levels 1.6 dB apart
# From 0.35 to 3.3 times the central level. It reaches further up, since a user that is often silent
# needs a higher level to spend the same power.
_DISCRETE_RANGE = (-0.35, 0.4)


@kernel
def _set_levels(own: Actions, state: State, slot: int) -> bool:
    if not are_finite(own):
        return True
    actions, units, levels = flat(own.values), flat(own.unit), flat(state.allocation.level)
    for i in range(levels.size):
        level = f32(units[i]) * exp(f32(LOG_SPAN * smaller(larger(actions[i], -1.0), 1.0)))
        levels[i] = level if (actions[i] > -1) & (state.queues.length[i] > 0) else f32(0)
    return False


class Levels(ActionType):
    """A water level per user. Empty queues get nothing."""

    kernel = _set_levels

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space, self.width = spaces.Box(-1, 1, (self.users,), np.float32), self.users

    def units(self, rows: ScenarioRows) -> np.ndarray:
        return budget_levels(rows)

    def following_steps(self, batch: Batch) -> list[Step]:
        return auction(batch)

    def nearest(self, allocation: Allocation) -> Any:
        return as_box(allocation.level / self.unit, is_relative=self.scenario.power_limit != "mean")

    def scale_power(self, factor: float) -> bool:
        self.own.unit[:] *= factor
        return True


class DiscreteLevels(Levels):
    """One number whose digits, user 0 lowest, pick each user's level. Digit 0 is silent."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        users = self.users
        fitting = [n for n in range(2, _MOST_DISCRETE_LEVELS + 1) if n**users <= MAX_DISCRETE_ACTIONS]
        if not fitting:
            raise UsageError(
                f"action='discrete' needs at least 2^{users} actions for {users} users; "
                f"the limit is {MAX_DISCRETE_ACTIONS:,}. Use action='levels', with ppo, sac or td3."
            )
        base = fitting[-1]
        edges = np.linspace(*_DISCRETE_RANGE, base)
        self._choices = np.append(-1.0, (edges[:-1] + edges[1:]) / 2)
        self._table = self._choices[np.arange(base**users)[:, None] // base ** np.arange(users) % base]
        self.space = spaces.Discrete(len(self._table))

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        if not leading and type(action) in (int, np.int64) and 0 <= action < len(self._table):
            return self._table[action]  # NumPy's checks would take longer than the slot
        numbers = real_numbers("action", action, leading).astype(float)
        check_whole("action", numbers, 0, len(self._table) - 1)
        return self._table.take(numbers.astype(np.int64), axis=0)

    def nearest(self, allocation: Allocation) -> Any:
        digits = np.abs(super().nearest(allocation)[..., None] - self._choices).argmin(axis=-1)
        return digits @ self._choices.size ** np.arange(self.users)
