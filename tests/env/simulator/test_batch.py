import pytest

from ofdma_env import load_scenario
from ofdma_env.simulator.batch import Batch


def test_a_batch_whose_clock_has_left_its_block_refuses_to_advance():
    batch = Batch(load_scenario("two-users"), 1)
    batch.reset()
    batch.slot = batch.block_end_slot  # as when drawing the next block has failed
    with pytest.raises(IndexError, match="Call reset"):
        batch.advance()
    assert (batch.csi == batch.block.csi[-1]).all()
    batch.reset()
    batch.advance()
