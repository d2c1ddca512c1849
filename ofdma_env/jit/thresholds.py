"""How many of some rising thresholds a number has reached, without a loop over them.

The leading bits of a positive float name a narrow bin, and a table holds the count at each bin's start.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import larger, smaller

_FINER_BITS = 46  # leaves 64 bins to a doubling, so that few of them hold a threshold


class Thresholds(NamedTuple):
    values: np.ndarray  # ends in NaN, which nothing reaches
    first_bin: int
    reached: np.ndarray  # (bins,)


def new_thresholds(rising: np.ndarray) -> Thresholds:
    """`rising` are float64s above 0."""
    bins = rising.view(np.int64) >> _FINER_BITS
    first, last = bins[[0, -1]].tolist() if bins.size else (0, 0)
    reached = bins.searchsorted(np.arange(first, last + 2))
    return Thresholds(np.append(rising, np.nan), first, reached.astype(np.uint32))


@inline
def count_reached(thresholds: Thresholds, value: float) -> np.uint64:
    place = (np.float64(value).view(np.int64) >> _FINER_BITS) - thresholds.first_bin
    count = np.uint64(thresholds.reached[np.uint64(smaller(larger(place, 0), thresholds.reached.size - 1))])
    while value >= thresholds.values[count]:
        count += np.uint64(1)
    return count
