"""The steps that turn a batch's water levels into its allocation, for actions and agents alike."""

from typing import NamedTuple

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.auction import (
    allocate_exactly,
    auction_across_cells,
    auction_shannon,
    auction_steps,
    is_in_doubt,
)
from ofdma_env.phy.links import Link, with_cap
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.state import State, view_of

_VECTOR_LENGTH = 8  # a shorter loop takes its numbers one at a time


def auction(cells: Cells) -> list[Step]:
    """Together they do what `allocate_by_levels` does, each cell under its own cap."""
    if cells.link.step_snr.size:
        first = Step(_on_steps, cells.link)
    elif cells.scenario.subbands < _VECTOR_LENGTH <= cells.count:
        first = Step(
            _across_cells, Table(_Bids(cells.link, np.zeros(cells.state.block.csi[0].size, np.float32)))
        )
    else:
        first = Step(_cell_by_cell, cells.link)
    return [first, Step(_settle_doubts, cells.link)]


class _Bids(NamedTuple):
    link: Link
    scratch: np.ndarray


@kernel
def _cell_by_cell(link: Link, state: State, slot: int) -> None:
    auction_shannon(link, view_of(state, slot), state.allocation)


@kernel
def _across_cells(own: _Bids, state: State, slot: int) -> None:
    auction_across_cells(own.link, view_of(state, slot), state.allocation, own.scratch)


@kernel
def _on_steps(link: Link, state: State, slot: int) -> None:
    auction_steps(link, view_of(state, slot), state.allocation)


@kernel
def _settle_doubts(link: Link, state: State, slot: int) -> None:
    caps = state.params.power_cap
    for cell in range(caps.size):
        if is_in_doubt(link, caps[cell], state.allocation, cell):
            allocate_exactly(with_cap(link, caps[cell]), view_of(state, slot), state.allocation, cell)
