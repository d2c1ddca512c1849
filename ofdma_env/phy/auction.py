"""Each subband to the highest bid, for a batch of cells: from water levels to an allocation.

First each subband's best float32 bid, `tagged` with its user, is collected in `allocation.power`.
Then the winner's exact power takes its place.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline, unrolled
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

VECTOR_LENGTH = 8  # a shorter loop takes its numbers one at a time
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
        silent_bid = 0.0  # the same on every subband
        for k in range(users):
            queue = at(cell, users, k)
            level = levels[queue]
            if level == 0:
                silent_bid = tagged(0, k)
                continue
            for n in range(subbands):
                i, j = at(cell, subbands, n), at(queue, subbands, n)
                power[i] = larger(tagged(shannon_bid(link, level, gains[j], log_gains[j]), k), power[i])
        for n in range(subbands):
            i = at(cell, subbands, n)
            winner = tag_of(larger(silent_bid, power[i]))
            queue = at(cell, users, winner)
            power[i] = shannon_power(link, levels[queue], gains[at(queue, subbands, n)])
            holder[i] = IDLE + (winner - IDLE) * (power[i] > 0)


@unrolled
def auction_across_cells(
    link: Link, view: View, allocation: Allocation, shape: Any, bids: np.ndarray
) -> None:
    """The same for many cells of few subbands, in an order that makes every inner loop long.

    `bids` is scratch, with a float32 for each link and `VECTOR_LENGTH` more.
    """
    cells, users, subbands = shape
    gains, log_gains, levels = flat(view.csi), flat(view.log_csi), flat(allocation.level)
    power, holder = flat(allocation.power), flat(allocation.user)
    for queue in range(levels.size):
        level = levels[queue]
        for n in range(VECTOR_LENGTH):  # one instruction; the next queue overwrites what is too much
            bids[at(queue, subbands, n)] = level
    for j in range(gains.size):
        bids[j] = shannon_bid(link, bids[j], gains[j], log_gains[j])
    for cell in range(cells):
        for n in range(subbands):
            best = 0.0
            for k in range(users):
                best = larger(tagged(bids[at(at(cell, users, k), subbands, n)], k), best)
            i, queue = at(cell, subbands, n), at(cell, users, tag_of(best))
            # The winner's level and gain take the place of spent bids, for one vector loop.
            holder[i], power[i], bids[i] = tag_of(best), levels[queue], gains[at(queue, subbands, n)]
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
    highest = highest_level(allocation.level[cell])
    if link.step_snr.size == 0:
        return highest > power_cap
    return highest > power_cap / link.step_nats[-1] or _has_faint_power(allocation, cell)


@inline
def highest_level(levels: np.ndarray) -> Any:
    """By their bits, which are in the same order, and which vector instructions can compare."""
    highest = np.int32(0)
    for i in range(levels.size):
        highest = larger(f32(levels[i]).view(np.int32), highest)
    return np.int32(highest).view(np.float32)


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
