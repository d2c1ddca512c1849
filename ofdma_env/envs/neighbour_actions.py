"""The actions of a site that hears its neighbours: one that heeds their prices, and one that sets its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.actions import ActionType, Levels, PhysicalAllocation, real_numbers
from ofdma_env.envs.decoding import set_levels
from ofdma_env.envs.interface import Leading
from ofdma_env.jit.borrowing import Handle, borrowed
from ofdma_env.jit.kernels import DirectKernel
from ofdma_env.phy.interference import allocate_at_prices
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.slot import view_of
from ofdma_env.support.errors import UsageError

PRICED_LEVELS = "priced-levels"
_MOST_LEVEL = 1e30  # it is kept as a float32


class _AppliedApart(ActionType):
    """The kernel that decodes the other types and runs their slot does not know these."""

    def step(self, rows: np.ndarray, batch: Batch) -> bool:
        if is_valid := self.are_valid(rows):
            self.apply(rows, batch)
            batch.advance()
        return is_valid


class PricedLevels(_AppliedApart, Levels):
    """Water levels for an auction in which power also pays the last slot's price of interference."""

    def apply(self, rows: np.ndarray, batch: Batch) -> None:
        _apply_at_prices.call(batch.handle, batch.slot, self.unit, rows.ravel())


@DirectKernel
def _apply_at_prices(handle: Handle, slot: int, unit: float, values: np.ndarray) -> None:
    state = borrowed(handle.value)
    set_levels(state, unit, values)
    price, scratch = state.coupling.price, state.coupling.scratch
    allocate_at_prices(state.params.link, view_of(state, slot), price, scratch, state.allocation)


class AllocationWithLevels(_AppliedApart, PhysicalAllocation):
    """It may have a `level` for each user, from which the site's prices to its neighbours are set."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space["level"] = spaces.Box(0, _MOST_LEVEL, (scenario.users,), np.float64)  # type: ignore[index]
        self._level_shape = (scenario.users,)

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        shape = leading + self._level_shape
        levels = np.zeros(shape)
        if isinstance(action, Mapping) and "level" in action:
            levels = real_numbers("action['level']", action["level"], shape)
            action = {key: part for key, part in action.items() if key != "level"}
            if not np.isfinite(levels).all():
                raise UsageError("action['level'] contains NaN or infinity; it must be finite.")
        return np.concatenate([super().read(action, leading), levels], axis=-1)

    def are_valid(self, rows: np.ndarray) -> bool:
        return super().are_valid(rows[..., : -self._users].copy())

    def apply(self, rows: np.ndarray, batch: Batch) -> None:
        super().apply(rows[..., : -self._users].copy(), batch)
        batch.allocation.level[:] = rows[..., -self._users :].reshape(batch.count, -1).clip(0, _MOST_LEVEL)
