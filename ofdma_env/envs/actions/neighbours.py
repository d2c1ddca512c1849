"""The actions of a site that hears its neighbours: one that heeds their prices, and one that sets its own."""

from ofdma_env.envs.actions.allocation import PhysicalAllocation
from ofdma_env.envs.actions.base import Actions
from ofdma_env.envs.actions.levels import Levels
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
        self.add_optional("level", 0, _MOST_LEVEL)

    def following_steps(self, batch: Batch) -> list[Step]:
        return [*super().following_steps(batch), Step(_take_levels, self.own)]


NEIGHBOUR_ACTIONS = {"allocation": AllocationWithLevels, PRICED_LEVELS: PricedLevels}
