"""The slot begins: each subband's power goes to its user."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline, kernel, unrolled
from ofdma_env.jit.numerics import at, fill, larger
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.tables import Table
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.state import State, row_in_block
from ofdma_env.simulator.tally import COUNTS, LATE


class _Size(NamedTuple):
    shape: tuple[int, int, int]


@kernel
@unrolled
def _transmit(own: _Size, state: State, slot: int) -> None:
    """Each cell's power, and each subband's queue and its SNR by the CSI."""
    outcome, csi = state.outcome, state.block.csi[row_in_block(state, slot)]
    (cells, users, subbands), gains = own.shape, flat(csi)
    holders, powers = flat(state.allocation.user), flat(state.allocation.power)
    fill(flat(outcome.packets), 0)
    for cell in range(cells):
        total = 0.0
        for n in range(subbands):
            i = at(cell, subbands, n)
            k, power = holders[i], powers[i]
            queue = at(cell, users, larger(k, 0))
            outcome.holder[i], outcome.snr[i] = queue, power * gains[at(queue, subbands, n)] * (k >= 0)
            total += power
        outcome.power[cell] = total


@inline
def true_sinr(state: State, row: int, cell: int, subband: int) -> float:
    subbands = state.allocation.power.shape[1]
    i = at(cell, subbands, subband)
    gain = flat(state.block.gain[row])[at(state.outcome.holder[i], subbands, subband)]
    snr = state.allocation.power[cell, subband] * gain
    return snr / state.outcome.noise[i] * (state.allocation.user[cell, subband] >= 0)


class Transmit(Stage):
    kernel = _transmit

    def __init__(self, cells: Cells) -> None:
        self.own = Table(_Size(cells.shape))

    def info(self, state: Any) -> dict[str, np.ndarray]:
        """The keys that every slot has."""
        packets = state.outcome.packets.reshape(-1, *state.allocation.level.shape)
        return {"power": state.outcome.power, **dict(zip(COUNTS[:LATE], packets, strict=False))}
