"""`make test-bounds` runs the kernels with every index checked. This shows that the checks are on."""

import numba
import numpy as np
import pytest

from ofdma_env.jit.borrowing import borrowed
from ofdma_env.jit.kernels import DirectKernel, inline


@inline
def read(values, index):
    return values[index]


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
def test_an_index_past_the_end_raises_through_every_kind_of_kernel():
    @DirectKernel
    def past_the_end(values: np.ndarray) -> float:
        return read(borrowed(values), len(values))

    with pytest.raises(IndexError):
        past_the_end.call(np.zeros(9)[:3])
