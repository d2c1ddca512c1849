"""A transport block: all that one user is sent in one slot, on any of the subbands, with one MCS."""

import math

import numpy as np
from numpy import float32 as f32

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import exp, larger, log, smaller
from ofdma_env.phy.nr.mcs import DB_PER_LOG, McsTable, code_block_error_rate

_MOST_SHORT_BITS, _LONG_CRC_BITS, _SHORT_CRC_BITS = 3824, 24, 16
_LOW_RATE, _LOW_RATE_PAYLOAD_BITS, _PAYLOAD_BITS = 0.25, 3816, 8424  # of a code block
_MOST_EXPONENT, _LEAST_SINR = 80.0, 1e-30  # the ranges of the float32 `exp` and `log`


@inline
def block_bits(table: McsTable, mcs: int, elements: float) -> float:
    return np.floor(elements * table.bits_per_element[mcs])


@inline
def effective_sinr(sinrs: np.ndarray, beta: float) -> float:
    """EESM: −β·ln(mean(exp(−sinr / β))), of at least one float32."""
    least, total, per_beta = sinrs[0], f32(0), f32(1 / beta)
    for i in range(sinrs.size):
        least = smaller(least, sinrs[i])
    for i in range(sinrs.size):
        total += exp(-smaller((sinrs[i] - least) * per_beta, f32(_MOST_EXPONENT)))
    return least - beta * log(total / f32(sinrs.size))


@inline
def in_db(sinr: float) -> float:
    return DB_PER_LOG * log(f32(larger(sinr, _LEAST_SINR)))


@inline
def failure_chance(table: McsTable, mcs: int, bits: float, sinr_db: float) -> float:
    """A block is cut into code blocks, and fails if any of them does."""
    if bits <= _MOST_SHORT_BITS:
        return code_block_error_rate(table, mcs, sinr_db, bits + _SHORT_CRC_BITS)
    payload_bits = _LOW_RATE_PAYLOAD_BITS if table.code_rate[mcs] <= _LOW_RATE else _PAYLOAD_BITS
    count = np.ceil((bits + _LONG_CRC_BITS) / payload_bits)
    each_bits = (bits + _LONG_CRC_BITS) / count + _LONG_CRC_BITS * (count > 1)
    return 1 - math.pow(1 - code_block_error_rate(table, mcs, sinr_db, each_bits), count)


@inline
def choose_mcs(table: McsTable, sinrs: np.ndarray, elements: float, target: float) -> int:
    """The inner loop: the highest MCS whose block fails at most at the `target` rate, or else 0.

    β rises with the MCS, and the effective SINR with β. So one MCS's effective SINR bounds that of all
    lower ones, and those that would fail half the time even there need not be tried.
    """
    total = 0.0
    for i in range(sinrs.size):
        total += sinrs[i]
    sinr_db = in_db(total / sinrs.size)
    for mcs in range(table.beta.size - 1, 0, -1):
        if table.half_db[mcs] <= sinr_db:
            sinr_db = in_db(effective_sinr(sinrs, table.beta[mcs]))
            is_near = table.half_db[mcs] <= sinr_db
            if is_near and failure_chance(table, mcs, block_bits(table, mcs, elements), sinr_db) <= target:
                return mcs
    return 0
