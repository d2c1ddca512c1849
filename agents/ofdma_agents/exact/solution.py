"""The solver's answer."""

from dataclasses import dataclass, field

import numpy as np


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
            for each user, or shape (users, buffer + 1) for `assignment="strongest"`. With over three users
            or 3,000 joint states, it has an entry for each row of `sorted_states`.
        stationary_law: The share of the time spent in each queue state, in the same shape.
        sorted_states: In that last case, the queue lengths of the users with traffic, in rising order:
            shape (states, users). Otherwise it is empty.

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
    sorted_states: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.int16), repr=False)

    def figures(self) -> dict[str, float]:
        """Every field but the arrays."""
        return {name: value for name, value in vars(self).items() if np.ndim(value) == 0}
