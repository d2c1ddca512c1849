"""Each subband to the highest bid, for a batch of cells: from water levels to an allocation.

First each subband's best float32 bid, `tagged` with its user, is collected in `allocation.power`.
Then the winner's exact power takes its place.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import at, fill, larger, tag_of, tagged
from ofdma_env.jit.primitives import flat
from ofdma_env.phy.links import Link
from ofdma_env.phy.water_filling import (
    IDLE,
    Allocation,
    View,
    best_step,
    shannon_bid,
    shannon_power,
    step_bid,
    water_fill,
)

_FAINT = 1e-3  # of the level: a float32 bid holds a power of that size to about three digits


@inline
def allocate_by_levels(link: Link, view: View, allocation: Allocation) -> None:
    """Equations (21) and (22): fill in `allocation` from its water levels."""
    if link.step_snr.size:
        auction_steps(link, view, allocation)
    else:
        auction_shannon(link, view, allocation)
    for cell in range(len(allocation.level)):
        if is_in_doubt(link, link.power_cap, allocation, cell):
            allocate_exactly(link, view, allocation, cell)


@inline
def auction_shannon(link: Link, view: View, allocation: Allocation) -> None:
    cells, users, subbands = view.csi.shape
    gains, log_gains, levels = flat(view.csi), flat(view.log_csi), flat(allocation.level)
    power, holder = flat(allocation.power), flat(allocation.user)
    fill(power, 0)
    for cell in range(cells):
        for k in range(users):
            queue = at(cell, users, k)
            level = levels[queue]
            for n in range(subbands):
                i, j = at(cell, subbands, n), at(queue, subbands, n)
                power[i] = larger(tagged(shannon_bid(link, level, gains[j], log_gains[j]), k), power[i])
    for cell in range(cells):
        for n in range(subbands):
            i = at(cell, subbands, n)
            winner = tag_of(power[i])
            queue = at(cell, users, winner)
            power[i] = shannon_power(link, levels[queue], gains[at(queue, subbands, n)])
            holder[i] = IDLE + (winner - IDLE) * (power[i] > 0)


@inline
def auction_across_cells(link: Link, view: View, allocation: Allocation, bids: np.ndarray) -> None:
    """The same for many cells of few subbands, in an order that makes every inner loop long.

    `bids` is scratch, with a float32 for each link.
    """
    cells, users, subbands = view.csi.shape
    gains, log_gains, levels = flat(view.csi), flat(view.log_csi), flat(allocation.level)
    power, holder = flat(allocation.power), flat(allocation.user)
    fill(power, 0)
    for n in range(subbands):
        for queue in range(cells * users):
            bids[at(queue, subbands, n)] = levels[queue]
    for j in range(bids.size):
        bids[j] = shannon_bid(link, bids[j], gains[j], log_gains[j])
    for k in range(users):
        for n in range(subbands):
            for cell in range(cells):
                i, j = at(cell, subbands, n), at(at(cell, users, k), subbands, n)
                power[i] = larger(tagged(bids[j], k), power[i])
    for n in range(subbands):  # the winners' levels and gains first, so that one vector loop gives the powers
        for cell in range(cells):
            i = at(cell, subbands, n)
            holder[i] = k = tag_of(power[i])
            queue = at(cell, users, k)
            power[i], bids[i] = levels[queue], gains[at(queue, subbands, n)]
    for i in range(power.size):
        power[i] = shannon_power(link, power[i], bids[i])
        holder[i] = holder[i] if power[i] > 0 else IDLE


@inline
def auction_steps(link: Link, view: View, allocation: Allocation) -> None:
    """The tags count down, since on these links the first user wins a tie."""
    cells, users, subbands = view.csi.shape
    gains, levels = flat(view.csi), flat(allocation.level)
    power, holder = flat(allocation.power), flat(allocation.user)
    fill(power, 0)
    for cell in range(cells):
        for k in range(users):
            queue = at(cell, users, k)
            level = levels[queue]
            for group in range(len(link.step_groups) if level > 0 else 0):
                steps = link.step_groups[group]
                for n in range(subbands):
                    i, j = at(cell, subbands, n), at(queue, subbands, n)
                    power[i] = larger(tagged(step_bid(steps, level, gains[j]), users - 1 - k), power[i])
    for cell in range(cells):
        for n in range(subbands):
            i = at(cell, subbands, n)
            winner = users - 1 - tag_of(power[i])
            queue = at(cell, users, winner)
            power[i] = best_step(link, levels[queue], gains[at(queue, subbands, n)])[0]
            holder[i] = IDLE + (winner - IDLE) * (power[i] > 0)


@inline
def is_in_doubt(link: Link, power_cap: float, allocation: Allocation, cell: int) -> bool:
    """The bids know nothing of the cap. No power is above the level, or on a step above level · rate."""
    highest = _highest(allocation.level[cell])
    if link.step_snr.size == 0:
        return highest > power_cap
    return highest > power_cap / link.step_nats[-1] or _has_faint_power(allocation, cell)


@inline
def _highest(levels: np.ndarray) -> Any:
    highest = f32(0)
    for level in levels:
        highest = larger(level, highest)
    return highest


@inline
def _has_faint_power(allocation: Allocation, cell: int) -> bool:
    """Far past the top step, bids of one level differ only by powers that float32 rounds away."""
    is_faint = False
    for n in range(allocation.power.shape[1]):
        k = allocation.user[cell, n]
        is_faint |= (k != IDLE) & (allocation.power[cell, n] < _FAINT * allocation.level[cell, max(k, 0)])
    return is_faint


@inline
def allocate_exactly(link: Link, view: View, allocation: Allocation, cell: int) -> None:
    """One cell's auction in float64, one bid at a time."""
    _, users, subbands = view.csi.shape
    for n in range(subbands):
        best_bid, winner, winners_power = 0.0, IDLE, 0.0
        for k in range(users):
            level = allocation.level[cell, k]
            if level > 0:
                power, nats = water_fill(link, level, view.csi[cell, k, n])
                if level * nats - power > best_bid:
                    best_bid, winner, winners_power = level * nats - power, k, power
        allocation.user[cell, n], allocation.power[cell, n] = winner, winners_power
