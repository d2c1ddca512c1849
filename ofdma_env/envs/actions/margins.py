"""The actions of the 5G link that also adapt it: each gives a margin for every user's new block."""

from typing import Any, Self

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.actions.allocation import PhysicalAllocation
from ofdma_env.envs.actions.base import Actions, ActionType, are_finite, as_box
from ofdma_env.envs.actions.neighbours import AllocationWithLevels
from ofdma_env.envs.actions.priorities import PRIORITY_SPAN, from_box
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.jit.program import Step
from ofdma_env.phy.water_filling import Allocation
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.nr.grants import grant_at_equal_power
from ofdma_env.simulator.nr.station import MOST_MARGIN_DB
from ofdma_env.simulator.state import State

PRIORITIES_AND_MARGINS = "priorities-and-margins"


@kernel
def _set_priorities_and_margins(own: Actions, state: State, slot: int) -> bool:
    if not are_finite(own):
        return True
    cells, users = own.unit.shape
    for cell in range(cells):
        for k in range(users):
            first, second = own.values[cell, k], own.values[cell, users + k]
            state.allocation.level[cell, k] = from_box(first, PRIORITY_SPAN)
            state.station.margin_db[cell, k] = MOST_MARGIN_DB * smaller(larger(second, -1.0), 1.0)
    return False


class PrioritiesAndMargins(ActionType):
    """A priority for each user, and then a margin for each. Every subband that is used has one share."""

    kernel = _set_priorities_and_margins

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space, self.width = spaces.Box(-1, 1, (2 * self.users,), np.float32), 2 * self.users

    def following_steps(self, batch: Batch) -> list[Step]:
        return [grant_at_equal_power(batch)]

    def attach(self, batch: Batch) -> Self:
        self._station = batch.state.station
        return super().attach(batch)

    def scale_power(self, factor: float) -> bool:
        self.steps[-1].own.power_shares[:] *= factor
        return True

    def nearest(self, allocation: Allocation) -> Any:
        priorities = as_box(allocation.level, PRIORITY_SPAN, is_relative=True)
        return np.hstack([priorities, self._station.margin_db / MOST_MARGIN_DB], dtype=np.float32)


@kernel
def _take_margins(own: Actions, state: State, slot: int) -> None:
    (cells, users), first = own.unit.shape, 2 * state.allocation.user.shape[1]
    for cell in range(cells):
        for k in range(users):
            margin_db = own.values[cell, first + k]
            state.station.margin_db[cell, k] = smaller(larger(margin_db, -MOST_MARGIN_DB), MOST_MARGIN_DB)


class AllocationWithMargins(PhysicalAllocation):
    """It may have a `margin_db` for each user."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.add_optional("margin_db", -MOST_MARGIN_DB, MOST_MARGIN_DB)

    def following_steps(self, batch: Batch) -> list[Step]:
        self._station = batch.state.station
        return [Step(_take_margins, self.own)]

    def nearest(self, allocation: Allocation) -> Any:
        return super().nearest(allocation) | {"margin_db": self._station.margin_db.copy()}


class AllocationWithBoth(AllocationWithLevels, AllocationWithMargins):
    """That of a site which hears its neighbours."""


def nr_actions(observe_neighbours: bool) -> dict[str, type[ActionType]]:
    allocation = AllocationWithBoth if observe_neighbours else AllocationWithMargins
    return {"allocation": allocation, PRIORITIES_AND_MARGINS: PrioritiesAndMargins}
