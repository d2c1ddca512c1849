"""The three observation types, for a batch of cells."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.envs.interface import Leading
from ofdma_env.envs.user_rows import (
    PER_LOG_GAIN,
    ROW_BOUND,
    USER_COLUMNS,
    user_table,
    write_batch_rows,
    write_view_rows,
)
from ofdma_env.jit.borrowing import Handle, borrowed, flat, shaped
from ofdma_env.jit.kernels import DirectKernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.phy.links import MAX_GAIN
from ofdma_env.phy.water_filling import View
from ofdma_env.scenarios.operating_point import typical_gain
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.queues import queued_bits
from ofdma_env.simulator.slot import view_of
from ofdma_env.support.errors import unknown_name

GAIN_BOUND = 3.0  # ±60 dB
_FLOAT32, _INT64 = np.dtype(np.float32), np.dtype(np.int64)
_UNBOUNDED = 1e30  # the checkers warn of an infinite bound


class ObservationType:
    space: spaces.Space

    def empty(self, leading: Leading) -> Any:
        """New arrays for the observations."""
        raise NotImplementedError

    def write(self, batch: Batch, into: Any) -> None:
        """Fill in `batch.count` consecutive rows of what `empty` gave."""
        raise NotImplementedError


class FlatObservation(ObservationType):
    """Gains user by user, then queue lengths, then waits, then queued bits if asked for."""

    def __init__(self, scenario: Scenario, observe_bits: bool = False, gain_scale: float = 1.0) -> None:
        users, links = scenario.users, scenario.users * scenario.subbands
        high = np.append(np.full(links, GAIN_BOUND), np.ones((3 if observe_bits else 2) * users))
        low = np.append(-high[:links], np.zeros(high.size - links))
        self.space = spaces.Box(low.astype(np.float32), high.astype(np.float32))
        self._shape, self._log_typical_gain = high.shape, math.log(typical_gain(scenario) / gain_scale)
        fill_rate = scenario.per_user("arrival_rate") * scenario.slot_s / scenario.buffer
        self._per_wait_slot = np.maximum(fill_rate, 1 / scenario.deadline_slots)
        self._full_bits = scenario.buffer * scenario.per_user("packet_bits") if observe_bits else None

    def empty(self, leading: Leading) -> Any:
        return np.empty(leading + self._shape, _FLOAT32)

    def write(self, batch: Batch, into: Any) -> None:
        _write_flat.call(batch.handle, batch.slot, self._log_typical_gain, self._per_wait_slot, into.ravel())
        if self._full_bits is not None:
            _write_bit_shares.call(batch.handle, self._full_bits, into.ravel())

    def view_in(self, observations: np.ndarray, scenario: Scenario) -> View:
        """What a batch of them tells, which for gains and waits that were cut is the limit."""
        users, links = scenario.users, scenario.users * scenario.subbands
        log_csi = observations[:, :links].reshape(-1, users, scenario.subbands) / PER_LOG_GAIN
        log_csi = (log_csi + self._log_typical_gain).astype(_FLOAT32)
        qsi = observations[:, links : links + users] * scenario.buffer
        wait_slots = observations[:, links + users : links + 2 * users] / self._per_wait_slot
        return View(np.exp(log_csi), log_csi, *(np.rint(part).astype(_INT64) for part in (qsi, wait_slots)))


class UsersObservation(ObservationType):
    """A row of `USER_COLUMNS` for each user."""

    def __init__(self, scenario: Scenario, observe_bits: bool = False, gain_scale: float = 1.0) -> None:
        self._shape = scenario.users, len(USER_COLUMNS) - (not observe_bits)
        self.space = spaces.Box(-ROW_BOUND, ROW_BOUND, self._shape, np.float32)
        self._scenario, self._table = scenario, user_table(scenario, gain_scale)

    def empty(self, leading: Leading) -> Any:
        return np.empty(leading + self._shape, _FLOAT32)

    def write(self, batch: Batch, into: Any) -> None:
        write_batch_rows.call(batch.handle, batch.slot, self._table, into.ravel())

    def from_flat(self, observations: np.ndarray) -> np.ndarray:
        """The rows for a batch of flat observations without bits."""
        rows, scenario = self.empty((len(observations),)), self._scenario
        view = FlatObservation(scenario).view_in(observations, scenario)
        write_view_rows(view, scenario.buffer, self._table, rows)
        return rows


class DictObservation(ObservationType):
    """Physical quantities: `csi`, `qsi`, `age`, and `bits` if asked for."""

    def __init__(self, scenario: Scenario, observe_bits: bool = False, gain_scale: float = 1.0) -> None:
        users = scenario.users
        parts: dict[str, spaces.Space] = {
            "csi": spaces.Box(0, MAX_GAIN, (users, scenario.subbands), np.float32),
            "qsi": spaces.Box(0, scenario.buffer, (users,), np.int64),
            "age": spaces.Box(0, _UNBOUNDED, (users,), np.float64),
        }
        if observe_bits:
            parts["bits"] = spaces.Box(0, _UNBOUNDED, (users,), np.float64)
        self.space = spaces.Dict(parts)
        self._observe_bits, self._gain_scale, self._slot_s = observe_bits, gain_scale, scenario.slot_s
        self._csi_shape, self._queues_shape = (users, scenario.subbands), (users,)

    def empty(self, leading: Leading) -> Any:
        queues = leading + self._queues_shape
        arrays = {
            "csi": np.empty(leading + self._csi_shape, _FLOAT32),
            "qsi": np.empty(queues, _INT64),
            "age": np.empty(queues),
        }
        if self._observe_bits:
            arrays["bits"] = np.empty(queues)
        return arrays

    def write(self, batch: Batch, into: Any) -> None:
        csi, qsi, age = into["csi"].ravel(), into["qsi"].ravel(), into["age"].ravel()
        _write_dict.call(batch.handle, batch.slot, self._gain_scale, self._slot_s, csi, qsi, age)
        if self._observe_bits:
            _write_bits.call(batch.handle, into["bits"].ravel())


OBSERVATION_TYPES: dict[str, Any] = {
    "flat": FlatObservation,
    "dict": DictObservation,
    "users": UsersObservation,
}


def observation_type(
    name: str, scenario: Scenario, observe_bits: bool, gain_scale: float = 1.0
) -> ObservationType:
    if not isinstance(name, str) or name not in OBSERVATION_TYPES:
        raise unknown_name("observation type", name, OBSERVATION_TYPES)
    return OBSERVATION_TYPES[name](scenario, observe_bits, gain_scale)


def row_of(observations: Any, cell: int | slice) -> Any:
    """One cell's observation out of a batch, or those of a span of cells."""
    return (
        {key: rows[cell] for key, rows in observations.items()}
        if type(observations) is dict
        else observations[cell]
    )


