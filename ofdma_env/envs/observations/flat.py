"""`observation="flat"`: gains user by user, then queue lengths, then waits, then queued bits if asked for."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.envs.observations.base import PER_LOG_GAIN, ObservationType
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.jit.primitives import shaped
from ofdma_env.phy.water_filling import View
from ofdma_env.scenarios.operating_point import typical_gains
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.simulator.queues import queued_bits
from ofdma_env.simulator.state import State, view_of

GAIN_BOUND = 3.0  # ±60 dB


class _Flat(NamedTuple):
    rows: np.ndarray
    log_typical_gain: np.ndarray  # (cells, 1) float32
    per_wait_slot: np.ndarray  # (cells, users)
    full_bits: np.ndarray | None  # (cells, users)


@kernel
def _write(own: _Flat, state: State, slot: int) -> None:
    view, rows = view_of(state, slot), own.rows
    cells, users, subbands = view.csi.shape
    links, per_packet = users * subbands, 1 / state.queues.bits.shape[1]
    log_csi = shaped(view.log_csi, (cells, links))
    for cell in range(cells):
        log_typical_gain = own.log_typical_gain[cell, 0]
        for link in range(links):
            scaled = (log_csi[cell, link] - log_typical_gain) * f32(PER_LOG_GAIN)
            rows[cell, link] = smaller(larger(scaled, f32(-GAIN_BOUND)), f32(GAIN_BOUND))
    for k in range(users):
        fill, wait = np.uint64(links + k), np.uint64(links + users + k)
        for cell in range(cells):
            rows[cell, fill] = view.qsi[cell, k] * per_packet
            rows[cell, wait] = smaller(view.wait_slots[cell, k] * own.per_wait_slot[cell, k], 1.0)
    _write_bit_shares(own.full_bits, state, rows)


@inline
def _write_bit_shares(full_bits: Any, state: State, rows: np.ndarray) -> None:
    if full_bits is not None:
        cells, users = full_bits.shape
        for cell in range(cells):
            for k in range(users):
                rows[cell, k - users] = smaller(
                    queued_bits(state.queues, cell * users + k) / full_bits[cell, k], 1.0
                )


class FlatObservation(ObservationType):
    kernel = _write

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        high = np.append(np.full(users * subbands, GAIN_BOUND), np.ones((2 + self.observe_bits) * users))
        return spaces.Box(np.where(high > 1, -high, 0).astype(f32), high.astype(f32))

    def new_arrays(self, cells: int) -> _Flat:
        rows, queues = np.zeros((cells, *self.space.shape), f32), (cells, self.scenario.users)
        return _Flat(
            rows, np.zeros((cells, 1), f32), np.zeros(queues), np.ones(queues) if self.observe_bits else None
        )

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        self.own.log_typical_gain[cells] = rows.spread(self._log_typical_gains(rows), cells)
        self.own.per_wait_slot[cells] = rows.spread(_per_wait_slot(rows), cells)
        if self.observe_bits:
            self.own.full_bits[cells] = rows.spread(rows.buffer * rows.per_user("packet_bits"), cells)

    def _log_typical_gains(self, rows: ScenarioRows) -> np.ndarray:
        return np.log(typical_gains(rows) / self.gain_scale)

    def view_in(self, observations: np.ndarray) -> View:
        """What a batch of them tells, which for gains and waits that were cut is the limit."""
        scenario, rows = self.scenario, ScenarioRows([self.scenario])
        users, links = scenario.users, scenario.users * scenario.subbands
        log_csi = observations[:, :links].reshape(-1, users, scenario.subbands) / PER_LOG_GAIN
        log_csi = (log_csi + self._log_typical_gains(rows).item()).astype(f32, order="C")
        qsi = observations[:, links : links + users] * scenario.buffer
        wait_slots = observations[:, links + users : links + 2 * users] / _per_wait_slot(rows)
        counts = (np.rint(part).astype(np.int64, order="C") for part in (qsi, wait_slots))
        return View(np.exp(log_csi), log_csi, *counts)


def _per_wait_slot(rows: ScenarioRows) -> np.ndarray:
    return np.maximum(rows.per_user("arrival_rate") * rows.slot_s / rows.buffer, 1 / rows.deadline_slots)
