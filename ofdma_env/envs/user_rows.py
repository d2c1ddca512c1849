"""What `observation="users"` holds: a row for each user, whose meaning is the same in every cell."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.borrowing import Handle, borrowed, shaped
from ofdma_env.jit.kernels import DirectKernel, inline, kernel
from ofdma_env.jit.numerics import larger, log1p, smaller
from ofdma_env.phy.water_filling import View
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.queues import queued_bits
from ofdma_env.simulator.slot import view_of

USER_COLUMNS = (
    *("fill", "log_packets", "log_wait", "urgency"),
    *("snr", "best_snr", "lead", "second_lead", "led_share"),
    *("mean_snr", "log_weight", "log_rate", "log_size", "haste", "log_drop_penalty"),
    "log_bits",  # only with `observe_bits`
)
GAIN_UNIT_DB = 20.0  # so most of Rayleigh fading lies within ±1
PER_LOG_GAIN = 10 / math.log(10) / GAIN_UNIT_DB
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


def user_table(scenario: Scenario, gain_scale: float) -> np.ndarray:
    """All that is constant in the rows, shape (sites, users, columns)."""
    return np.array([_site_table(scenario, gains, gain_scale) for gains in scenario.site_gains])


def _site_table(scenario: Scenario, mean_gains: np.ndarray, gain_scale: float) -> np.ndarray:
    bits, per_deadline_slot = (
        scenario.per_user("packet_bits"),
        scenario.slot_s / scenario.per_user("deadline_s"),
    )
    with np.errstate(divide="ignore"):
        traits = [
            PER_LOG_GAIN * np.log(mean_gains * scenario.power_share * gain_scale),
            np.log(scenario.per_user("weights")),
            np.log(scenario.per_user("arrival_rate") * scenario.slot_s),
            np.log(bits / (scenario.subbands * scenario.bits_per_nat)),
            np.sqrt(per_deadline_slot),
            np.full(scenario.users, np.log1p(scenario.drop_penalty_s / scenario.slot_s)),
        ]
    constants = np.log(mean_gains), per_deadline_slot, 1 / bits
    return np.column_stack([*constants, *np.clip(traits, -ROW_BOUND, ROW_BOUND)])


@DirectKernel
def write_batch_rows(handle: Handle, slot: int, table: np.ndarray, into: np.ndarray) -> None:
    state = borrowed(handle.value)
    view, (cells, users) = view_of(state, slot), state.allocation.level.shape
    rows = shaped(into, (cells, users, into.size // (cells * users)))
    _write(view, state.queues.bits.shape[1], table, np.empty((2, view.csi.shape[2]), np.float32), rows)
    for cell in range(cells if rows.shape[2] > _LOG_BITS else 0):
        for k in range(users):
            packets = queued_bits(state.queues, cell * users + k) * table[0, k, _PER_BIT]
            rows[cell, k, _LOG_BITS] = smaller(math.log1p(packets), ROW_BOUND)


@kernel
def write_view_rows(view: View, buffer: int, table: np.ndarray, rows: np.ndarray) -> None:
    """All but the bits, for what was observed in another form."""
    _write(view, buffer, table, np.empty((2, view.csi.shape[2]), np.float32), rows)


@inline
def _write(view: View, buffer: int, tables: np.ndarray, scratch: np.ndarray, rows: np.ndarray) -> None:
    rivals, site = _Rivals(scratch[0], scratch[1]), 0
    for cell in range(len(rows)):
        table, site = tables[site], site + 1 if site + 1 < len(tables) else 0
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
