"""Arithmetic for the hot loops, in forms that the compiler can vectorise.

The float32 logarithm and exponential are good to about 2e-7, with the same bits in vector and scalar code.
"""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32

from ofdma_env.jit.kernels import inline, unrolled
from ofdma_env.jit.tables import address_of

LN2 = 0.6931471805599453
_ROOT_HALF_BITS = 0x3F3504F3
_CACHE_LINE_BYTES = 64


def aligned(shape: tuple[int, ...], new: Any = np.zeros) -> np.ndarray:
    """Float32s from the start of a cache line. A vector that straddles two takes twice as long to move."""
    room = new(math.prod(shape) + _CACHE_LINE_BYTES // 4, f32)
    return np.ndarray(shape, f32, room, -address_of(room) % _CACHE_LINE_BYTES)


@inline
def log(x: Any) -> Any:
    """ln x for a positive, normal float32."""
    bits = f32(x).view(np.int32)
    exponent = i32(i32(bits - _ROOT_HALF_BITS) >> 23)
    mantissa = i32(bits - i32(exponent << 23)).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    z = s * s
    twice_atanh = s * (f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * f32(2 / 7))))
    return f32(exponent) * f32(LN2) + twice_atanh


@inline
def log1p(x: Any) -> Any:
    """ln(1 + x) for a float32 x ≥ 0, with the rounding of the sum put back."""
    total = f32(1) + x
    return log(total) + (x - (total - f32(1))) / total


@inline
def exp(x: Any) -> Any:
    """e^x for a float32 within ±80."""
    doublings = np.floor(x * f32(1 / LN2) + f32(0.5))
    r = x - doublings * f32(LN2)
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    scale = i32((i32(doublings) + 127) << 23).view(np.float32)
    return scale * (f32(1) + r * (f32(1) + r * (f32(0.5) + r * tail)))


@unrolled
def phasor(turns: float) -> tuple[float, float]:
    """The cosine and sine of 2π·turns, to 1e-13: those of a quarter of the angle, squared twice."""
    angle = (turns - np.floor(turns + 0.5)) * (np.pi / 2)
    z, cosine, sine = angle * angle, 1.0, 1.0
    for order in range(14, 0, -2):  # Taylor's series, from the inside out
        cosine = 1 - cosine * z * (1 / (order * (order - 1)))
        sine = 1 - sine * z * (1 / (order * (order + 1)))
    sine *= angle
    for _ in range(2):
        cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return cosine, sine


@inline
def larger(one: Any, other: Any) -> Any:
    """`max` in one instruction, without its care for NaN."""
    return one if one > other else other


@inline
def smaller(one: Any, other: Any) -> Any:
    return one if one < other else other


@inline
def fill(values: np.ndarray, value: Any) -> None:
    """`values[:] = value`, which would take numba several times as long to compile."""
    for i in range(values.size):
        values[i] = value


@inline
def tagged(value: Any, index: int) -> float:
    """A float32 as a float64 with `index` in its spare low bits.

    The largest of several then names its own index, with no branch for the processor to mispredict.
    """
    bits = np.float64(f32(value) + f32(1e-37)).view(np.int64)  # a zero with a tag would be a slow denormal
    return np.int64(bits | index).view(np.float64)


@inline
def tag_of(value: float) -> Any:
    return np.float64(value).view(np.int64) & 0xFFFF


@inline
def at(row: Any, width: int, column: Any) -> Any:
    """A place in a flattened table. It is unsigned, which spares the test for a negative index."""
    return np.uint64(row) * np.uint64(width) + np.uint64(column)
