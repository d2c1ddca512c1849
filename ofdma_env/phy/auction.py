"""Each subband to the highest bid, for a batch of cells: from water levels to an allocation.

First each subband's best float32 bid, `tagged` with its user, is collected in `allocation.power`.
Then the winner's exact power takes its place.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.borrowing import flat
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import at, larger, tag_of, tagged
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
    best, levels, is_shannon = flat(allocation.power), flat(allocation.level), link.step_snr.size == 0
    for i in range(best.size):
        best[i] = 0
    if not is_shannon:
        _collect_step_bids(link, view, allocation)
        _award_subbands(link, view, allocation)
    elif allocation.bids.size:
        _collect_bids_across_cells(link, view, allocation)
        _award_across_cells(link, view, allocation)
    else:
        _collect_bids(link, view, allocation)
        _award_subbands(link, view, allocation)
    # Those bids know nothing of the cap. No power is above the level, or on a step above level · rate.
    safe_level, unsafe = link.power_cap / (1.0 if is_shannon else link.step_nats[-1]), 0
    for i in range(levels.size):
        unsafe += levels[i] > safe_level
    for cell in range(len(allocation.level) if unsafe or not is_shannon else 0):
        is_over_cap = unsafe > 0 and _highest(allocation.level[cell]) > safe_level
        if is_over_cap or (not is_shannon and _has_faint_power(allocation, cell)):
            _allocate_one_by_one(link, view, allocation, cell)


@inline
def _collect_bids(link: Link, view: View, allocation: Allocation) -> None:
    cells, users, subbands = view.csi.shape
    gains, log_gains, best = flat(view.csi), flat(view.log_csi), flat(allocation.power)
    for cell in range(cells):
        for k in range(users):
            queue = at(cell, users, k)
            level = flat(allocation.level)[queue]
            for n in range(subbands):
                i, j = at(cell, subbands, n), at(queue, subbands, n)
                best[i] = larger(tagged(shannon_bid(link, level, gains[j], log_gains[j]), k), best[i])


@inline
def _collect_bids_across_cells(link: Link, view: View, allocation: Allocation) -> None:
    """The same bids for many cells of few subbands, in an order that makes every inner loop long."""
    cells, users, subbands = view.csi.shape
    bids, best = allocation.bids, flat(allocation.power)
    for n in range(subbands):
        for queue in range(cells * users):
            bids[at(queue, subbands, n)] = flat(allocation.level)[queue]
    for j in range(bids.size):
        bids[j] = shannon_bid(link, bids[j], flat(view.csi)[j], flat(view.log_csi)[j])
    for k in range(users):
        for n in range(subbands):
            for cell in range(cells):
                i, j = at(cell, subbands, n), at(at(cell, users, k), subbands, n)
                best[i] = larger(tagged(bids[j], k), best[i])


@inline
def _collect_step_bids(link: Link, view: View, allocation: Allocation) -> None:
    """The tags count down, since on these links the first user wins a tie."""
    cells, users, subbands = view.csi.shape
    gains, best = flat(view.csi), flat(allocation.power)
    for cell in range(cells):
        for k in range(users):
            queue = at(cell, users, k)
            level = flat(allocation.level)[queue]
            for group in range(len(link.step_groups) if level > 0 else 0):
                steps = link.step_groups[group]
                for n in range(subbands):
                    i, j = at(cell, subbands, n), at(queue, subbands, n)
                    best[i] = larger(tagged(step_bid(steps, level, gains[j]), users - 1 - k), best[i])


@inline
def _award_subbands(link: Link, view: View, allocation: Allocation) -> None:
    cells, users, subbands = view.csi.shape
    power, is_shannon = flat(allocation.power), link.step_snr.size == 0
    for cell in range(cells):
        for n in range(subbands):
            i = at(cell, subbands, n)
            winner = tag_of(power[i]) if is_shannon else users - 1 - tag_of(power[i])
            queue = at(cell, users, winner)
            level, gain = flat(allocation.level)[queue], flat(view.csi)[at(queue, subbands, n)]
            power[i] = shannon_power(link, level, gain) if is_shannon else best_step(link, level, gain)[0]
            flat(allocation.user)[i] = IDLE + (winner - IDLE) * (power[i] > 0)


@inline
def _award_across_cells(link: Link, view: View, allocation: Allocation) -> None:
    """The winners' levels and gains are laid out first, so that their powers come from one vector loop."""
    cells, users, subbands = view.csi.shape
    power, winner, gains = flat(allocation.power), flat(allocation.user), allocation.bids
    for n in range(subbands):
        for cell in range(cells):
            i = at(cell, subbands, n)
            winner[i] = k = tag_of(power[i])
            queue = at(cell, users, k)
            power[i], gains[i] = flat(allocation.level)[queue], flat(view.csi)[at(queue, subbands, n)]
    for i in range(power.size):
        power[i] = shannon_power(link, power[i], gains[i])
        winner[i] = winner[i] if power[i] > 0 else IDLE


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
def _allocate_one_by_one(link: Link, view: View, allocation: Allocation, cell: int) -> None:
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
