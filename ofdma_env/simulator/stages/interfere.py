"""What ties a network's cells together in a slot: interference, and the prices that sites tell each other.

Cell c is site c % sites of network c // sites. `phy/interference.py` has the formulas.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import at, fill, smaller
from ofdma_env.jit.primitives import flat, shaped
from ofdma_env.jit.streams import child_keys
from ofdma_env.jit.tables import Table
from ofdma_env.phy.interference import (
    MOST_PRICE,
    harm_per_interference,
    new_price_scratch,
    transmitter,
    weaken,
)
from ofdma_env.scenarios.gain_tables import cross_gains, join_links
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.radio import TrueChannel, members
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.stages.transmit import true_sinr
from ofdma_env.simulator.state import State, row_in_block

_MOST_INTERFERENCE = 1e30  # a float32 sum can overflow, at the limits of power and gain


class Coupling(NamedTuple):
    follows_sinr: bool  # with exact CSI a rate does; otherwise it is picked from the CSI
    drawn: np.ndarray  # (slots, cells, sites − 1, users, subbands) the gains from the other sites
    interference: np.ndarray  # (cells, users, subbands) float32, in the last slot, in units of the noise
    price: np.ndarray  # (cells, subbands) in the last slot
    scratch: np.ndarray  # (2, cells, users, subbands) float32


def new_coupling(scenario: Scenario, cells: Cells) -> Any:
    shape = cells.count, scenario.users, scenario.subbands
    drawn = np.zeros((1, cells.count, scenario.sites - 1, *shape[1:]), f32)
    arrays = drawn, np.zeros(shape, f32), np.zeros(shape[::2]), new_price_scratch(*shape)
    return Table(Coupling(scenario.has_exact_csi, *arrays))


@kernel
def _interfere(own: Coupling, state: State, slot: int) -> None:
    block, outcome, row = state.block, state.outcome, row_in_block(state, slot)
    _sum_interference(own, state.allocation.power, own.drawn[row])
    _set_prices(own, state, row)
    cells, subbands = state.allocation.power.shape
    for cell in range(cells):
        for n in range(subbands):
            i = at(cell, subbands, n)
            outcome.noise[i] = 1.0 + flat(own.interference)[at(outcome.holder[i], subbands, n)]
            if own.follows_sinr:
                outcome.snr[i] = true_sinr(state, row, cell, n)
    if row + 1 < len(block.csi):  # or else it is told as its block is loaded
        _report(own, block.csi[row + 1], block.log_csi[row + 1])


@inline
def _sum_interference(own: Coupling, power: np.ndarray, cross: np.ndarray) -> None:
    cells, others, users, subbands = cross.shape
    # Each power is repeated for every user, so that the loop over all links is long enough for vectors.
    repeated = shaped(own.scratch[0], (cells, users * subbands))
    for cell in range(cells):
        for k in range(users):
            for n in range(subbands):
                repeated[cell, at(k, subbands, n)] = power[cell, n]
    fill(flat(own.interference), 0)
    for cell in range(cells):
        site, total = cell % (others + 1), flat(own.interference[cell])
        for other in range(others):
            gains, powers = flat(cross[cell, other]), repeated[cell - site + transmitter(site, other)]
            for link in range(total.size):
                total[link] = smaller(total[link] + gains[link] * powers[link], f32(_MOST_INTERFERENCE))


@inline
def _set_prices(own: Coupling, state: State, row: int) -> None:
    allocation, cross = state.allocation, own.drawn[row]
    gain, csi = state.block.gain[row], state.block.csi[row]
    (cells, others, _, subbands), price = cross.shape, flat(own.price)
    fill(price, 0)
    for cell in range(cells):
        site = cell % (others + 1)
        for n in range(subbands):
            k, power = allocation.user[cell, n], allocation.power[cell, n]
            if k < 0 or power == 0:
                continue
            # A site that sets no levels is taken to have the one that would water-fill this power.
            level = allocation.level[cell, k] or power + state.link.snr_gap / csi[cell, k, n]
            harm = harm_per_interference(
                state.link, level, power, gain[cell, k, n], own.interference[cell, k, n]
            )
            for other in range(others):
                i = at(cell - site + transmitter(site, other), subbands, n)
                price[i] = smaller(price[i] + harm * cross[cell, other, k, n], MOST_PRICE)


@inline
def _report(own: Coupling, csi: np.ndarray, log_csi: np.ndarray) -> None:
    """Turn the gains that sites are told of a new slot into those over last slot's noise and interference."""
    weaken(flat(csi), flat(own.interference), flat(csi), flat(log_csi))


@kernel(is_brief=True)
def _report_first(own: Coupling, state: State) -> None:
    _report(own, state.block.csi[0], state.block.log_csi[0])


class _CrossGains:
    """Each site's links to another's users fade like the links of one more cell."""

    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._others = scenario.sites - 1
        self._channel = TrueChannel(scenario, cells * self._others)

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        self._channel.tune(members(cells, self._others), rows, cross_gains(rows.link_gains))

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._channel.restart(members(cells, self._others), child_keys(keys, self._others).ravel())

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gains = self._channel.draw(members(cells, self._others), slots)
        return gains.reshape(slots, len(cells), self._others, *gains.shape[2:])


class Interfere(Stage):
    """It divides the next slot's CSI by the interference, so that no scheduler need know of it."""

    kernel, stream = _interfere, 2

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return cells.scenario.sites > 1

    def __init__(self, cells: Cells) -> None:
        self.own = new_coupling(cells.scenario, cells)

    def reset(self, cells: np.ndarray) -> None:
        self.own.interference[cells] = self.own.price[cells] = 0

    def source(self, cells: Cells) -> _CrossGains:
        return _CrossGains(cells.scenario, cells.count)

    def load(self, state: Any, drawn: np.ndarray) -> None:
        super().load(state, drawn)
        if state.block.csi is state.block.gain:
            state.block = state.block._replace(csi=state.block.gain.copy())
        _report_first(self.own, state)


def coupling_of(cells: Cells) -> Any:
    """In a lone cell it is all zeros."""
    return cells.stage(Interfere).own if Interfere.is_used(cells) else new_coupling(cells.scenario, cells)


def link_gains(cells: Cells, slot: int) -> np.ndarray:
    """The true gains of that slot, shape (networks, sites, users, transmitters, subbands)."""
    block, sites = cells.state.block, cells.scenario.sites
    row = slot - block.first_slot
    own, cross = block.gain[row], coupling_of(cells).drawn[row if sites > 1 else 0]
    spans = (slice(first, first + sites) for first in range(0, cells.count, sites))
    return np.array([join_links(own[span], cross[span]) for span in spans])
