"""The allocation is made to fit a limit on each slot's power, or on each subband's."""

from ofdma_env.jit.kernels import kernel
from ofdma_env.phy.limits import cut_to_fit
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.state import State, free_budget, row_in_block


@kernel
def _fit_the_slot(own: None, state: State, slot: int) -> None:
    csi, allocation = state.block.csi[row_in_block(state, slot)], state.allocation
    for cell in range(len(csi)):
        cut_to_fit(
            state.link, csi[cell], allocation.user[cell], allocation.power[cell], free_budget(state, cell)
        )


@kernel
def _give_one_share(own: None, state: State, slot: int) -> None:
    holders, powers = state.allocation.user, state.allocation.power
    for cell in range(len(powers)):
        for n in range(powers.shape[1]):
            is_used = (holders[cell, n] != IDLE) & (powers[cell, n] > 0)
            holders[cell, n] = holders[cell, n] if is_used else IDLE
            powers[cell, n] = state.params.power_cap[cell] * is_used


class Constrain(Stage):
    @staticmethod
    def is_used(cells: Cells) -> bool:
        return cells.scenario.power_limit != "mean"

    def __init__(self, cells: Cells) -> None:
        self.kernel = _fit_the_slot if cells.scenario.power_limit == "slot" else _give_one_share
