"""What `observation="users"` holds: a row for each user, whose meaning is the same in every cell."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.envs.observations.base import PER_LOG_GAIN, ObservationType
from ofdma_env.envs.observations.flat import FlatObservation
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import larger, log1p, smaller
from ofdma_env.phy.water_filling import View
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.simulator.queues import queued_bits
from ofdma_env.simulator.state import State, view_of

USER_COLUMNS = (
    *("fill", "log_packets", "log_wait", "urgency"),
    *("snr", "best_snr", "lead", "second_lead", "led_share"),
    *("mean_snr", "log_weight", "log_rate", "log_size", "haste", "log_drop_penalty"),
    "log_bits",  # only with `observe_bits`
)
ROW_BOUND = 25.0  # it stands for the logarithm of 0
_MEAN_SNR, _LOG_BITS = USER_COLUMNS.index("mean_snr"), USER_COLUMNS.index("log_bits")
_NO_RIVAL = -4.0  # the least log gain, over its mean, that a rival counts as having
_MOST_LEAD = 2.0  # in log gain: from 9 dB ahead, a subband is as good as won
# The columns of a table with a row for each user. Its traits follow, as they stand in the observation.
_LOG_MEAN_GAIN, _PER_DEADLINE_SLOT, _PER_BIT, _TRAITS = range(4)


class _Rivals(NamedTuple):
    """On each subband, the two highest log gains over their means among users with packets."""

    first: np.ndarray
    second: np.ndarray


class _Rows(NamedTuple):
    rows: np.ndarray
    table: np.ndarray  # (cells, users, columns) all that is constant in them
    rivals: _Rivals


@kernel
def _write(own: _Rows, state: State, slot: int) -> None:
    cells, users, columns = own.rows.shape
    _write_all_but_bits(own, view_of(state, slot), state.queues.bits.shape[1])
    for cell in range(cells if columns > _LOG_BITS else 0):
        for k in range(users):
            packets = queued_bits(state.queues, cell * users + k) * own.table[cell, k, _PER_BIT]
            own.rows[cell, k, _LOG_BITS] = smaller(math.log1p(packets), ROW_BOUND)


class UsersObservation(ObservationType):
    """A row of `USER_COLUMNS` for each user."""

    kernel = _write

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        return spaces.Box(-ROW_BOUND, ROW_BOUND, (users, len(USER_COLUMNS) - (not self.observe_bits)), f32)

    def new_arrays(self, cells: int) -> _Rows:
        table = np.zeros((cells, self.scenario.users, _TRAITS + _LOG_BITS - _MEAN_SNR))
        rivals = _Rivals(*np.zeros((2, self.scenario.subbands), f32))
        return _Rows(np.zeros((cells, *self.space.shape), f32), table, rivals)

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        self._fill_table(self.own.table, cells, rows)

    def _fill_table(self, table: np.ndarray, cells: np.ndarray, rows: ScenarioRows) -> None:
        bits, per_deadline_slot = rows.per_user("packet_bits"), rows.slot_s / rows.per_user("deadline_s")
        with np.errstate(divide="ignore"):
            traits = [
                PER_LOG_GAIN * np.log(rows.site_gains * rows.power_share[..., None] * self.gain_scale),
                np.log(rows.per_user("weights")),
                np.log(rows.per_user("arrival_rate") * rows.slot_s),
                np.log(bits / (rows.subbands * rows.bits_per_nat)),
                np.sqrt(per_deadline_slot),
                np.log1p(rows.drop_penalty_s / rows.slot_s),
            ]
        constants = np.log(rows.site_gains), per_deadline_slot, 1 / bits
        for column, values in enumerate([*constants, *(one.clip(-ROW_BOUND, ROW_BOUND) for one in traits)]):
            table[cells, :, column] = rows.spread(values, cells)

    def from_flat(self, observations: np.ndarray) -> np.ndarray:
        """The rows for a batch of flat observations without bits, whose cells are a network's in turn."""
        scenario, own = self.scenario, self.new_arrays(len(observations))
        table = self.new_arrays(scenario.sites).table
        self._fill_table(table, np.arange(scenario.sites), ScenarioRows([scenario]))
        own = own._replace(table=np.resize(table, own.table.shape))
        _write_from_view(own, FlatObservation(scenario).view_in(observations), scenario.buffer)
        return own.rows


@kernel
def _write_from_view(own: _Rows, view: View, buffer: int) -> None:
    _write_all_but_bits(own, view, buffer)


@inline
def _write_all_but_bits(own: _Rows, view: View, buffer: int) -> None:
    rivals, rows = own.rivals, own.rows
    for cell in range(len(rows)):
        table = own.table[cell]
        _rank(rivals, view.log_csi[cell], view.qsi[cell], table)
        for k in range(len(table)):
            row, queued, wait_slots = rows[cell, k], view.qsi[cell, k], view.wait_slots[cell, k]
            row[0], row[1], row[2] = queued / buffer, log1p(f32(queued)), log1p(f32(wait_slots))
            row[3] = wait_slots * table[k, _PER_DEADLINE_SLOT]
            for column in range(_MEAN_SNR, _LOG_BITS):
                row[column] = table[k, _TRAITS + column - _MEAN_SNR]
            _sum_up_channel(rivals, view.log_csi[cell, k], f32(table[k, _LOG_MEAN_GAIN]), queued > 0, row)


@inline
def _rank(rivals: _Rivals, log_gains: np.ndarray, queued: np.ndarray, table: np.ndarray) -> None:
    for n in range(rivals.first.size):
        rivals.first[n] = rivals.second[n] = _NO_RIVAL
    for k in range(len(table)):
        log_mean = f32(table[k, _LOG_MEAN_GAIN])
        for n in range(rivals.first.size if queued[k] else 0):
            fade = log_gains[k, n] - log_mean
            rivals.second[n] = larger(rivals.second[n], smaller(rivals.first[n], fade))
            rivals.first[n] = larger(rivals.first[n], fade)


@inline
def _sum_up_channel(
    rivals: _Rivals, log_gains: np.ndarray, log_mean: f32, is_ranked: bool, row: np.ndarray
) -> None:
    total, best, lead, second_lead, led = f32(0), f32(-math.inf), f32(-_MOST_LEAD), f32(-_MOST_LEAD), f32(0)
    for n in range(log_gains.size):
        fade = log_gains[n] - log_mean
        is_first = is_ranked & (fade >= rivals.first[n])
        ahead = smaller(fade - (rivals.second[n] if is_first else rivals.first[n]), f32(_MOST_LEAD))
        total, best = total + fade, larger(best, fade)
        lead, second_lead = larger(lead, ahead), larger(second_lead, smaller(lead, ahead))
        led += smaller(larger(f32(0.5) * (f32(1) + ahead), f32(0)), f32(1))
    row[4] = row[_MEAN_SNR] + PER_LOG_GAIN * total / log_gains.size
    row[5] = row[_MEAN_SNR] + PER_LOG_GAIN * best
    row[6], row[7], row[8] = PER_LOG_GAIN * lead, PER_LOG_GAIN * second_lead, led / log_gains.size
    for column in range(4, 6):
        row[column] = smaller(larger(row[column], f32(-ROW_BOUND)), f32(ROW_BOUND))
