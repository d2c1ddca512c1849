"""From the taps' amplitudes a to each subband's power gain |H|².

    H[n] = Σ √P·a·exp(−2πj·f[n]·delay)      over the taps, at the centre f[n] of subband n

Two subbands that mirror each other about the middle of the band share their products: with b the
tap's term there, and θ = 2π·offset·delay, they are Σ b·cos θ ± j·Σ b·sin θ.
The loops run along rows, one for each slot and user, so they are long whatever the cell's shape.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from ofdma_env.channels.base import Grid
from ofdma_env.jit.kernels import inline, unrolled
from ofdma_env.jit.numerics import aligned, at
from ofdma_env.jit.primitives import SQUARE, transpose_square

_ROWS, _ROWS_PER_LINE = 256, 16  # at a time, which stay in the nearest cache
_GROUP = 3  # taps that are summed in registers; the profiles' 7, 9, 23 and 24 waste little


class Response(NamedTuple):
    middle: np.ndarray  # (taps,) complex, each tap's factor at the middle of the band
    offset: np.ndarray  # (pairs of subbands, taps, 2) cos θ and sin θ, with the taps padded to whole groups


class Scratch(NamedTuple):
    amplitudes: np.ndarray  # (slots, 2, at least taps · users) a: real and imaginary, then tap by tap
    terms: np.ndarray  # (taps, 2, rows) b
    sums: np.ndarray  # (4, rows)
    gains: np.ndarray  # (subbands, rows)


def new_response(delays_s: np.ndarray, powers: np.ndarray, grid: Grid) -> Response:
    lower_centres = (np.arange((grid.subbands + 1) // 2) + 0.5) / grid.subbands
    angles = np.zeros((len(lower_centres), _GROUP * math.ceil(len(powers) / _GROUP)))
    angles[:, : len(powers)] = 2 * np.pi * np.outer(0.5 - lower_centres, grid.bandwidth_hz * delays_s)
    return Response(
        (np.sqrt(powers) * np.exp(-1j * np.pi * grid.bandwidth_hz * delays_s)).astype(np.complex64),
        np.stack([np.cos(angles), np.sin(angles)], axis=-1).astype(np.float32),
    )


def new_scratch(response: Response, users: int, subbands: int, lanes: int) -> Scratch:
    slots = max(_ROWS // users, 1)
    # One line more, since rows a power of two apart would compete for the same places in the cache.
    rows = _ROWS_PER_LINE * (math.ceil(slots * users / _ROWS_PER_LINE) + 1)
    shapes = (slots, 2, lanes), (response.offset.shape[1], 2, rows), (4, rows), (subbands, rows)
    return Scratch(*map(aligned, shapes))


@inline
def write_gains(response: Response, scratch: Scratch, gains: np.ndarray, cell: int) -> None:
    """One cell of `gains`, shape (slots, cells, users, subbands), from as many slots of amplitudes."""
    slots, _, users, _ = gains.shape
    _write_terms(response, scratch, slots, users)
    for pair in range(len(response.offset)):
        _write_pair(response, scratch, pair, slots * users)
    for slot in range(slots):
        _transpose(scratch.gains, slot * users, gains[slot, cell])


@inline
def _transpose(source: np.ndarray, first: int, target: np.ndarray) -> None:
    """From that column of `source` on: in squares if they fit, of which the last ones overlap."""
    users, subbands = target.shape
    side = SQUARE if min(users, subbands) >= SQUARE else 1
    for user in range(0, users, side):
        for subband in range(0, subbands, side):
            k, n = min(user, users - side), min(subband, subbands - side)
            if side == SQUARE:
                transpose_square(source, (n, first + k), target, (k, n))
            else:
                target[u64(k), u64(n)] = source[u64(n), u64(first + k)]


@inline
def _write_terms(response: Response, scratch: Scratch, slots: int, users: int) -> None:
    amplitudes = scratch.amplitudes
    for tap in range(len(response.middle)):
        factor = response.middle[tap]
        for slot in range(slots):
            for k in range(users):
                x, y = amplitudes[slot, 0, at(tap, users, k)], amplitudes[slot, 1, at(tap, users, k)]
                scratch.terms[tap, 0, at(slot, users, k)] = x * factor.real - y * factor.imag
                scratch.terms[tap, 1, at(slot, users, k)] = x * factor.imag + y * factor.real


@unrolled
def _write_pair(response: Response, scratch: Scratch, pair: int, rows: int) -> None:
    terms, sums, offset = scratch.terms, scratch.sums, response.offset[pair]
    for part in range(4):
        for row in range(rows):
            sums[part, row] = 0
    for first in range(0, len(terms), _GROUP):
        for row in range(rows):
            x_cos, y_cos, x_sin, y_sin = sums[0, row], sums[1, row], sums[2, row], sums[3, row]
            for member in range(_GROUP):
                tap = u64(first + member)
                x, y, cosine, sine = terms[tap, 0, row], terms[tap, 1, row], offset[tap, 0], offset[tap, 1]
                x_cos, y_cos = x_cos + x * cosine, y_cos + y * cosine
                x_sin, y_sin = x_sin + x * sine, y_sin + y * sine
            sums[0, row], sums[1, row], sums[2, row], sums[3, row] = x_cos, y_cos, x_sin, y_sin
    lower, upper = scratch.gains[pair], scratch.gains[-1 - pair]
    for row in range(rows):  # two loops, since in the middle of the band both are one row
        # The order of the terms decides which is rounded, and so the last bit of the released worlds.
        lower[row] = (sums[1, row] + sums[2, row]) ** 2 + (sums[0, row] - sums[3, row]) ** 2
    for row in range(rows):
        upper[row] = (sums[1, row] - sums[2, row]) ** 2 + (sums[0, row] + sums[3, row]) ** 2
