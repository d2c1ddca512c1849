"""What `fast-vi` learns, and the steps that both kinds of table share.

Each departure saves less than the one before, so a state has two savings. The last bit's sets the power,
and the mean saving over the last subband's bits sets the bid for a subband.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.core.price import Price
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.auction import allocate_by_levels
from ofdma_env.phy.links import Link
from ofdma_env.phy.water_filling import IDLE, Allocation, View, water_fill

POWER, BID = 0, 1
_MOST_DECAY = 4.0  # e-folds between the two; a ratio of two noisy slopes needs a bound
_UNSERVED_WEIGHT = 0.1  # a slot without service says little of the best level, but lets a silent user recover

# ε starts large, to forget the first guess, and has halved after `_STEP_DELAY` steps.
_FIRST_STEP, _STEP_DELAY = 0.5, 2_000
LEAST_STEP = 0.02  # it never falls to 0, so that a changing cell is followed


class Tables(NamedTuple):
    """All that is learned. Entries are joint states, or else those of `user_states`."""

    value: np.ndarray  # (entries,) V
    saving_s: np.ndarray  # (2, entries, users or 1) s, for POWER and for BID
    arrival_pmf: np.ndarray  # (users, buffer + 1) as observed; the last entry means that many or more
    overflow: np.ndarray  # (users,) mean arrivals beyond a whole buffer
    most_arrivals: np.ndarray  # (users,) the last entry of `arrival_pmf` in use
    price: Price  # its count of slots is also the learner's clock
    # The rest are for per-user tables.
    after_service: np.ndarray  # (entries,) U, as a mean over the loads that follow
    sweeps: np.ndarray  # (users, blocks)


@inline
def step_size(steps: int) -> float:
    return max(_FIRST_STEP / (1 + steps / _STEP_DELAY), LEAST_STEP)


@inline
def level_for(tables: Tables, saving_s: float, packets_per_nat: float) -> float:
    return packets_per_nat * max(saving_s, 0.0) / tables.price.value[0]


@inline
def allocate_by_two_levels(link: Link, view: View, allocation: Allocation, power_levels: np.ndarray) -> None:
    """The allocation's levels share out the subbands, and each winner then fills to its level for power."""
    allocate_by_levels(link, view, allocation)
    for cell in range(view.csi.shape[0]):
        for n in range(view.csi.shape[2]):
            k = allocation.user[cell, n]
            if k != IDLE:
                allocation.power[cell, n] = water_fill(link, power_levels[cell, k], view.csi[cell, k, n])[0]


@inline
def count_arrivals(tables: Tables, arrived: np.ndarray, memory_slots: int) -> None:
    weight = 1 / min(tables.price.slots[0] + 1, memory_slots)
    for k in range(arrived.size):
        count_arrivals_of(tables, k, arrived[k], weight)


@inline
def count_arrivals_of(tables: Tables, user: int, arrived: int, weight: float) -> None:
    count = min(arrived, tables.arrival_pmf.shape[1] - 1)
    tables.most_arrivals[user] = max(tables.most_arrivals[user], count)
    for other in range(tables.most_arrivals[user] + 1):
        tables.arrival_pmf[user, other] += weight * ((other == count) - tables.arrival_pmf[user, other])
    tables.overflow[user] += weight * (arrived - count - tables.overflow[user])


@inline
def mean_over_arrivals(
    tables: Tables, user: int, values: np.ndarray, entry: int, stride: int, room: int, drop_s: float
) -> float:
    """Of `values` and the drops' cost. Each packet that finds `room` moves `entry` on by `stride`."""
    total = drop_s * tables.overflow[user]
    for count in range(tables.most_arrivals[user] + 1):
        value = values[entry + stride * min(count, room)]
        total += tables.arrival_pmf[user, count] * (value + drop_s * max(count - room, 0))
    return total


@inline
def mean_saving_s(margin_s: float, curvature_s: float, per_subband: float) -> float:
    """Over the last subband's departures, `per_subband`, for packets of exponential size.

    With one packet queued, the marginal saving is exactly e^−μ times a constant. Taking that shape
    everywhere, its slope and curvature give its mean.
    """
    decay = (
        min(max(-curvature_s / margin_s * per_subband, -_MOST_DECAY), _MOST_DECAY) if margin_s > 0 else 0.0
    )
    return margin_s * (math.expm1(decay) / decay if decay else 1.0)


@inline
def move_savings(
    tables: Tables, entry: int, place: int, savings_s: tuple[float, float], step: float, is_served: bool
) -> None:
    """`place` is the user's number if the table is joint, and else 0."""
    weight = step * (1.0 if is_served else _UNSERVED_WEIGHT)
    for kind in (POWER, BID):
        tables.saving_s[kind, entry, place] += weight * (
            savings_s[kind] - tables.saving_s[kind, entry, place]
        )
