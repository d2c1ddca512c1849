"""The kernels that turn an action into an allocation. `values` holds one row for each cell, end to end.

    LEVELS       a number in [−1, 1] for each user
    BIDS         one for each user and subband
    ASSIGNMENT   a user for each subband, or `users` for none
    ALLOCATION   a user for each subband, or IDLE; then a power for each

The constants here are part of the registered ids, so they must not change.
"""

import math

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.borrowing import Handle, borrowed, flat, shaped
from ofdma_env.jit.kernels import DirectKernel, inline
from ofdma_env.jit.numerics import exp, larger, smaller
from ofdma_env.phy.auction import allocate_by_levels
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.slot import State, advance, view_of

LEVELS, BIDS, ASSIGNMENT, ALLOCATION = range(4)
LOG_SPAN = 3.0  # a Box action a stands for e^(LOG_SPAN·a) times its central value: ±13 dB


@DirectKernel
def are_valid(code: int, users: int, subbands: int, values: np.ndarray) -> bool:
    return _are_valid(code, users, subbands, values)


@DirectKernel
def apply(handle: Handle, slot: int, code: int, unit: float, values: np.ndarray) -> None:
    _allocate(borrowed(handle.value), slot, code, unit, values)


@DirectKernel
def step(handle: Handle, slot: int, code: int, unit: float, values: np.ndarray) -> bool:
    """The two above and the slot itself: in a small cell, a call from Python costs more than any of them."""
    state = borrowed(handle.value)
    is_valid = _are_valid(code, state.allocation.level.shape[1], state.allocation.user.shape[1], values)
    if is_valid:
        _allocate(state, slot, code, unit, values)
        advance(state, slot)
    return is_valid


@inline
def _are_valid(code: int, users: int, subbands: int, values: np.ndarray) -> bool:
    is_valid = True
    for i in range(values.size):
        is_valid &= abs(values[i]) < math.inf
    if code in (ASSIGNMENT, ALLOCATION):
        lowest, width = (0, subbands) if code == ASSIGNMENT else (IDLE, 2 * subbands)
        rows = shaped(values, (values.size // width, width))
        for cell in range(len(rows)):
            for n in range(subbands):
                user = rows[cell, n]
                is_valid &= (user >= lowest) & (user <= lowest + users) & (user == np.floor(user))
    return is_valid


@inline
def _allocate(state: State, slot: int, code: int, unit: float, values: np.ndarray) -> None:
    if code == LEVELS:
        set_levels(state, unit, values)
        allocate_by_levels(state.params.link, view_of(state, slot), state.allocation)
    elif code == BIDS:
        _award_to_highest_bids(state, unit, values)
    elif code == ASSIGNMENT:
        _assign_equal_power(state, unit, values)
    else:
        _take_as_given(state, values)


@inline
def set_levels(state: State, central_level: float, actions: np.ndarray) -> None:
    levels = flat(state.allocation.level)
    for i in range(levels.size):
        level = f32(central_level) * exp(f32(LOG_SPAN * smaller(larger(actions[i], -1.0), 1.0)))
        levels[i] = level if (actions[i] > -1) & (state.queues.length[i] > 0) else f32(0)


@inline
def _award_to_highest_bids(state: State, power_share: float, values: np.ndarray) -> None:
    allocation = state.allocation
    (cells, users), subbands = allocation.level.shape, allocation.user.shape[1]
    bids = shaped(values, (cells, users, subbands))
    for cell in range(cells):
        for n in range(subbands):
            highest, winner = -1.0, IDLE
            for k in range(users):
                bid = smaller(bids[cell, k, n], 1.0)
                highest, winner = larger(bid, highest), k if bid > highest else winner
            power = (winner != IDLE) * power_share * math.exp(LOG_SPAN * highest)
            allocation.user[cell, n] = winner
            allocation.power[cell, n] = smaller(power, state.params.link.power_cap)


@inline
def _assign_equal_power(state: State, power_share: float, chosen: np.ndarray) -> None:
    users, power = state.allocation.level.shape[1], smaller(power_share, state.params.link.power_cap)
    for i in range(chosen.size):
        flat(state.allocation.user)[i] = int(chosen[i]) if chosen[i] < users else IDLE
        flat(state.allocation.power)[i] = power * (chosen[i] < users)


@inline
def _take_as_given(state: State, values: np.ndarray) -> None:
    allocation = state.allocation
    cells, subbands = allocation.user.shape
    rows = shaped(values, (cells, 2, subbands))
    for cell in range(cells):
        for n in range(subbands):
            allocation.user[cell, n] = int(rows[cell, 0, n])
            allocation.power[cell, n] = smaller(larger(rows[cell, 1, n], 0.0), state.params.link.power_cap)
