"""Taps that move: each amplitude is a sum of sinusoids, which gives Clarke's J0 correlation in time.

A sinusoid is a float32 phasor that is turned once a slot, which is far cheaper than a sine and a cosine.
Each of a cell's taps · users amplitudes is a lane, and a tile of lanes is turned side by side.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ofdma_env.channels.base import Grid
from ofdma_env.channels.response import Response, Scratch, new_scratch, write_gains
from ofdma_env.jit.kernels import inline, kernel, unrolled
from ofdma_env.jit.numerics import aligned, at, phasor
from ofdma_env.jit.tables import Table
from ofdma_env.support.settings import per_user_array

SINUSOIDS = 16  # per tap: enough for a sum that is close to Gaussian
_LANES = 48  # in a tile: three of the widest vectors
_TILE = SINUSOIDS * _LANES
_EXACT_EVERY_SLOTS = 128  # phasors are set anew from their phases, before rounding adds up to 1e-5
# The parts of a tile's array. In arrays of their own, the compiler could not tell that they never overlap.
_X, _Y, _COSINE, _SINE, _SUMS = range(5)
_TILE_FLOATS = _SUMS * _TILE + 2 * _LANES


class _Sinusoids(NamedTuple):
    phase_turns: np.ndarray  # (cells, tiles, _TILE) at the restart
    turns_per_slot: np.ndarray  # the same shape, in float64, since it is multiplied by the slot
    phasors: np.ndarray  # (cells, tiles, _TILE_FLOATS) each phasor now, and its turn in one slot
    next_slot: np.ndarray  # (cells,) since the restart
    response: Response
    scratch: Scratch


def doppler_bytes(lanes: int) -> int:
    """For one cell."""
    return (12 * _TILE + 4 * _TILE_FLOATS) * math.ceil(lanes / _LANES)


class DopplerSource:
    def __init__(self, response: Response, doppler_hz: np.ndarray, grid: Grid, cells: int) -> None:
        self._shape = grid.users, grid.subbands
        self._most_turns_per_slot = np.tile(doppler_hz * grid.slot_s, (cells, 1))
        tiles = math.ceil(len(response.middle) * grid.users / _LANES)
        sinusoids = _Sinusoids(
            np.zeros((cells, tiles, _TILE), f32),
            np.zeros((cells, tiles, _TILE)),
            aligned((cells, tiles, _TILE_FLOATS)),
            np.zeros(cells, np.int64),
            response,
            new_scratch(response, *self._shape, tiles * _LANES),
        )
        self._sinusoids: Any = Table(sinusoids)

    def tune(self, cells: np.ndarray, rows: Any) -> None:
        for cell, grid in rows.each(cells):
            doppler_hz = per_user_array("doppler_hz", grid.channel.doppler_hz, grid.users)
            self._most_turns_per_slot[cell] = doppler_hz * grid.slot_s

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        for cell, key in zip(cells.tolist(), keys, strict=True):
            self.start(cell, np.random.default_rng(key))

    def start(self, cell: int, rng: np.random.Generator) -> None:
        uniforms = rng.random((2, SINUSOIDS, self._shape[0], len(self._sinusoids.response.middle)))
        _start(self._sinusoids, cell, self._most_turns_per_slot[cell], uniforms)

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gains = aligned((slots, len(cells), *self._shape), np.empty)
        _draw(self._sinusoids, cells, gains)
        return gains


@kernel(is_fused=True)
def _start(sinusoids: _Sinusoids, cell: int, most_turns_per_slot: np.ndarray, uniforms: np.ndarray) -> None:
    _, _, users, taps = uniforms.shape
    for tap in range(taps):
        for k in range(users):
            tile, lane = divmod(tap * users + k, _LANES)
            for m in range(SINUSOIDS):
                # One angle of arrival in each equal sector makes the correlation J0 with few sinusoids.
                cosine, _ = phasor((m + uniforms[0, m, k, tap]) / (2 * SINUSOIDS))
                sinusoids.turns_per_slot[cell, tile, m * _LANES + lane] = most_turns_per_slot[k] * cosine
                sinusoids.phase_turns[cell, tile, m * _LANES + lane] = uniforms[1, m, k, tap]
    sinusoids.next_slot[cell] = 0


@kernel(is_fused=True)
def _draw(sinusoids: _Sinusoids, cells: np.ndarray, gains: np.ndarray) -> None:
    scratch = sinusoids.scratch
    for column in range(len(cells)):
        for first in range(0, len(gains), len(scratch.amplitudes)):
            part = gains[first : first + len(scratch.amplitudes)]
            _write_amplitudes(sinusoids, cells[column], scratch.amplitudes[: len(part)])
            write_gains(sinusoids.response, scratch, part, column)


@inline
def _write_amplitudes(sinusoids: _Sinusoids, cell: int, amplitudes: np.ndarray) -> None:
    first_slot = sinusoids.next_slot[cell]
    for tile in range(sinusoids.phasors.shape[1]):
        for row in range(len(amplitudes)):
            if (first_slot + row) % _EXACT_EVERY_SLOTS == 0:
                _set_phasors(sinusoids, cell, tile, first_slot + row)
            _sum_and_turn(sinusoids.phasors[cell, tile], amplitudes[row], tile)
    sinusoids.next_slot[cell] += len(amplitudes)


@inline
def _set_phasors(sinusoids: _Sinusoids, cell: int, tile: int, slot: int) -> None:
    phasors, turns = sinusoids.phasors[cell, tile], sinusoids.turns_per_slot[cell, tile]
    for i in range(_TILE):
        x, y = phasor(sinusoids.phase_turns[cell, tile, i] + slot * turns[i])
        phasors[at(_X, _TILE, i)], phasors[at(_Y, _TILE, i)] = x * SINUSOIDS**-0.5, y * SINUSOIDS**-0.5
    if slot == 0:
        for i in range(_TILE):
            phasors[at(_COSINE, _TILE, i)], phasors[at(_SINE, _TILE, i)] = phasor(turns[i])


@unrolled
def _sum_and_turn(phasors: np.ndarray, amplitude: np.ndarray, tile: int) -> None:
    """All lengths are constants, so the inner loop is unrolled and the outer one runs on vectors."""
    for lane in range(_LANES):
        x_sum = y_sum = f32(0)
        for m in range(SINUSOIDS):
            i = at(m, _LANES, lane)
            x, y = phasors[at(_X, _TILE, i)], phasors[at(_Y, _TILE, i)]
            cosine, sine = phasors[at(_COSINE, _TILE, i)], phasors[at(_SINE, _TILE, i)]
            turned = x * cosine - y * sine, x * sine + y * cosine
            phasors[at(_X, _TILE, i)], phasors[at(_Y, _TILE, i)] = turned
            x_sum, y_sum = x_sum + x, y_sum + y
        phasors[at(_SUMS, _TILE, lane)], phasors[at(_SUMS, _TILE, _LANES + lane)] = x_sum, y_sum
    lanes = (phasors.size - _SUMS * _TILE) // 2  # `_LANES`; as a constant, it would be copied one by one
    for part in range(2):
        for lane in range(lanes):
            amplitude[part, at(tile, _LANES, lane)] = phasors[at(_SUMS, _TILE, part * _LANES + lane)]
