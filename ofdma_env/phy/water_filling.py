"""Multi-level water-filling on one subband, and the bid for it: the paper's Lemma 2.

    h       a user's power gain on a subband, so that a power p gives the SNR p·h
    w       its water level: the power that it would pay for one more nat/s/Hz

The power that maximises w·rate(p·h) − p is p = max(w − 1/h, 0): water poured to the level w over a
floor at 1/h. That maximum is the user's bid, and the highest bid takes the subband. It is the paper's X
divided by the price of power. `auction` holds that contest for a batch of cells.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline, unrolled
from ofdma_env.jit.numerics import larger, log, smaller
from ofdma_env.jit.thresholds import count_reached
from ofdma_env.phy.links import STEP_MARGIN, STEPS_AT_ONCE, Link, shannon_nats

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


def new_allocation(cells: int, users: int, subbands: int) -> Allocation:
    return Allocation(
        np.full((cells, subbands), IDLE, np.int64),
        np.zeros((cells, subbands)),
        np.zeros((cells, users), np.float32),
    )


@inline
def of_cell(view: View, allocation: Allocation, cell: int) -> tuple[View, Allocation]:
    """Both as a batch of that one cell."""
    end = cell + 1
    return (
        View(view.csi[cell:end], view.log_csi[cell:end], view.qsi[cell:end], view.wait_slots[cell:end]),
        Allocation(allocation.user[cell:end], allocation.power[cell:end], allocation.level[cell:end]),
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
    return best_step(link, level, gain)


@inline
def best_step(link: Link, level: Any, gain: Any) -> tuple[float, float]:
    """Which step is best depends only on level · gain, unless the cap forbids it."""
    step, power_per_snr = count_reached(link.paying, np.float64(level) * gain), STEP_MARGIN / gain
    while link.step_snr[step] * power_per_snr > link.power_cap:
        step -= np.uint64(1)
    return link.step_snr[step] * power_per_snr, link.step_nats[step]


@inline
def shannon_bid(link: Link, level: Any, gain: Any, log_gain: Any) -> Any:
    """In float32, and below the cap."""
    log_level = log(larger(level * f32(1 / link.snr_gap), f32(1e-37)))  # `log` takes no 0 or denormal
    return level * larger(log_level + log_gain, f32(0)) - larger(level - f32(link.snr_gap) / gain, f32(0))


@unrolled
def step_bid(steps: np.ndarray, level: Any, gain: Any) -> Any:
    """The same for one of a link's `step_groups`.

    Vector instructions try every step on many subbands sooner than each subband could look up its own.
    """
    power_per_snr, bid = f32(1) / gain, f32(0)
    for step in range(STEPS_AT_ONCE):
        bid = larger(level * steps[step, 0] - steps[step, 1] * power_per_snr, bid)
    return bid
