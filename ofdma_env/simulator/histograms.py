"""Histograms of positive numbers, in bins under 0.8% wide, which a float's leading bits name."""

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import larger, smaller

_FINER_BITS = 45  # leaves 128 bins to a doubling
_FIRST_BIN = int(np.float64(2.0**-20).view(np.int64)) >> _FINER_BITS  # it stands for 0
BINS = 64 * 128


@inline
def add_to_histogram(counts: np.ndarray, value: float) -> None:
    nearest = (np.float64(value).view(np.int64) + (1 << (_FINER_BITS - 1))) >> _FINER_BITS
    counts[np.uint64(smaller(larger(nearest - _FIRST_BIN, 0), BINS - 1))] += 1


def histogram_quantile(counts: np.ndarray, share: float, zeros: int = 0) -> float:
    """The least value that `share` of those counted, and of so many more zeros, do not pass."""
    cumulative = zeros + np.cumsum(counts)
    place = np.searchsorted(cumulative, share * cumulative[-1])
    return float(np.int64((place + _FIRST_BIN) << _FINER_BITS).view(np.float64)) if place else 0.0
