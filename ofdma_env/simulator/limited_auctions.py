"""What water levels mean where a hard limit takes the place of power's price."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.auction import allocate_by_levels
from ofdma_env.phy.limits import cut_to_fit, highest_level_within, relative_levels, total_of
from ofdma_env.phy.links import rate_nats
from ofdma_env.phy.water_filling import IDLE, of_cell
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.state import State, view_of


def limited_auction(cells: Cells) -> Step:
    if cells.scenario.power_limit == "subband":
        return Step(_by_priority, None)
    return Step(_spend_the_slot, Table(_Relative(np.zeros(cells.scenario.users))))


@kernel
def _by_priority(own: None, state: State, slot: int) -> None:
    """Each subband goes to the highest level × rate, at its one share."""
    csi, allocation = view_of(state, slot).csi, state.allocation
    cells, users, subbands = csi.shape
    for cell in range(cells):
        share = state.params.power_cap[cell]
        for n in range(subbands):
            best, winner = 0.0, IDLE
            for k in range(users):
                if allocation.level[cell, k] > 0:
                    bid = np.float64(allocation.level[cell, k]) * rate_nats(
                        state.link, share * csi[cell, k, n]
                    )
                    best, winner = max(best, bid), k if bid > best else winner
            allocation.user[cell, n], allocation.power[cell, n] = winner, share * (winner != IDLE)


class _Relative(NamedTuple):
    ratios: np.ndarray  # (users,) scratch: one cell's levels over their highest


@kernel
def _spend_the_slot(own: _Relative, state: State, slot: int) -> None:
    """The levels rise together until the budget is spent; on rate steps, until the next would pass it."""
    for cell in range(len(state.allocation.level)):
        view, allocation = of_cell(view_of(state, slot), state.allocation, cell)
        relative_levels(allocation.level[0], own.ratios)
        budget, problem = state.params.power_budget[cell], (own.ratios, state.link, view, allocation)
        within, past = highest_level_within(budget, _power_at, problem)
        _power_at(problem, within if state.link.step_snr.size else past)
        cut_to_fit(state.link, view.csi[0], allocation.user[0], allocation.power[0], budget)


@inline
def _power_at(problem: Any, highest_level: float) -> float:
    ratios, link, view, allocation = problem
    for k in range(ratios.size):
        allocation.level[0, k] = highest_level * ratios[k]
    allocate_by_levels(link, view, allocation)
    return total_of(allocation.power[0])
