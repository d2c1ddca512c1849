"""The slot is added to the running totals."""

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import at
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.state import State, queued_before
from ofdma_env.simulator.tally import COUNTS, NEVER


@kernel
def _count(own: None, state: State, slot: int) -> None:
    tally, outcome = state.tally, state.outcome
    sites, users = tally.power.size, tally.queued.size  # of a whole network
    for network in range(outcome.power.size // sites if slot >= tally.first_slot else 0):
        for site in range(sites):
            tally.power[site] += outcome.power[at(network, sites, site)]
        for k in range(users):
            queue = at(network, users, k)
            tally.queued[k] += queued_before(state, queue)
            for count in range(len(COUNTS)):
                tally.packets[count, k] += outcome.packets[count, queue]


class Count(Stage):
    kernel = _count

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return cells.state.tally.first_slot != NEVER
