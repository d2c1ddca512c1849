"""Multi-level water-filling, and the subband assignment that goes with it: the paper's Lemma 2.

    h       a user's power gain on a subband, so that a power p gives the SNR p·h
    w       its water level: the power that it would pay for one more nat/s/Hz

The power that maximises w·rate(p·h) − p is p = max(w − 1/h, 0): water poured to the level w over a
floor at 1/h. That maximum is the user's bid, and the highest bid takes the subband. It is the paper's X
divided by the price of power.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.borrowing import flat
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import at, larger, log, smaller, tag_of, tagged
from ofdma_env.phy.links import STEP_MARGIN, Link, shannon_nats

IDLE = -1


class View(NamedTuple):
    """What a scheduler sees in a batch of cells."""

    csi: np.ndarray  # (cells, users, subbands) float32 gains
    log_csi: np.ndarray
    qsi: np.ndarray  # (cells, users) packets
    wait_slots: np.ndarray  # (cells, users) head-of-line wait: 0 if empty, else at least 1


class Allocation(NamedTuple):
    """A scheduler's decision for a batch of cells, and the water levels it may come from."""

    user: np.ndarray  # (cells, subbands), IDLE for none
    power: np.ndarray  # (cells, subbands)
    level: np.ndarray  # (cells, users) float32
    log_level: np.ndarray  # (cells, users) scratch for `allocate_by_levels`


def new_allocation(cells: int, users: int, subbands: int) -> Allocation:
    return Allocation(
        np.full((cells, subbands), IDLE, np.int64),
        np.zeros((cells, subbands)),
        np.zeros((cells, users), np.float32),
        np.zeros((cells, users), np.float32),
    )


@inline
def shannon_power(link: Link, level: Any, gain: Any) -> float:
    """Equation (21)."""
    return smaller(larger(level - link.snr_gap / gain, 0.0), link.power_cap)


@inline
def water_fill(link: Link, level: Any, gain: Any) -> tuple[float, float]:
    """The power that maximises level·rate − power on one subband, and its rate in nat/s/Hz."""
    if link.step_snr.size == 0:
        power = shannon_power(link, level, gain)
        return power, float(shannon_nats(link, power * gain))
    power, nats = 0.0, 0.0
    power_per_snr = STEP_MARGIN / gain
    for i in range(link.step_snr.size):
        needed = link.step_snr[i] * power_per_snr
        # Power is convex in the rate, so the first step that does not pay is the last to try.
        if needed > link.power_cap or level * (link.step_nats[i] - nats) <= needed - power:
            break
        power, nats = needed, link.step_nats[i]
    return power, nats


@inline
def allocate_by_levels(link: Link, view: View, allocation: Allocation) -> None:
    """Equations (21) and (22): fill in `allocation` from its water levels."""
    levels, log_levels = flat(allocation.level), flat(allocation.log_level)
    per_gap, is_shannon, over_cap = f32(1 / link.snr_gap), link.step_snr.size == 0, 0
    for i in range(levels.size):
        log_levels[i] = log(larger(levels[i] * per_gap, f32(1e-37)))  # `log` takes no 0 or denormal
        over_cap += levels[i] > link.power_cap
    if is_shannon:
        _collect_bids(link, view, allocation)
        _award_subbands(link, view, allocation)
    if over_cap or not is_shannon:
        for cell in range(allocation.level.shape[0]):
            if not is_shannon or _highest(allocation.level[cell]) > link.power_cap:
                _allocate_any(link, view, allocation, cell)


@inline
def _highest(levels: np.ndarray) -> Any:
    highest = f32(0)
    for level in levels:
        highest = larger(level, highest)
    return highest


@inline
def _collect_bids(link: Link, view: View, allocation: Allocation) -> None:
    """Leave each subband's best bid, tagged with its user, in `allocation.power`.

    For Shannon's rate below the cap, a bid needs no logarithm beyond those at hand.
    """
    cells, users, subbands = view.csi.shape
    gains, log_gains, best = flat(view.csi), flat(view.log_csi), flat(allocation.power)
    for i in range(best.size):
        best[i] = 0
    for cell in range(cells):
        for k in range(users):
            queue = at(cell, users, k)
            level, log_level = flat(allocation.level)[queue], flat(allocation.log_level)[queue]
            for n in range(subbands):
                i, j = at(cell, subbands, n), at(queue, subbands, n)
                power = larger(level - f32(link.snr_gap) / gains[j], f32(0))
                bid = level * larger(log_level + log_gains[j], f32(0)) - power
                best[i] = larger(tagged(bid, k), best[i])


@inline
def _award_subbands(link: Link, view: View, allocation: Allocation) -> None:
    cells, users, subbands = view.csi.shape
    power = flat(allocation.power)
    for cell in range(cells):
        for n in range(subbands):
            i = at(cell, subbands, n)
            winner = tag_of(power[i])
            queue = at(cell, users, winner)
            power[i] = shannon_power(
                link, flat(allocation.level)[queue], flat(view.csi)[at(queue, subbands, n)]
            )
            flat(allocation.user)[i] = IDLE + (winner - IDLE) * (power[i] > 0)


@inline
def _allocate_any(link: Link, view: View, allocation: Allocation, cell: int) -> None:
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
