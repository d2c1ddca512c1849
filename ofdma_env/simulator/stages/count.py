"""The slot is added to the running totals."""

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import at
from ofdma_env.simulator.histograms import add_to_histogram
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.state import State, queued_before
from ofdma_env.simulator.tally import COUNTS, NEVER


@kernel
def _count(own: None, state: State, slot: int) -> None:
    tally, outcome = state.tally, state.outcome
    if slot < tally.first_slot:
        return
    sites, users = tally.power.size, tally.queued.size
    for network in range(outcome.power.size // sites):
        for site in range(sites):
            cell = at(network, sites, site)
            tally.power[site] += outcome.power[cell]
            add_to_histogram(tally.power_histogram, outcome.power[cell] / state.params.power_budget[cell])
    for turn in range(state.queues.length.size // users):
        for k in range(users):
            queue = at(turn, users, k)
            tally.queued[k] += queued_before(state, queue)
            for count in range(len(COUNTS)):
                tally.packets[count, k] += outcome.packets[count, queue]


class Count(Stage):
    kernel = _count

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return cells.state.tally.first_slot != NEVER
