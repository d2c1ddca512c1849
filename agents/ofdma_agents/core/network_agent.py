"""Built-in schedulers for a network: their kernels know each cell's site, and what it is told."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.agent import Agent
from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_agents.core.compiled_loop import Scheduling
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import State, row_in_block, row_of, view_of
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.interference import MOST_PRICE
from ofdma_env.phy.water_filling import View


class NetworkView(NamedTuple):
    own: View
    first_site: int  # that of the first cell; the others follow in turn
    price: np.ndarray  # (cells, subbands) of interference, in the last slot
    # The true gains of this slot, which only a scheduler with `observe_gains` may read.
    gain: np.ndarray  # (cells, users, subbands)
    cross: np.ndarray  # (cells, sites − 1, users, subbands)


@inline
def _network_view(own: Scheduling, state: State, slot: int) -> NetworkView:
    row, coupling = row_in_block(state, slot), own.coupling
    return NetworkView(
        view_of(state, slot), own.first_site, coupling.price, state.block.gain[row], coupling.drawn[row]
    )


class NetworkAgent(CompiledAgent):
    """Its `_decide` and `_observe` take a `NetworkView`. It learns from a whole network at once."""

    knows_networks = observe_neighbours = True
    _look = _network_view

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        return scenario.sites > 1

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        if scenario.sites == 1:
            raise UsageError("This agent is for several sites. Give it a network, such as seven-cells.")
        if scenario.is_nr:
            raise UsageError(
                "This agent sets each subband's power and rate, and knows nothing of the 5G link's blocks. "
                "There, run an agent of one cell at each site, such as log-rule or fast-vi."
            )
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
        return row_of(self._decided(own, int(site[0]), price), 0)

    def _decided(
        self, own: View, site: int, price: Any, gain: Any = 0, cross: Any = 0
    ) -> dict[str, np.ndarray]:
        with self._guard.lock:
            self._told.price[:], self._shown.state.block.gain[0], self._told.drawn[0] = price, gain, cross
            user, power, level = self._decide_from(own, site)
            return {"assignment": user.copy(), "power": power.copy(), "level": level.astype(float)}

    def update(self, observation: Any, info: dict[str, Any]) -> None:
        """Refused: in a network, it does not learn from one site's slot."""
        raise UsageError(
            "In a network no agent learns from one site's slot. Call learn() if it is a learner."
        )

    def as_levels(self) -> Agent:
        """Refused: levels alone would leave out what it knows of its site and its neighbours."""
        raise UsageError("In a network this agent has no levels form. Its own is action='allocation'.")
