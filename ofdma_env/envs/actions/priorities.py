"""The action that says apart whom to serve first, and with how much power."""

from typing import Any, Self

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.actions.base import Actions, ActionType, are_finite, as_box
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import exp, larger, smaller
from ofdma_env.jit.program import Step
from ofdma_env.phy.water_filling import Allocation
from ofdma_env.scenarios.operating_point import budget_levels
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.priority_auction import priority_auction
from ofdma_env.simulator.state import State

PRIORITIES_AND_LEVELS = "priorities-and-levels"
PRIORITY_SPAN = 9.0  # ±39 dB: a bit of a voice packet is worth some thousand of a large file's
LEVEL_SPAN = 6.0  # twice that of "levels", since the queue's bits keep a high level from wasting power


@inline
def from_box(action: float, log_span: float) -> float:
    """−1 is silence."""
    return exp(np.float32(log_span * smaller(larger(action, -1.0), 1.0))) * (action > -1)


@kernel
def _set_priorities_and_levels(own: Actions, state: State, slot: int) -> bool:
    if not are_finite(own):
        return True
    cells, users = own.unit.shape
    for cell in range(cells):
        for k in range(users):
            is_heard = state.queues.length[cell * users + k] > 0 and own.values[cell, k] > -1
            state.priority[cell, k] = from_box(own.values[cell, k], PRIORITY_SPAN) if is_heard else 0.0
            state.allocation.level[cell, k] = (
                own.unit[cell, k] * from_box(own.values[cell, users + k], LEVEL_SPAN) if is_heard else 0.0
            )
    return False


class PrioritiesAndLevels(ActionType):
    """A priority for each user, and then a water level for each. Empty queues get nothing."""

    kernel = _set_priorities_and_levels

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space, self.width = spaces.Box(-1, 1, (2 * self.users,), np.float32), 2 * self.users

    def units(self, rows: ScenarioRows) -> np.ndarray:
        return budget_levels(rows)

    def following_steps(self, batch: Batch) -> list[Step]:
        return [priority_auction(batch)]

    def attach(self, batch: Batch) -> Self:
        self._priority = batch.state.priority
        return super().attach(batch)

    def scale_power(self, factor: float) -> bool:
        self.own.unit[:] *= factor
        return True

    def nearest(self, allocation: Allocation) -> Any:
        """An agent that set only levels has them as its priorities too."""
        priorities = self._priority if self._priority.any() else allocation.level
        levels = as_box(allocation.level / self.unit, LEVEL_SPAN)
        return np.hstack([as_box(priorities, PRIORITY_SPAN, is_relative=True), levels])
