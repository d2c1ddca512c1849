"""A new stage of the slot, in one file: on a "jammed" link, a jammer wipes out loud subbands at random.

It uses the env's inner parts, which a later release may change. A stage takes these steps:

1. Put its arrays in a named tuple, with a row for each cell. `__init__(cells)` wraps that in a `Table`, as
   `own`. There `cells` is the batch, with its `scenario` and its `count`.
2. Write a `@kernel` of (own, state, slot) that returns nothing. ofdma_env/simulator/state.py gives the
   shape and the unit of each array of `state`. Many are flat, cell after cell.
3. Say in `is_used(cells)` which scenarios have the stage. Here those with a link that carries its setting.
4. If it needs random numbers, return a source of them from `source(cells)`. They are then the same for
   every agent, and follow from the name of the stage's class. `own.drawn` holds the current block's.
   Rayleigh's source gives a unit exponential x for each link, and e^−x is uniform. For another shape,
   write a `GainSource`.
5. Clear what an episode leaves behind in `reset(cells)`, and take the numbers that differ between cells in
   `tune(cells, rows)`. In both, `cells` holds the indices of some cells. `rows` has a scenario's numbers as
   columns, with just one row where the cells agree, and `rows.spread` gives a row for each cell.
6. Return its new keys of `info` from `info(state)`, as the very arrays that the kernel writes. An env keeps
   the keys of the scenario that it was made with, and `reset` reports the values that `__init__` gave.
7. Insert the class in `STAGES`, at its place in the slot.
"""

from typing import NamedTuple

import gymnasium as gym
import numpy as np

from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.tables import Table
from ofdma_env.phy.links import LINKS, Shannon
from ofdma_env.simulator.stage import Stage
from ofdma_env.simulator.stages import STAGES, Deliver
from ofdma_env.simulator.state import row_in_block


class JammedLink(Shannon):
    model: str = "jammed"
    chance: float = 0.25


class Jamming(NamedTuple):
    threshold: float  # a unit exponential passes it with the link's chance
    drawn: np.ndarray  # (slots, cells, users, subbands) unit exponentials
    least_power: np.ndarray  # (cells, 1) that the jammer notices
    jammed: np.ndarray  # (cells,) subbands, so far in the episode


@kernel
def jam(own, state, slot):
    luck, (cells, subbands) = own.drawn[row_in_block(state, slot)], state.allocation.power.shape
    for cell in range(cells):
        for n in range(subbands):
            if (
                luck[cell, 0, n] > own.threshold
                and state.allocation.power[cell, n] > own.least_power[cell, 0]
            ):
                state.outcome.nats[cell * subbands + n] = 0
                own.jammed[cell] += 1


class Jam(Stage):
    kernel = jam

    @staticmethod
    def is_used(cells):
        return isinstance(cells.scenario.link, JammedLink)

    def __init__(self, cells):
        no_draws = np.zeros((0, 0, 0, 0), np.float32)  # only its type and its number of axes count
        by_cell = np.zeros((cells.count, 1)), np.zeros(cells.count, int)
        self.own = Table(Jamming(-np.log(cells.scenario.link.chance), no_draws, *by_cell))

    def tune(self, cells, rows):
        self.own.least_power[cells] = rows.spread(rows.power_share / 2, cells)

    def source(self, cells):
        return Rayleigh().source(cells.scenario, cells.count)

    def reset(self, cells):
        self.own.jammed[cells] = 0

    def info(self, state):
        return {"jammed": self.own.jammed}


LINKS["jammed"] = JammedLink
STAGES.insert(STAGES.index(Deliver), Jam)

if __name__ == "__main__":
    env = gym.make("ofdma/Downlink-v0", link="jammed", action="assignment")
    env.reset(seed=0)
    jammed = [env.step([0, 0, 1, 1])[4]["jammed"] for _ in range(2000)][-1]
    print(f"jammed: {jammed / 8000:.0%} of the subbands")
