"""A board's lower bounds: one for each seed, in the very worlds in which that seed's agents are scored."""

from dataclasses import dataclass

import numpy as np

from ofdma_agents.bound.hindsight import bound_in, check_boundable
from ofdma_agents.core.isolation import one_thread
from ofdma_bench.protocol.boards import Board, Entry
from ofdma_bench.protocol.budget import objective_at_budget_s
from ofdma_bench.protocol.measure import worlds_of
from ofdma_bench.protocol.runs import Result, failure, perform
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_env import Scenario


@dataclass(frozen=True)
class BoundRun:
    """Workers take it as they take a `Run`."""

    scenario: Scenario
    slots: int
    root_seed: int
    index: int
    watched_module = None

    def __post_init__(self) -> None:
        check_boundable(self.scenario, worlds_of(self.scenario, 0, self.slots))


@perform.register
def _find_bound(run: BoundRun) -> Result:
    worlds = worlds_of(run.scenario, seed_for(Purpose.EVALUATION, run.root_seed, run.index), run.slots)
    try:
        with one_thread():
            bound = bound_in(run.scenario.replace(), worlds)
    except Exception as error:
        return failure(error)
    return {"error": bound.why_loose} if bound.why_loose else {"bound_s": bound.bound_s}


def bound_scores(entry: Entry, board: Board) -> dict[str, np.ndarray]:
    """By seed. The cost is the measured one, whose luck the bound shares, and not a long-run estimate."""
    if not board.bounds_s:
        return {}
    bounds_s, measured = np.array(board.bounds_s), (run | {"long_run": run["scores"]} for run in entry.runs)
    costs_s = np.array([objective_at_budget_s(run, board.scenario, board.optimum) for run in measured])
    return {"bound_s": bounds_s, "gap_at_most": costs_s / bounds_s - 1}
