"""Built-in schedulers for a network: their kernels know each cell's site, and what it is told."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.agent import Agent
from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_agents.core.compiled_loop import Kernels, compile_kernels
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import (
    MOST_PRICE,
    Allocation,
    Batch,
    State,
    View,
    inline,
    new_allocation,
    row_in_block,
    view_of,
)


class NetworkView(NamedTuple):
    own: View
    first_site: int  # that of the first cell; the others follow in turn
    price: np.ndarray  # (cells, subbands) of interference, in the last slot
    # The true gains of this slot, which only a scheduler with `observe_gains` may read.
    gain: np.ndarray  # (cells, users, subbands)
    cross: np.ndarray  # (cells, sites − 1, users, subbands)


@inline
def network_view_of(state: State, slot: int) -> NetworkView:
    row = row_in_block(state, slot)
    return NetworkView(
        view_of(state, slot), 0, state.coupling.price, state.block.gain[row], state.block.cross[row]
    )


@inline
def of_cell(view: View, allocation: Allocation, cell: int) -> tuple[View, Allocation]:
    """Both as a batch of that one cell."""
    end = cell + 1
    return (
        View(view.csi[cell:end], view.log_csi[cell:end], view.qsi[cell:end], view.wait_slots[cell:end]),
        Allocation(
            allocation.user[cell:end],
            allocation.power[cell:end],
            allocation.level[cell:end],
            allocation.bids[:0],
        ),
    )


class NetworkAgent(CompiledAgent):
    """Its `_decide` and `_observe` take a `NetworkView`. It learns from a whole network at once."""

    knows_networks = observe_neighbours = True

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        if scenario.sites == 1:
            raise UsageError("This agent is for several sites. Give it a network, such as seven-cells.")
        super().__init__(scenario, **options)

    def act(self, observation: Any) -> dict[str, np.ndarray]:
        """One site's action, in an env with this agent's `action`, `observation` and `observe_neighbours`.

        One object can act for all sites: the observation says which it is.

        Args:
            observation: That site's, with its `price` and its `site`.

        Returns:
            `assignment` and `power` for each subband, and the water `level` of each user.
        """
        if isinstance(observation, dict) and np.ndim(observation.get("qsi", 0)) > 1:
            raise UsageError(
                "This agent acts for one site at a time. Call act with each site's own observation."
            )
        own, scenario = self._view_from(observation), self.scenario
        if not {"price", "site"} <= observation.keys():
            raise UsageError("This agent needs the observation of one site, with observe_neighbours=True.")
        site, price = np.ravel(observation["site"]).tolist(), np.array(observation["price"], float)
        if len(site) != 1 or site[0] not in range(scenario.sites):
            raise UsageError(f"site must be one number from 0 to {scenario.sites - 1}, not {site!r:.80}.")
        if price.shape != (scenario.subbands,) or not 0 <= price.min() <= price.max() <= MOST_PRICE:
            raise UsageError(f"price must be {scenario.subbands} numbers from 0 to {MOST_PRICE:g}.")
        unknown = (np.empty((0,) * axes, np.float32) for axes in (3, 4))
        return {
            key: rows[0]
            for key, rows in self._decided(NetworkView(own, int(site[0]), price[None], *unknown)).items()
        }

    def _decided(self, view: NetworkView) -> dict[str, np.ndarray]:
        allocation = new_allocation(*view.own.csi.shape)
        policy = self._live_policy(view.first_site, len(view.own.csi))
        self._kernels().decide(policy, self._params, view, allocation)
        return {
            "assignment": allocation.user,
            "power": allocation.power,
            "level": allocation.level.astype(float),
        }

    def update(self, observation: Any, info: dict[str, Any]) -> None:
        """Refused: in a network, it does not learn from one site's slot."""
        raise UsageError(
            "In a network no agent learns from one site's slot. Call learn() if it is a learner."
        )

    def as_levels(self) -> Agent:
        """Refused: levels alone would leave out what it knows of its site and its neighbours."""
        raise UsageError("In a network this agent has no levels form. Its own is action='allocation'.")

    def _view_of(self, batch: Batch) -> NetworkView:
        return network_view_of(batch.state, batch.slot)

    def _kernels(self) -> Kernels:
        return compile_kernels(type(self)._decide, type(self)._observe, network_view_of)
