"""What both solvers do: settle the price, and go from the policies that they end on to a `Solution`."""

import itertools
from collections.abc import Callable

import numpy as np

from ofdma_agents.exact.iteration import Mixture, Point, meet_budget
from ofdma_agents.exact.scope import user_groups
from ofdma_agents.exact.solution import Solution
from ofdma_env import Scenario

TARGET_GAP_BOUND = 0.005
TOLERANCE = TARGET_GAP_BOUND / 5  # for iteration and the price; sampling gets the rest


class Solver:
    def __init__(
        self, scenario: Scenario, assignment: str, price: float | None, progress: Callable[[str], None]
    ) -> None:
        self._scenario, self._fixed_price, self._progress = scenario, price, progress
        self._groups = user_groups(scenario, assignment)  # the users of each chain
        self._sweeps = itertools.count(1)

    def _report(self, samples: int) -> None:
        self._progress(f"policy iteration {next(self._sweeps)}, {samples:,} channel samples")

    def _settle(self, solve_at: Callable[[float, Point], Point], first: Point) -> Mixture:
        if self._fixed_price:
            return Mixture(first, first, 0.0)
        return meet_budget(solve_at, first, self._scenario.power_budget, TOLERANCE)

    def _summarise(self, mixture: Mixture, *tables: np.ndarray) -> Solution:
        """`tables` are the solution's arrays."""
        scenario = self._scenario
        main, (queued, dropped) = mixture.main, np.zeros((2, scenario.users))
        for part, group in enumerate(self._groups):
            queued[group], dropped[group] = mixture.mean("queued", part), mixture.mean("dropped", part)
        objective_s, power = float(mixture.mean("objective_s")), float(mixture.mean("power"))
        spent = power if self._fixed_price else scenario.power_budget
        lower_bound_s = max(end.lower_bound_s - end.price * spent for end in (main, mixture.other))
        gap_bound = (abs(objective_s - lower_bound_s) + main.sampling_error_s) / objective_s
        return Solution(
            float(scenario.per_user("weights") @ queued),
            float(dropped.sum() / scenario.packets_per_slot),
            main.price,
            float(gap_bound),
            objective_s,
            power / scenario.power_budget,
            -(objective_s + main.price * power),
            *tables,
        )


def joint_tables(
    scenario: Scenario, users: list[int], potential: np.ndarray, stationary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With an axis for every user. One that is not among `users` has an empty queue and a flat V."""
    lengths = scenario.buffer + 1
    shape = tuple(lengths if user in users else 1 for user in range(scenario.users))
    stationary = np.pad(stationary.reshape(shape), [(0, lengths - size) for size in shape])
    return np.broadcast_to(potential.reshape(shape), stationary.shape).copy(), stationary
