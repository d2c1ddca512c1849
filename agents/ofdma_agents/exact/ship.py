"""`make optima`: solve the named scenarios anew, for the files that come with the package."""

import dataclasses

import numpy as np

from ofdma_agents.exact.scope import obstacle
from ofdma_agents.exact.solution import Solution
from ofdma_agents.exact.solver import compute
from ofdma_agents.exact.stored import shipped_files, to_bytes
from ofdma_env import load_scenario
from ofdma_env.engine import PRESETS
from ofdma_env.support.files import write_atomically

SOLVABLE = [name for name in PRESETS if not obstacle(load_scenario(name))]


def _rounded(solution: Solution) -> Solution:
    """Large tables to float32's digits, which halves their files."""
    if not solution.sorted_states.size:
        return solution
    potential, stationary = np.array([solution.potential, solution.stationary_law], np.float32).astype(float)
    return dataclasses.replace(solution, potential=potential, stationary_law=stationary)


if __name__ == "__main__":
    for name in SOLVABLE:
        for price, path in shipped_files(name).items():
            solution = compute(load_scenario(name), "best", price, lambda status: None)
            write_atomically(path, to_bytes(_rounded(solution)))
            print(path.name, solution)
