"""`observation="dict"`: the physical quantities `csi`, `qsi`, `age`, and `bits` if asked for."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.envs.observations.base import ObservationType
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.primitives import flat
from ofdma_env.phy.links import MAX_GAIN
from ofdma_env.simulator.queues import queued_bits
from ofdma_env.simulator.state import State, view_of

_UNBOUNDED = 1e30  # the checkers warn of an infinite bound


class _Quantities(NamedTuple):
    gain_scale: f32
    slot_s: float
    csi: np.ndarray
    qsi: np.ndarray
    age: np.ndarray
    bits: np.ndarray  # without rows, unless it is asked for


@kernel
def _write(own: _Quantities, state: State, slot: int) -> None:
    view = view_of(state, slot)
    csi = flat(view.csi)
    for i in range(csi.size):
        flat(own.csi)[i] = csi[i] * own.gain_scale
    for i in range(own.qsi.size):
        flat(own.qsi)[i], flat(own.age)[i] = flat(view.qsi)[i], flat(view.wait_slots)[i] * own.slot_s
    for i in range(own.bits.size):
        flat(own.bits)[i] = queued_bits(state.queues, i)


class DictObservation(ObservationType):
    kernel = _write

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        parts: dict[str, spaces.Space] = {
            "csi": spaces.Box(0, MAX_GAIN, (users, subbands), f32),
            "qsi": spaces.Box(0, self.scenario.buffer, (users,), np.int64),
            "age": spaces.Box(0, _UNBOUNDED, (users,), np.float64),
        }
        if self.observe_bits:
            parts["bits"] = spaces.Box(0, _UNBOUNDED, (users,), np.float64)
        return spaces.Dict(parts)

    def new_arrays(self, cells: int) -> _Quantities:
        parts = {key: np.zeros((cells, *part.shape), part.dtype) for key, part in self.space.items()}
        return _Quantities(f32(self.gain_scale), self.scenario.slot_s, **{"bits": np.zeros((0, 0))} | parts)

    @property
    def rows(self) -> Any:
        return {key: getattr(self.own, key) for key in _Quantities._fields if key in self.space.spaces}
