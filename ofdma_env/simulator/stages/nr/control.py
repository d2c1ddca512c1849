"""The allocation is cut down to the grants that the station can give, and the retransmissions join it."""

from typing import NamedTuple

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.tables import Table
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.nr.station import count_held, drop_smallest
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.state import State


class NrStage(Stage):
    @staticmethod
    def is_used(cells: Cells) -> bool:
        return cells.scenario.is_nr


class _Held(NamedTuple):
    subbands: np.ndarray  # (users,) scratch


@kernel
def _screen(own: _Held, state: State, slot: int) -> None:
    station = state.station
    for cell in range(len(station.may_send)):
        holders, powers = state.allocation.user[cell], state.allocation.power[cell]
        for n in range(holders.size):
            is_free = (station.resent_user[cell, n] == IDLE) & (powers[n] > 0)
            holders[n] = holders[n] if is_free and station.may_send[cell, holders[n]] else IDLE
        drop_smallest(own.subbands, count_held(holders, own.subbands) - station.free_users[cell, 0])
        for n in range(holders.size):
            holders[n] = holders[n] if own.subbands[holders[n]] else IDLE
            powers[n] *= holders[n] != IDLE


class Screen(NrStage):
    """A subband stays idle, and costs no power, if it is taken or its user can get no new block."""

    kernel = _screen

    def __init__(self, cells: Cells) -> None:
        self.own = Table(_Held(np.zeros(cells.scenario.users, np.int64)))


@kernel
def _resend(own: None, state: State, slot: int) -> None:
    resent, allocation = state.station.resent_user, state.allocation
    cells, subbands = resent.shape
    for cell in range(cells):
        for n in range(subbands):
            if resent[cell, n] != IDLE:
                share = state.params.power_budget[cell] / subbands
                allocation.user[cell, n], allocation.power[cell, n] = resent[cell, n], share


class Resend(NrStage):
    """A retransmission has one share of the budget on each of its subbands, under any limit."""

    kernel = _resend
