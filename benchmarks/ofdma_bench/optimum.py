"""The exact solver with a progress line."""

from ofdma_agents import Solution, solve
from ofdma_agents.exact.scope import check_solvable
from ofdma_bench.progress import progress_bar
from ofdma_env import Scenario


def solve_showing_progress(
    scenario: Scenario, shown: bool, assignment: str = "best", price: float | None = None
) -> Solution:
    check_solvable(scenario, assignment)
    with progress_bar(shown, counted=False) as bar:
        task = bar.add_task("", visible=False)  # a cached answer needs no line

        def report(status: str) -> None:
            bar.update(task, description=f"Solving for the optimum: {status}", visible=True)

        return solve(scenario, assignment=assignment, price=price, progress=report)
