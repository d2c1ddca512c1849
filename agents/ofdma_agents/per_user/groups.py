"""The cells of a `PerUserEnv` that share a scenario, with the costs of their users."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.drops import with_weaker_half
from ofdma_agents.core.price import follow_hungriest
from ofdma_agents.per_user.station_inputs import COLUMNS
from ofdma_agents.rewards.displacement_costs import DisplacementCosts
from ofdma_agents.rewards.priority_costs import PriorityCosts
from ofdma_agents.rewards.user_costs import DifferenceCosts, UserCosts
from ofdma_env import Scenario
from ofdma_env.engine import Batch, Interface, default_power_price, power_price, undecoded_blocks

_SPENDING_SLOTS = 2_000  # of each network: enough to tell the site that spends most from the others


class Training(NamedTuple):
    by_differences: bool
    sets_priorities: bool
    learns_price: bool
    observes_neighbours: bool


class Group:
    """Networks of one scenario, which are the rows `span` among all. A lone cell is a network of one site."""

    def __init__(self, scenario: Scenario, span: slice, training: Training) -> None:
        self.batch, self.span = Batch(scenario, span.stop - span.start), span
        interface = Interface("levels", "users", True, training.observes_neighbours)
        self.observations = interface.observations(scenario).attach(self.batch)
        self.costs = _new_costs(self.batch, training)
        # Under a hard limit the price is only the unit in which levels state what a nat is worth.
        price, needs_one = power_price(scenario), training.learns_price or scenario.power_limit != "mean"
        self.first_price = (price or default_power_price(scenario)) if needs_one else price
        if training.sets_priorities and training.learns_price:
            self.first_price = self.costs.first_price
        self._spending, self._own_cells = np.zeros(scenario.sites), self.batch.count

    def start(self, keys: np.ndarray, weakens_half: bool) -> None:
        batch = self.batch
        scenarios = with_weaker_half(batch.scenario, batch.count) if weakens_half else batch.scenarios
        batch.keys[:], self._own_cells = keys, scenarios.count(batch.scenario) * batch.scenario.sites
        batch.reset(None, scenarios)

    def take_totals(self) -> tuple[float, float]:
        """The last slot's objective, and the hungriest site's power in budgets, summed over the networks.

        Cells that were weakened count as the others do on average.
        """
        batch, own = self.batch, self._own_cells
        reward, power = (
            one[:own].sum() * (batch.count / own) for one in (batch.outcome.reward, batch.outcome.power)
        )
        objective_s = (-reward - batch.params.power_price[0] * power) / batch.scenario.sites
        if batch.scenario.sites > 1:
            by_site = batch.outcome.power.reshape(batch.networks, -1).sum(axis=0)
            power = by_site[follow_hungriest(self._spending, by_site[:, None], _SPENDING_SLOTS)]
        return objective_s, power / batch.scenario.power_budget

    def hidden_inputs(self) -> np.ndarray:
        """On the 5G link, for a critic: what has become of the blocks that await their feedback."""
        batch, per_deadline_slot = self.batch, self.observations.rows[..., COLUMNS.index("haste")] ** 2
        in_flight = batch.queues.length.reshape(batch.count, -1) - batch.state.station.unsent_packets
        urgency = batch.queues.wait_slots.reshape(in_flight.shape) * per_deadline_slot
        return np.stack([np.log1p(undecoded_blocks(batch)), np.log1p(in_flight), 2 * urgency], axis=2)


def _new_costs(batch: Batch, training: Training) -> Any:
    scenario, heeds_prices = batch.scenario, training.observes_neighbours
    if training.sets_priorities:
        return DisplacementCosts(batch)
    if scenario.is_nr or (scenario.power_limit == "subband" and not heeds_prices):
        return PriorityCosts(batch)
    return DifferenceCosts(batch) if training.by_differences else UserCosts(batch, heeds_prices)
