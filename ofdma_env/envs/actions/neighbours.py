"""The actions of a site that hears its neighbours: one that heeds their prices, and one that sets its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.actions.allocation import PhysicalAllocation
from ofdma_env.envs.actions.base import Actions, check_finite, real_numbers
from ofdma_env.envs.actions.levels import Levels
from ofdma_env.envs.shapes import Leading
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.jit.program import Step
from ofdma_env.phy.auction import allocate_by_levels
from ofdma_env.phy.interference import priced_link, priced_view, to_real_power
from ofdma_env.phy.links import with_cap
from ofdma_env.phy.water_filling import of_cell
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.stages.interfere import Coupling, Interfere, coupling_of
from ofdma_env.simulator.state import State, view_of

PRICED_LEVELS = "priced-levels"
_MOST_LEVEL = 1e30  # it is kept as a float32


@kernel
def _auction_at_prices(own: Coupling, state: State, slot: int) -> None:
    priced = priced_view(view_of(state, slot), own.price, own.scratch)
    for cell in range(len(own.price)):
        link = with_cap(state.link, state.params.power_cap[cell])
        seen, allocation = of_cell(priced, state.allocation, cell)
        allocate_by_levels(priced_link(link), seen, allocation)
        to_real_power(link, own.price[cell], allocation)


class PricedLevels(Levels):
    """Water levels for an auction in which power also pays the last slot's price of interference."""

    def following_steps(self, batch: Batch) -> list[Step]:
        if not Interfere.is_used(batch):
            return super().following_steps(batch)
        return [Step(_auction_at_prices, coupling_of(batch))]


@kernel
def _take_levels(own: Actions, state: State, slot: int) -> None:
    cells, users = state.allocation.level.shape
    for cell in range(cells):
        for k in range(users):
            state.allocation.level[cell, k] = smaller(larger(own.values[cell, k - users], 0.0), _MOST_LEVEL)


class AllocationWithLevels(PhysicalAllocation):
    """It may have a `level` for each user, from which the site's prices to its neighbours are set."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space["level"] = spaces.Box(0, _MOST_LEVEL, (self.users,), np.float64)  # type: ignore[index]
        self.width += self.users

    def following_steps(self, batch: Batch) -> list[Step]:
        return [Step(_take_levels, self.own)]

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        levels = np.zeros((*leading, self.users))
        if isinstance(action, Mapping) and "level" in action:
            levels = real_numbers("action['level']", action["level"], levels.shape)
            check_finite("action['level']", levels)
            action = {key: part for key, part in action.items() if key != "level"}
        return np.concatenate([super().read(action, leading), levels], axis=-1)


NEIGHBOUR_ACTIONS = {"allocation": AllocationWithLevels, PRICED_LEVELS: PricedLevels}
