"""The exact solver with a progress line."""

from ofdma_agents import Solution, solve
from ofdma_bench.execution.progress import progress_bar
from ofdma_env import Scenario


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
