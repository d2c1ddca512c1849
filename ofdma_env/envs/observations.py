"""The two observation types, for a batch of cells. Each call returns fresh arrays."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.channels.base import MAX_GAIN
from ofdma_env.jit.borrowing import Handle, shaped
from ofdma_env.jit.kernels import DirectKernel, kernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.scenarios.operating_point import typical_gain
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.queues import queued_bits
from ofdma_env.simulator.slot import view_of
from ofdma_env.support.errors import unknown_name

GAIN_UNIT_DB = 20.0  # so most of Rayleigh fading lies within ±1
GAIN_BOUND = 3.0  # ±60 dB
_PER_LOG_GAIN = 10 / math.log(10) / GAIN_UNIT_DB
_UNBOUNDED = 1e30  # the checkers warn of an infinite bound


class FlatObservation:
    """Gains user by user, then queue lengths, then waits, then queued bits if asked for."""

    def __init__(self, scenario: Scenario, observe_bits: bool = False, gain_scale: float = 1.0) -> None:
        users, links = scenario.users, scenario.users * scenario.subbands
        high = np.append(np.full(links, GAIN_BOUND), np.ones((3 if observe_bits else 2) * users))
        low = np.append(-high[:links], np.zeros(high.size - links))
        self.space: spaces.Space = spaces.Box(low.astype(np.float32), high.astype(np.float32))
        self._size, self._log_typical_gain = high.size, math.log(typical_gain(scenario) / gain_scale)
        fill_rate = scenario.per_user("arrival_rate") * scenario.slot_s / scenario.buffer
        self._per_wait_slot = np.maximum(fill_rate, 1 / scenario.deadline_slots)
        self._full_bits = scenario.buffer * scenario.per_user("packet_bits") if observe_bits else None

    def observe(self, batch: Batch) -> Any:
        rows = np.empty((batch.count, self._size), np.float32)
        _write_flat.call(batch.handle, batch.slot, self._log_typical_gain, self._per_wait_slot, rows)
        if self._full_bits is not None:
            rows[:, -self._full_bits.size :] = np.minimum(_bits_by_user(batch) / self._full_bits, 1)
        return rows


class DictObservation:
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
        self.space: spaces.Space = spaces.Dict(parts)
        self._observe_bits, self._gain_scale = observe_bits, f32(gain_scale)

    def observe(self, batch: Batch) -> Any:
        observation = {
            "csi": batch.csi * self._gain_scale,
            "qsi": batch.queues.length.reshape(batch.count, -1).copy(),
            "age": batch.queues.wait_slots.reshape(batch.count, -1) * batch.scenario.slot_s,
        }
        if self._observe_bits:
            observation["bits"] = _bits_by_user(batch)
        return observation


OBSERVATION_TYPES: dict[str, Any] = {"flat": FlatObservation, "dict": DictObservation}


def observation_type(
    name: str, scenario: Scenario, observe_bits: bool, gain_scale: float = 1.0
) -> FlatObservation | DictObservation:
    if not isinstance(name, str) or name not in OBSERVATION_TYPES:
        raise unknown_name("observation type", name, OBSERVATION_TYPES)
    return OBSERVATION_TYPES[name](scenario, observe_bits, gain_scale)


def row_of(observations: Any, cell: int) -> Any:
    """One cell's observation out of a batch."""
    return (
        {key: rows[cell] for key, rows in observations.items()}
        if type(observations) is dict
        else observations[cell]
    )


def _bits_by_user(batch: Batch) -> np.ndarray:
    bits = np.empty(batch.queues.length.size)
    _write_bits(batch.handle, bits)
    return bits.reshape(batch.count, -1)


@kernel
def _write_bits(handle: Handle, bits: np.ndarray) -> None:
    queues = handle.value.queues
    for i in range(bits.size):
        bits[i] = queued_bits(queues, i)


@DirectKernel
def _write_flat(
    handle: Handle, slot: int, log_typical_gain: float, per_wait_slot: np.ndarray, rows: np.ndarray
) -> None:
    state = handle.value
    view = view_of(state, slot)
    cells, users, subbands = view.csi.shape
    links, per_packet = users * subbands, 1 / state.queues.bits.shape[1]
    log_csi = shaped(view.log_csi, (cells, links))
    for cell in range(cells):
        for link in range(links):
            scaled = (log_csi[cell, link] - f32(log_typical_gain)) * f32(_PER_LOG_GAIN)
            rows[cell, link] = smaller(larger(scaled, f32(-GAIN_BOUND)), f32(GAIN_BOUND))
        for k in range(users):
            rows[cell, np.uint64(links + k)] = view.qsi[cell, k] * per_packet
            rows[cell, np.uint64(links + users + k)] = smaller(
                view.wait_slots[cell, k] * per_wait_slot[k], 1.0
            )
