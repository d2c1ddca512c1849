"""The exact solver with a progress line, where a comparison can wait for it."""

import warnings

from ofdma_agents import Solution, solve
from ofdma_agents.exact.scope import is_slow_to_solve, obstacle
from ofdma_agents.exact.stored import find_solution
from ofdma_bench.execution.progress import progress_bar
from ofdma_env import Scenario


def would_stall(scenario: Scenario) -> bool:
    return not obstacle(scenario) and is_slow_to_solve(scenario) and not find_solution(scenario, "best", None)


def optimum_for(scenario: Scenario, is_needed: bool, shown: bool) -> Solution | None:
    """`is_needed` says that an agent would have to solve it anyway."""
    if would_stall(scenario) and not is_needed:
        warnings.warn(
            f"No gap for {scenario.users} users, since the optimum would take over two minutes. To get one, "
            "run `ofdma solve` on this scenario once, or add the agent optimal: the result is cached.",
            stacklevel=1,
        )
        return None
    return None if obstacle(scenario) else solve_showing_progress(scenario, shown)


def solve_showing_progress(
    scenario: Scenario, shown: bool, assignment: str = "best", price: float | None = None
) -> Solution:
    bar = progress_bar(shown, counted=False)
    task = bar.add_task("")

    def report(status: str) -> None:
        bar.update(task, description=f"Solving for the optimum: {status}")
        bar.start()  # only now, since a refusal or a cached answer needs no line

    try:
        return solve(scenario, assignment=assignment, price=price, progress=report)
    finally:
        if bar.live.is_started:
            bar.stop()
