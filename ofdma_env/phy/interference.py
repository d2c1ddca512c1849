"""Sites that share a band: what each user hears of the others, and what that power costs it.

    g[j, i]   the gain from site i to the user that site j serves on a subband
    I[j]      that user's interference, Σ g[j, i]·p[i] over i ≠ j, in units of the noise
    γ[j]      its SINR, p[j]·g[j, j] / (1 + I[j]), over the link's gap
    w[j]      its water level
    t[i]      the price of interference: what one more unit of site i's power costs the others

    t[i] = Σ w[j]·g[j, i]·γ[j] / ((1 + γ[j])·(1 + I[j]))      over j ≠ i

The idea of these prices is Huang, Berry and Honig's, "Distributed interference compensation for wireless
networks", IEEE JSAC, 2006. A site that pays 1 + t for a unit of power acts as if its gains were that many
times weaker. So the usual auction serves, on those gains and in those units of power.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import larger, log, smaller
from ofdma_env.jit.primitives import flat
from ofdma_env.phy.auction import allocate_by_levels
from ofdma_env.phy.links import MIN_GAIN, Link, shannon_nats, with_cap
from ofdma_env.phy.water_filling import Allocation, View

MOST_PRICE = 1e9  # no power is worth that


def new_price_scratch(cells: int, users: int, subbands: int) -> np.ndarray:
    """Room for priced gains and their logarithms."""
    return np.zeros((2, cells, users, subbands), f32)


@inline
def transmitter(site: int, other: int) -> int:
    """The site that comes `other`-th among those that are not `site`."""
    return other + (other >= site)


@inline
def harm_at_sinr(level: Any, sinr: Any, heard: Any) -> float:
    """−d(level·rate)/dI for one served user, by Shannon's formula. `heard` is 1 + I."""
    return level * sinr / ((1 + sinr) * heard)


@inline
def harm_per_interference(link: Link, level: Any, power: Any, gain: Any, interference: Any) -> float:
    heard = 1.0 + interference
    return harm_at_sinr(level, power * gain / (link.snr_gap * heard), heard)


@inline
def nats_lost(link: Link, signal: Any, interference: Any, part: Any) -> float:
    """By how much a user's rate would be higher without this `part` of its interference."""
    heard = 1.0 + interference
    return shannon_nats(link, signal / max(heard - part, 1.0)) - shannon_nats(link, signal / heard)


@inline
def weaken(gains: np.ndarray, excess: np.ndarray, weakened: np.ndarray, logs: np.ndarray) -> None:
    """gains / (1 + excess) and its logarithm. All four are flat float32 arrays."""
    for i in range(gains.size):
        weakened[i] = gain = larger(gains[i] / (f32(1) + excess[i]), f32(MIN_GAIN))
        logs[i] = log(gain)


@inline
def priced_view(view: View, price: np.ndarray, scratch: np.ndarray) -> View:
    """With the gains for a unit of power at `price`, (cells, subbands)."""
    cells, users, subbands = view.csi.shape
    for cell in range(cells):
        for k in range(users):
            for n in range(subbands):
                scratch[1, cell, k, n] = price[cell, n]
    weaken(flat(view.csi), flat(scratch[1]), flat(scratch[0]), flat(scratch[1]))
    return View(scratch[0], scratch[1], view.qsi, view.wait_slots)


@inline
def priced_link(link: Link) -> Link:
    """The cap is on real power, and not on what a site pays for it."""
    return with_cap(link, link.power_cap * MOST_PRICE)


@inline
def to_real_power(link: Link, price: np.ndarray, allocation: Allocation) -> None:
    """After an auction on a `priced_view`."""
    power = flat(allocation.power)
    for i in range(power.size):
        power[i] = smaller(power[i] / (1.0 + f32(flat(price)[i])), link.power_cap)


@inline
def allocate_at_prices(
    link: Link, view: View, price: np.ndarray, scratch: np.ndarray, allocation: Allocation
) -> None:
    """Each user fills to its level / (1 + t), and bids level·rate − (1 + t)·power."""
    allocate_by_levels(priced_link(link), priced_view(view, price, scratch), allocation)
    to_real_power(link, price, allocation)
