"""The agent. It needs nothing but public observations and actions, so any outsider's could be like it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.baselines.packet_index.formulas import TERMS, as_actions, first_weights, terms_of, weighted
from ofdma_agents.baselines.packet_index.search import search
from ofdma_agents.core.agent import (
    AgentOptions,
    BuiltInAgent,
    CurvePoint,
    Progress,
    interface_of,
    no_progress,
)
from ofdma_agents.core.user_rows import checked_rows
from ofdma_env import Scenario
from ofdma_env.engine import PRIORITIES_AND_LEVELS, PRIORITIES_AND_MARGINS
from ofdma_env.support.errors import whole_number


class PacketIndex(BuiltInAgent):
    """`packet-index`: priorities and levels from formulas of the queued bits, which `learn` searches.

    The logarithms of a user's priority and of its level are two weighted sums of these terms. A user's
    **work** is the slots that its next packet would take on the whole band; off the 5G link, a queue's
    packets count as equally long. Its **holding cost** is its weight / arrival rate.

    - `constant`, `holding_cost`, `mean_gain`, `queue`, `fullness`, `urgency`: as for `tuned-rule`.
    - `work`, `ending`: ln(work) and 1 / (1 + work).
    - `fading`, `lead`: the logarithms of this slot's gain over the user's mean gain, and of the most by
      which it leads the other users on a subband.
    - `load`, `rivals`: ln(1 + the holding costs of the others' packets), and ln(1 + the others with packets).
    - `behind`: ln(1 + the holding costs of the packets of users with less holding cost for their work, over
      those of its own).

    The evolution strategy CMA-ES searches them for 24 million slots by default. In each of up to 100
    generations, 14 candidates run in the same new worlds, and are compared at equal power. It runs under each
    limit on power, and in a network. On the 5G link the second sum is a margin in decibels.

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("packet-index", "xr-cell")
        >>> agent.action, agent.weights["work"]
        ('priorities-and-levels', (-0.3, 0.2))
    """

    action, observation = PRIORITIES_AND_LEVELS, "users"
    observe_bits = fits_any_cell = knows_networks = True
    default_train_slots = 24_000_000
    _builtin_name = "packet-index"

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario)
        self.settings, self._weights = AgentOptions(**options), first_weights(scenario.is_nr)
        if scenario.is_nr:
            vars(self)["action"] = PRIORITIES_AND_MARGINS  # past the guard, which keeps it fixed
        self.default_train_slots //= scenario.sites

    @property
    def weights(self) -> dict[str, tuple[float, ...]]:
        """For each term, its weight in the log priority, and that in the log level or the margin."""
        return dict(zip(TERMS, map(tuple, self._weights.T.tolist()), strict=True))

    def act(self, observation: Any) -> np.ndarray:
        """Shape (2 · users,), from the "users" observation of one cell; or a row for each of a batch."""
        rows = checked_rows(observation, self.scenario.is_nr)
        sums = weighted(terms_of(rows.reshape(-1, *rows.shape[-2:])), self._weights)
        return as_actions(sums, self.scenario.is_nr).reshape(*rows.shape[:-2], -1)

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        return self.act if type(self).act is PacketIndex.act else super().batch_actor(cells)

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        """Search the weights further, in up to a hundred generations of equal length.

        Args:
            slots: How many slots to simulate in all.
            seed: Decides the worlds and the candidates.
            progress: Called after each generation with its number of slots.
        """
        slots, seed = whole_number("slots", slots, least=0), whole_number("seed", seed, least=0)
        end = self.trained_slots + slots
        for found in search(self.scenario, interface_of(self), self._weights, slots, seed):
            self._weights, self.trained_slots = found.weights, self.trained_slots + found.slots
            self.curve.append(CurvePoint(self.trained_slots, found.objective_s, found.power_ratio))
            progress(found.slots)
        progress(end - self.trained_slots)
        self.trained_slots = end  # with the few that did not divide among the runs

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"weights": self._weights}

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        if arrays["weights"].shape != self._weights.shape or not np.isfinite(arrays["weights"]).all():
            raise ValueError("weights has the wrong shape, or is not finite")
        self._weights = arrays["weights"].astype(float)
