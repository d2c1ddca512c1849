"""What the value-iteration learners share: a potential, a price, and their history."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_agents.mdp.departures import packets_per_nat
from ofdma_env import Scenario, UsageError
from ofdma_env.jit.kernels import inline

MAX_ENTRIES = 500_000  # in per-user tables; `history` keeps some hundred copies of them
_HISTORY_GROWTH = 1.05


def check_entries(scenario: Scenario, who: str) -> None:
    if (entries := scenario.sites * scenario.users * (scenario.buffer + 1)) > MAX_ENTRIES:
        raise UsageError(
            f"{who} needs {'sites × ' * (scenario.sites > 1)}users × (buffer + 1) = {entries:,} table "
            f"entries; its limit is {MAX_ENTRIES:,}. Lower buffer, or use a "
            "scheduler without tables, such as mlwdf."
        )


@inline
def subtract_first(value: np.ndarray) -> None:
    """A potential is defined up to a constant, which this fixes by V(empty) = 0."""
    for state in range(value.size - 1, -1, -1):
        value[state] -= value[0]


class Snapshot(NamedTuple):
    slots: int
    periods: float
    power_price: float
    potential: np.ndarray


class PotentialLearner(CompiledAgent):
    """`history` takes a snapshot each time training has grown by 5%, so it stays small."""

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self.history: list[Snapshot] = []
        self._packets_per_nat = packets_per_nat(scenario)

    @property
    def potential(self) -> np.ndarray:
        """V in seconds: one axis per user if joint, else (users, buffer + 1)."""
        raise NotImplementedError

    @property
    def periods(self) -> float:
        """Steps of value iteration so far, averaged over the tables."""
        raise NotImplementedError

    @property
    def power_price(self) -> float:
        """γ as learned so far, in seconds of cost for a unit of power."""
        return float(self.tables.price.value[0])

    def _after_learning(self, slots: int) -> None:
        super()._after_learning(slots)
        if not self.history or self.trained_slots >= _HISTORY_GROWTH * self.history[-1].slots:
            self.history.append(Snapshot(self.trained_slots, self.periods, self.power_price, self.potential))

    def _arrays(self) -> dict[str, np.ndarray]:
        columns = {
            f"history.{name}": [getattr(past, name) for past in self.history] for name in Snapshot._fields
        }
        return super()._arrays() | {name: np.array(column) for name, column in columns.items()}

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        super()._restore(arrays)
        *numbers, potentials = (arrays[f"history.{name}"] for name in Snapshot._fields)
        self.history = list(map(Snapshot, *(column.tolist() for column in numbers), potentials))
