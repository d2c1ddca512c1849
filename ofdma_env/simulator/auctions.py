"""The steps that turn a batch's water levels into its allocation, for actions and agents alike."""

from typing import NamedTuple

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.auction import (
    VECTOR_LENGTH,
    allocate_exactly,
    auction_across_cells,
    auction_shannon,
    auction_steps,
    highest_level,
    is_in_doubt,
)
from ofdma_env.phy.links import with_cap
from ofdma_env.simulator.limited_auctions import limited_auction
from ofdma_env.simulator.nr.grants import grant_by_levels
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.state import State, view_of


def auction(cells: Cells) -> list[Step]:
    if cells.scenario.is_nr:
        return [grant_by_levels(cells)]
    return _at_a_price(cells) if cells.scenario.power_limit == "mean" else [limited_auction(cells)]


def _at_a_price(cells: Cells) -> list[Step]:
    """Together they do what `allocate_by_levels` does, each cell under its own cap."""
    if cells.state.link.step_snr.size:
        first = Step(_on_steps, None)
    elif cells.has_short_loops:
        scratch = np.zeros(np.prod(cells.shape) + VECTOR_LENGTH, np.float32)
        first = Step(_across_cells, Table(_Bids(cells.shape, scratch)))
    else:
        first = Step(_cell_by_cell, None)
    return [first, Step(_settle_doubts, None)]


class _Bids(NamedTuple):
    shape: tuple[int, int, int]
    scratch: np.ndarray


@kernel
def _cell_by_cell(own: None, state: State, slot: int) -> None:
    auction_shannon(state.link, view_of(state, slot), state.allocation)


@kernel
def _across_cells(own: _Bids, state: State, slot: int) -> None:
    auction_across_cells(state.link, view_of(state, slot), state.allocation, own.shape, own.scratch)


@kernel
def _on_steps(own: None, state: State, slot: int) -> None:
    auction_steps(state.link, view_of(state, slot), state.allocation)


@kernel
def _settle_doubts(own: None, state: State, slot: int) -> None:
    caps = state.params.power_cap
    highest, above_cap = highest_level(flat(state.allocation.level)), 0
    for cell in range(caps.size):  # on vectors, which spares Shannon's link the loop below
        above_cap += highest > caps[cell]
    for cell in range(caps.size if above_cap or state.link.step_snr.size else 0):
        if is_in_doubt(state.link, caps[cell], state.allocation, cell):
            allocate_exactly(with_cap(state.link, caps[cell]), view_of(state, slot), state.allocation, cell)
