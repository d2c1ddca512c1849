"""The actions that pick each subband's user, at a power that is counted in shares of the budget."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.actions.base import (
    LOG_SPAN,
    Actions,
    ActionType,
    are_finite,
    are_users,
    as_box,
    check_whole,
)
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.jit.primitives import shaped
from ofdma_env.phy.water_filling import IDLE, Allocation
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.state import State


@kernel
def _award_to_highest_bids(own: Actions, state: State, slot: int) -> bool:
    if not are_finite(own):
        return True
    allocation = state.allocation
    (cells, users), subbands = allocation.level.shape, allocation.user.shape[1]
    bids = shaped(own.values, (cells, users, subbands))
    for cell in range(cells):
        for n in range(subbands):
            highest, winner = -1.0, IDLE
            for k in range(users):
                bid = smaller(bids[cell, k, n], 1.0)
                highest, winner = larger(bid, highest), k if bid > highest else winner
            power = (winner != IDLE) * own.unit[cell, 0] * math.exp(LOG_SPAN * highest)
            allocation.user[cell, n] = winner
            allocation.power[cell, n] = smaller(power, state.params.power_cap[cell])
    return False


class RawBids(ActionType):
    """A power bid per user and subband, user by user. The highest bid takes the subband."""

    kernel = _award_to_highest_bids

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.width = self.users * self.subbands
        self.space = spaces.Box(-1, 1, (self.width,), np.float32)

    def nearest(self, allocation: Allocation) -> Any:
        is_held = allocation.user[:, None] == np.arange(self.users)[:, None]
        return as_box(is_held * allocation.power[:, None] / self.unit).reshape(-1, self.width)


@kernel
def _assign_equal_power(own: Actions, state: State, slot: int) -> bool:
    (cells, subbands), users = own.values.shape, own.unit.shape[1]
    if not are_users(own, subbands, 0, users):
        return True
    for cell in range(cells):
        power = smaller(own.unit[cell, 0], state.params.power_cap[cell])
        for n in range(subbands):
            chosen = own.values[cell, n]
            state.allocation.user[cell, n] = int(chosen) if chosen < users else IDLE
            state.allocation.power[cell, n] = power * (chosen < users)
    return False


class Assignment(ActionType):
    """A user per subband, at the subband's share of the budget. The value `users` leaves it idle."""

    kernel = _assign_equal_power

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space, self.width = spaces.MultiDiscrete([self.users + 1] * self.subbands), self.subbands

    def check(self, rows: np.ndarray) -> None:
        check_whole("action", rows, 0, self.users)

    def nearest(self, allocation: Allocation) -> Any:
        return np.where(allocation.user == IDLE, self.users, allocation.user).astype(np.int64)


def assignment_masks(batch: Batch) -> np.ndarray:
    """For each cell the choices worth making, subband after subband: users who can be served, and idle."""
    masks = np.ones((*batch.allocation.user.shape, batch.scenario.users + 1), bool)
    station = batch.state.station
    masks[..., :-1] = batch.queues.length.reshape(batch.count, 1, -1) > 0
    if station is not None:
        masks[..., :-1] = station.may_send[:, None] & (station.resent_user == IDLE)[..., None]
    return masks.reshape(batch.count, -1)