@DirectKernel
def _write_bits(handle: Handle, bits: np.ndarray) -> None:
    queues = borrowed(handle.value).queues
    for i in range(bits.size):
        bits[i] = queued_bits(queues, i)


@DirectKernel
def _write_bit_shares(handle: Handle, full_bits: np.ndarray, into: np.ndarray) -> None:
    state = borrowed(handle.value)
    queues, (cells, users) = state.queues, state.allocation.level.shape
    rows = shaped(into, (cells, into.size // cells))
    for cell in range(cells):
        for k in range(users):
            rows[cell, k - users] = smaller(queued_bits(queues, cell * users + k) / full_bits[k], 1.0)


@DirectKernel
def _write_dict(
    handle: Handle,
    slot: int,
    gain_scale: float,
    slot_s: float,
    csi: np.ndarray,
    qsi: np.ndarray,
    age: np.ndarray,
) -> None:
    view = view_of(borrowed(handle.value), slot)
    for i in range(csi.size):
        csi[i] = flat(view.csi)[i] * f32(gain_scale)
    for i in range(qsi.size):
        qsi[i], age[i] = flat(view.qsi)[i], flat(view.wait_slots)[i] * slot_s


@DirectKernel
def _write_flat(
    handle: Handle, slot: int, log_typical_gain: float, per_wait_slot: np.ndarray, into: np.ndarray
) -> None:
    state = borrowed(handle.value)
    view = view_of(state, slot)
    cells, users, subbands = view.csi.shape
    links, per_packet = users * subbands, 1 / state.queues.bits.shape[1]
    log_csi, rows = shaped(view.log_csi, (cells, links)), shaped(into, (cells, into.size // cells))
    for cell in range(cells):
        for link in range(links):
            scaled = (log_csi[cell, link] - f32(log_typical_gain)) * f32(PER_LOG_GAIN)
            rows[cell, link] = smaller(larger(scaled, f32(-GAIN_BOUND)), f32(GAIN_BOUND))
    for k in range(users):
        fill, wait, per_slot = np.uint64(links + k), np.uint64(links + users + k), per_wait_slot[k]
        for cell in range(cells):
            rows[cell, fill] = view.qsi[cell, k] * per_packet
            rows[cell, wait] = smaller(view.wait_slots[cell, k] * per_slot, 1.0)
