"""What ties a network's cells together in a slot: interference, and the prices that sites tell each other.

Cell c is site c % sites of network c // sites. `phy/interference.py` has the formulas.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.borrowing import borrowed, flat, shaped
from ofdma_env.jit.kernels import brief_kernel, inline
from ofdma_env.jit.numerics import at, smaller
from ofdma_env.phy.interference import (
    MOST_PRICE,
    cost_per_interference,
    new_price_scratch,
    transmitter,
    weaken,
)
from ofdma_env.phy.links import Link
from ofdma_env.phy.water_filling import Allocation
from ofdma_env.scenarios.scenario import Scenario

_MOST_INTERFERENCE = 1e30  # a float32 sum can overflow, at the limits of power and gain


class Coupling(NamedTuple):
    """Of the last slot. With one site, the arrays have no rows."""

    interference: np.ndarray  # (cells, users, subbands) float32, in units of the noise
    price: np.ndarray  # (cells, subbands)
    scratch: np.ndarray  # (2, cells, users, subbands) float32


def new_coupling(scenario: Scenario, cells: int) -> Coupling:
    shape = cells * (scenario.sites > 1), scenario.users, scenario.subbands
    return Coupling(np.zeros(shape, f32), np.zeros(shape[::2]), new_price_scratch(*shape))


@brief_kernel
def couple(
    coupling: Coupling,
    link: Link,
    allocation: Allocation,
    gain: np.ndarray,
    csi: np.ndarray,
    cross: np.ndarray,
) -> None:
    """Fill in `coupling` for a slot. `cross` has the shape (cells, sites − 1, users, subbands)."""
    coupling, link, allocation, gain, csi, cross = borrowed((coupling, link, allocation, gain, csi, cross))
    _sum_interference(coupling, allocation.power, cross)
    _set_prices(coupling, link, allocation, gain, csi, cross)


@inline
def _sum_interference(coupling: Coupling, power: np.ndarray, cross: np.ndarray) -> None:
    cells, others, users, subbands = cross.shape
    # Each power is repeated for every user, so that the loop over all links is long enough for vectors.
    repeated = shaped(coupling.scratch[0], (cells, users * subbands))
    for cell in range(cells):
        for k in range(users):
            for n in range(subbands):
                repeated[cell, at(k, subbands, n)] = power[cell, n]
    for cell in range(cells):
        site, total = cell % (others + 1), flat(coupling.interference[cell])
        for link in range(total.size):
            total[link] = 0
        for other in range(others):
            gains, powers = flat(cross[cell, other]), repeated[cell - site + transmitter(site, other)]
            for link in range(total.size):
                total[link] = smaller(total[link] + gains[link] * powers[link], f32(_MOST_INTERFERENCE))


@inline
def _set_prices(
    coupling: Coupling,
    link: Link,
    allocation: Allocation,
    gain: np.ndarray,
    csi: np.ndarray,
    cross: np.ndarray,
) -> None:
    (cells, others, _, subbands), price = cross.shape, flat(coupling.price)
    for i in range(price.size):
        price[i] = 0
    for cell in range(cells):
        site = cell % (others + 1)
        for n in range(subbands):
            k, power = allocation.user[cell, n], allocation.power[cell, n]
            if k < 0 or power == 0:
                continue
            # A site that sets no levels is taken to have the one that would water-fill this power.
            level = allocation.level[cell, k] or power + link.snr_gap / csi[cell, k, n]
            cost = cost_per_interference(
                link, level, power, gain[cell, k, n], coupling.interference[cell, k, n]
            )
            for other in range(others):
                i = at(cell - site + transmitter(site, other), subbands, n)
                price[i] = smaller(price[i] + cost * cross[cell, other, k, n], MOST_PRICE)


@brief_kernel
def report_interference(coupling: Coupling, csi: np.ndarray, log_csi: np.ndarray) -> None:
    """Turn the gains that sites are told of a new slot into those over last slot's noise and interference."""
    weaken(flat(csi), flat(coupling.interference), flat(csi), flat(log_csi))
