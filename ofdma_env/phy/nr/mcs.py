"""Modulation and coding schemes (MCS), and how often a code block of one fails.

η      the bits that a resource element carries: the modulation order times the code rate
K      the bits of a code block, with its checksum
S50    the SINR at which half of all blocks fail: Shannon's for η, plus a gap for the modulation
σ      the width of that fall, by the normal approximation for finite blocks, times a fitted factor

BLER = Q((SINR − S50) / σ),  all in dB
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import larger
from ofdma_env.phy.cqi import cqi_modulation_orders, cqi_rates
from ofdma_env.support.errors import UsageError

# By table and modulation order: the code rates × 1024 (TS 38.214, Tables 5.1.3.1-1 and -2), and EESM's β.
_SCHEMES = {
    1: {
        2: ("120 157 193 251 308 379 449 526 602 679", "1.6 1.61 1.63 1.65 1.67 1.7 1.73 1.76 1.79 1.82"),
        4: ("340 378 434 490 553 616 658", "3.97 4.27 4.71 5.16 5.66 6.16 6.5"),
        6: (
            "438 466 517 567 616 666 719 772 822 873 910 948",
            "9.95 10.97 12.92 14.96 17.06 19.33 21.85 24.51 27.14 29.94 32.05 34.28",
        ),
    },
    2: {
        2: ("120 193 308 449 602", "1.6 1.63 1.67 1.73 1.79"),
        4: ("378 434 490 553 616 658", "4.27 4.71 5.16 5.66 6.16 6.5"),
        6: ("466 517 567 616 666 719 772 822 873", "10.97 12.92 14.96 17.06 19.33 21.85 24.51 27.14 29.94"),
        8: (
            "682.5 711 754 797 841 885 916.5 948",
            "56.48 65.0 78.58 92.48 106.27 118.74 126.36 132.54",
        ),
    },
}
GAPS_DB = {2: 1.02, 4: 1.39, 6: 1.91, 8: 2.13}  # by modulation order; fitted, like the next
_WIDENING = 1.20
_LEAST_CODE_BLOCK_BITS = 100.0  # the fit does not hold for shorter ones
_REPORTED_BLOCK_BITS, _TENTH_DEVIATIONS = 8448, 1.2815515655446004  # a CQI promises 10% for a whole block
DB_PER_LOG = 10 / math.log(10)


class McsTable(NamedTuple):
    """Each has an entry for each MCS."""

    bits_per_element: np.ndarray  # η, which in table 1 does not always rise
    code_rate: np.ndarray
    beta: np.ndarray
    half_db: np.ndarray  # S50
    spread_db: np.ndarray  # σ·√K


def mcs_table(number: int, loss_db: float = 0.0) -> McsTable:
    rows = [
        (order, float(rate) / 1024, float(beta))
        for order, (rates, betas) in _SCHEMES[number].items()
        for rate, beta in zip(rates.split(), betas.split(), strict=True)
    ]
    orders, code_rates, betas = map(np.array, zip(*rows, strict=True))
    rates = orders * code_rates
    return McsTable(rates, code_rates, betas, _half_db(rates, orders, loss_db), _spread_db(rates))


def cqi_thresholds(number: int, loss_db: float = 0.0) -> np.ndarray:
    """The least SINR, as a ratio, of CQI 1 to 15."""
    rates = cqi_rates(number)
    above_half_db = _TENTH_DEVIATIONS * _spread_db(rates) / math.sqrt(_REPORTED_BLOCK_BITS)
    return 10 ** ((_half_db(rates, cqi_modulation_orders(number), loss_db) + above_half_db) / 10)


def _half_db(rates: np.ndarray, orders: np.ndarray, loss_db: float) -> np.ndarray:
    return 10 * np.log10(2**rates - 1) + np.array([GAPS_DB[order] for order in orders.tolist()]) + loss_db


def _spread_db(rates: np.ndarray) -> np.ndarray:
    return _WIDENING * DB_PER_LOG * np.sqrt(rates * (1 + 2**-rates) / (1 - 2**-rates))


@inline
def code_block_error_rate(table: McsTable, mcs: int, sinr_db: float, bits: float) -> float:
    per_db = math.sqrt(larger(bits, _LEAST_CODE_BLOCK_BITS)) / table.spread_db[mcs]
    return math.erfc((sinr_db - table.half_db[mcs]) * per_db / math.sqrt(2)) / 2


def block_error_rate(sinr_db: Any, mcs: Any, code_block_bits: Any, mcs_table: int = 2) -> Any:
    """The chance that one code block of the 5G link fails. The first three arguments may be arrays.

    Args:
        sinr_db: The block's effective signal-to-interference-and-noise ratio, less the link's `loss_db`.
        mcs: The index of its modulation and coding scheme, from 0.
        code_block_bits: Its size, with its checksum. A size below 100 counts as 100.
        mcs_table: 1, which ends at 64QAM, or 2, which ends at 256QAM.

    Example:
        >>> from ofdma_env import block_error_rate
        >>> block_error_rate([9.42, 9.56], 11, 8448).round(1)
        array([0.5, 0.1])
    """
    table = _table_named(mcs_table)
    sinr_db, mcs, bits = map(_numbers, ("sinr_db", "mcs", "code_block_bits"), (sinr_db, mcs, code_block_bits))
    if not np.isin(mcs, range(len(table.beta))).all():
        raise UsageError(f"mcs must be whole numbers from 0 to {len(table.beta) - 1} in table {mcs_table}.")
    if not ((bits > 0) & (bits < np.inf)).all():
        raise UsageError("code_block_bits must be finite and above 0.")
    try:
        np.broadcast(sinr_db, mcs, bits)
    except ValueError:
        raise UsageError(
            f"The shapes {sinr_db.shape}, {mcs.shape} and {bits.shape} do not broadcast."
        ) from None
    rate = np.vectorize(code_block_error_rate, [float], excluded=[0])
    return rate(table, mcs.astype(int), sinr_db, bits)[()]


def _table_named(number: Any) -> McsTable:
    if isinstance(number, bool) or number not in (1, 2):
        raise UsageError(f"mcs_table must be 1 or 2, not {number!r:.80}.")
    return mcs_table(number)


def _numbers(name: str, value: Any) -> np.ndarray:
    if (array := np.asarray(value)).dtype.kind not in "fiu" or np.isnan(array).any():
        raise UsageError(f"{name} must be real numbers, not {value!r:.80}.")
    return array.astype(float)
