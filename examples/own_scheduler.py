"""Write a scheduler, and rank it among the built-in ones.

Usage: python examples/own_scheduler.py [evaluation slots]
Or, from this folder: ofdma compare --agents own_scheduler:ShortestQueueFirst --against published
"""

import sys

import numpy as np

from ofdma_agents import Agent
from ofdma_bench import compare


class ShortestQueueFirst(Agent):
    action = "levels"
    observation = "dict"

    def act(self, observation):
        return 0.1 - 0.1 * np.sqrt(observation["qsi"] / self.scenario.buffer)


if __name__ == "__main__":
    (slots,) = map(int, sys.argv[1:] or [100_000])
    table = compare([ShortestQueueFirst, "water-filling", "mlwdf"], slots=slots, seeds=3)
    print(table[["agent", "backlog", "gap", "gap_ci", "drop_rate", "power_ratio"]])
