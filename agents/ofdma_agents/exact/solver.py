"""`solve`: the optimum of a scenario, at its power budget or at a fixed price."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.iteration import Mixture, Part, Point, iterate, meet_budget
from ofdma_agents.exact.sampling import joint_gains, winning_gains
from ofdma_agents.exact.scope import check_solvable, user_groups
from ofdma_agents.exact.solution import Solution, cached
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.engine import budget_level, default_power_price, power_price

TARGET_GAP_BOUND = 0.005
_TOLERANCE = TARGET_GAP_BOUND / 5  # for iteration and the price; sampling gets the rest
_MOST_SAMPLED_GAINS = 2**22  # 32 MB
_MOST_MINIMISATIONS = 6_000_000  # in one sweep, which then takes some tens of seconds
# Sobol samples come in powers of two. One user's chain is so small that it can afford more.
_FIRST_JOINT_SAMPLES, _FIRST_DECOUPLED_SAMPLES, _LEAST_SAMPLES = 128, 2048, 64
_FIRST_GROWTH = 8  # the first sample only finds the price, so the second is the first that may stand


def solve(
    source: Any = "two-users",
    *,
    assignment: str = "best",
    price: float | None = None,
    progress: Callable[[str], None] = lambda status: None,
) -> Solution:
    """The long-run means of the best policy that sees the gains and the queue lengths.

    It covers independent Rayleigh fading and Poisson traffic, and raises `UsageError` elsewhere.
    Two users take some seconds, and the result is cached on disk. docs/solver.md has the method.

    Args:
        source: A scenario's name or file, a `Scenario`, or an env.
        assignment: "best" for the true optimum, of up to three users. "strongest" for the best policy
            that gives each subband to the user with the highest gain, for any number of users.
        price: Seconds of cost for a unit of power. Default: the price at which the budget is just met.
        progress: Called with a line of text after each sweep of policy iteration.

    Example:
        >>> from ofdma_agents import solve
        >>> best = solve("two-users")
        >>> print(f"{best.backlog:.1f} packets queued, {best.drop_rate:.0%} dropped")
        5.0 packets queued, 4% dropped
    """
    scenario = _scenario_of(source).replace(power_price=None)
    check_solvable(scenario, assignment)
    if price is not None and not 1e-30 < price < 1e30:
        raise UsageError(f"price must be above 0 (from 1e-30 to 1e30), not {price}.")
    return cached(scenario, assignment, price, lambda: _Solver(scenario, assignment, price, progress).run())


def best_mean_reward(env: Any) -> float:
    """The highest mean reward per step that any policy reaches in the long run: a line for your plots.

    One episode's mean is noisy, and is often well above or below this. It also starts with empty
    queues, which helps it a little. To measure a policy's distance from the optimum, use `compare`.

    Args:
        env: A single, vector or Stable-Baselines3 env, or a scenario, which `solve` must cover.

    Returns:
        Minus the least mean cost in seconds, at the env's own price of power.

    Example:
        >>> import gymnasium as gym
        >>> from ofdma_agents import best_mean_reward
        >>> round(best_mean_reward(gym.make("ofdma/Downlink-v0")), 2)
        -0.37
    """
    scenario = _scenario_of(env)
    return solve(scenario, price=power_price(scenario)).mean_reward


def _scenario_of(source: Any) -> Scenario:
    if hasattr(source, "get_attr"):
        return source.get_attr("scenario")[0]
    return source.unwrapped.scenario if hasattr(source, "unwrapped") else load_scenario(source)


class _Solver:
    def __init__(
        self, scenario: Scenario, assignment: str, price: float | None, progress: Callable[[str], None]
    ) -> None:
        self._scenario, self._fixed_price, self._progress = scenario, price, progress
        self._groups, self._is_joint = user_groups(scenario, assignment), assignment == "best"
        self._chains = [Chain(scenario, group if self._is_joint else group[:1]) for group in self._groups]
        self._sweeps = itertools.count(1)

    def run(self) -> Solution:
        """Solve on a small sample of channels, then on larger ones until the bound is met."""
        samples, growth = _FIRST_JOINT_SAMPLES if self._is_joint else _FIRST_DECOUPLED_SAMPLES, _FIRST_GROWTH
        while samples > _LEAST_SAMPLES and self._is_too_large(samples):
            samples //= 2
        price = self._fixed_price or default_power_price(self._scenario)
        level_cost = budget_level(self._scenario) * price
        potentials = [level_cost * chain.lengths @ (1 / chain.packets_per_nat) for chain in self._chains]
        while True:
            mixture = self._solve_on(samples, price, potentials)
            solution = self._summarise(mixture)
            if self._is_too_large(growth * samples) or (
                growth < _FIRST_GROWTH and solution.gap_bound <= TARGET_GAP_BOUND
            ):
                return solution
            price, samples, growth = mixture.main.price, growth * samples, 2
            potentials = mixture.main.potentials(price)

    def _is_too_large(self, samples: int) -> bool:
        states = sum(len(chain.lengths) for chain in self._chains)
        links = sum(len(chain.users) for chain in self._chains) * self._scenario.subbands
        return samples * states > _MOST_MINIMISATIONS or samples * links > _MOST_SAMPLED_GAINS

    def _solve_on(self, samples: int, price: float, potentials: list[np.ndarray]) -> Mixture:
        parts = [
            Part(chain, 1, joint_gains(self._scenario, group, samples))
            if self._is_joint
            else Part(chain, len(group), winning_gains(self._scenario, group[0], samples))
            for chain, group in zip(self._chains, self._groups, strict=True)
        ]

        def report() -> None:
            self._progress(f"policy iteration {next(self._sweeps)}, {samples:,} channel samples")

        def solve_at(price: float, near: Point) -> Point:
            return iterate(parts, price, near.potentials(price), _TOLERANCE, report)

        point = iterate(parts, price, potentials, _TOLERANCE, report)
        if self._fixed_price:
            return Mixture(point, point, 0.0)
        return meet_budget(solve_at, point, self._scenario.power_budget, _TOLERANCE)

    def _summarise(self, mixture: Mixture) -> Solution:
        scenario, main = self._scenario, mixture.main
        queued, dropped = np.zeros((2, scenario.users))
        for part, group in enumerate(self._groups):
            queued[group], dropped[group] = mixture.mean("queued", part), mixture.mean("dropped", part)
        objective_s, power = float(mixture.mean("objective_s")), float(mixture.mean("power"))
        spent = power if self._fixed_price else scenario.power_budget
        lower_bound_s = max(end.lower_bound_s - end.price * spent for end in (main, mixture.other))
        potential, stationary = self._tables(mixture)
        return Solution(
            backlog=float(scenario.per_user("weights") @ queued),
            drop_rate=float(dropped.sum() / scenario.packets_per_slot),
            power_price=main.price,
            gap_bound=float((abs(objective_s - lower_bound_s) + main.sampling_error_s) / objective_s),
            objective_s=objective_s,
            power_ratio=power / scenario.power_budget,
            mean_reward=-(objective_s + main.price * power),
            potential=potential,
            stationary_law=stationary,
        )

    def _tables(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """V and the stationary distribution. A user without traffic has an empty queue and a flat V."""
        users, lengths = self._scenario.users, self._scenario.buffer + 1
        potentials = mixture.main.potentials(mixture.main.price)
        if self._is_joint:
            shape = tuple(lengths if user in self._groups[0] else 1 for user in range(users))
            stationary = np.pad(
                mixture.mean("stationary", 0).reshape(shape), [(0, lengths - size) for size in shape]
            )
            return np.broadcast_to(potentials[0].reshape(shape), stationary.shape).copy(), stationary
        potential, stationary = np.zeros((users, lengths)), np.eye(1, lengths).repeat(users, axis=0)
        for part, group in enumerate(self._groups):
            potential[group], stationary[group] = potentials[part], mixture.mean("stationary", part)
        return potential, stationary
