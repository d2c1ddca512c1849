"""`solve`: the optimum of a scenario, at its power budget or at a fixed price."""

import warnings
from collections.abc import Callable
from typing import Any

from ofdma_agents.core.scenarios import env_attribute, is_env, one_scenario_of, scenario_of
from ofdma_agents.exact.joint_solver import JointSolver
from ofdma_agents.exact.scope import check_solvable, is_solved_sorted
from ofdma_agents.exact.solution import Solution
from ofdma_agents.exact.sorted_solver import SortedSolver
from ofdma_agents.exact.stored import find_solution, keep_solution
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import power_price


def solve(
    source: Any = "two-users",
    *,
    assignment: str = "best",
    price: float | None = None,
    progress: Callable[[str], None] = lambda status: None,
) -> Solution:
    """The long-run means of the best policy that sees the gains and the queue lengths.

    It covers independent Rayleigh fading and Poisson traffic, and raises `UsageError` elsewhere.
    Results for the named scenarios come with the package. Other cells take from seconds to minutes,
    and are cached on disk. docs/solver.md has the method and the limits. Users without traffic do not count
    as different from the others.

    Args:
        source: A scenario's name or file, a `Scenario`, or an env.
        assignment: "best" for the true optimum, of up to three users, or of more if they are equal.
            "strongest" for the best policy that gives each subband to the user with the highest gain,
            for any number of users.
        price: Seconds of cost for a unit of power. Default: the price at which the budget is just met.
        progress: Called with a line of text after each sweep of policy iteration.

    Example:
        >>> from ofdma_agents import solve
        >>> best = solve("two-users")
        >>> print(f"{best.backlog:.1f} packets queued, {best.drop_rate:.0%} dropped")
        5.0 packets queued, 4% dropped
    """
    scenario = scenario_of(source).replace(power_price=None)
    check_solvable(scenario, assignment)
    if price is not None and not 1e-30 < price < 1e30:
        raise UsageError(f"price must be above 0 (from 1e-30 to 1e30), not {price}.")
    if (solution := find_solution(scenario, assignment, price)) is None:
        solution = compute(scenario, assignment, price, progress)
        keep_solution(scenario, assignment, price, solution)
    return solution


def compute(
    scenario: Scenario, assignment: str, price: float | None, progress: Callable[[str], None]
) -> Solution:
    if assignment == "best" and is_solved_sorted(scenario):
        return SortedSolver(scenario, price, progress).run()
    return JointSolver(scenario, assignment, price, progress).run()


def best_mean_reward(env: Any) -> float:
    """The highest mean reward per step that any policy reaches in the long run: a line for your plots.

    One episode's mean is noisy, and is often well above or below this. It also starts with empty
    queues, which helps it a little. To measure a policy's distance from the optimum, use `compare`.
    It covers policies that do not see the queued bits, and warns if the env shows them.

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
    scenario = one_scenario_of(env, "optimum")
    if is_env(env) and env_attribute(env, "interface").observe_bits:
        warnings.warn(
            "best_mean_reward covers policies that do not see the queued bits. "
            "This env has observe_bits=True, so a policy may earn more.",
            stacklevel=2,
        )
    return solve(scenario, price=power_price(scenario)).mean_reward
