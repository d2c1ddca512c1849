"""The solver's answer, and its cache on disk."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ofdma_env import Scenario
from ofdma_env.engine import entry_path, read_entry, write_entry


@dataclass(frozen=True)
class Solution:
    """The optimal policy's long-run means, as `solve` returns them.

    Args:
        backlog: Σ weight·mean queue length, in packets.
        drop_rate: The share of the arriving packets that are dropped.
        power_price: The seconds of cost for a unit of power at which this policy is the best.
        gap_bound: How far `objective_s` may be off, as a share of it, from iteration and sampling.
        objective_s: The mean cost without its power term.
        power_ratio: The mean power over the budget.
        mean_reward: The env's mean reward per step, at `power_price`.
        potential: The relative value V of each queue state, in seconds. It has an axis of buffer + 1
            for each user, or shape (users, buffer + 1) for `assignment="strongest"`.
        stationary_law: The share of the time spent in each queue state, in the same shape.

    Example:
        >>> from ofdma_agents import solve
        >>> solve("two-users").stationary_law.shape
        (11, 11)
    """

    backlog: float
    drop_rate: float
    power_price: float
    gap_bound: float
    objective_s: float
    power_ratio: float
    mean_reward: float
    potential: np.ndarray = field(repr=False)
    stationary_law: np.ndarray = field(repr=False)

    def figures(self) -> dict[str, float]:
        """Every field but the two arrays."""
        return {name: value for name, value in vars(self).items() if np.ndim(value) == 0}


def cached(
    scenario: Scenario, assignment: str, price: float | None, compute: Callable[[], Solution]
) -> Solution:
    path = entry_path("solutions", ("ofdma_env", "ofdma_agents"), (scenario.to_json(), assignment, price))
    if content := read_entry(path):
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            return Solution(**{name: array if array.ndim else float(array) for name, array in stored.items()})  # type: ignore[arg-type]
    solution, file = compute(), io.BytesIO()
    np.savez(file, **vars(solution))
    write_entry(path, file.getvalue())
    return solution
