"""`make test-bounds` runs the kernels with every index checked. This shows that the checks are on."""

import os

import pytest

from ofdma_env import Scenario
from ofdma_env.engine import Batch
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.program import Step


@inline
def read(values, index):
    return values[index]


@kernel
def past_the_end(own, state, slot):
    state.outcome.power[0] = read(state.outcome.reward, slot)


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="needs NUMBA_BOUNDSCHECK=1")
def test_an_index_past_the_end_raises_in_a_kernel_and_in_a_program():
    batch = Batch(Scenario(), 3)
    program = batch.program(Step(past_the_end, None))
    assert program.run(2) and past_the_end(None, batch.state, 2) == 0
    with pytest.raises(IndexError):
        program.run(3)
    with pytest.raises(IndexError):
        past_the_end(None, batch.state, 3)
