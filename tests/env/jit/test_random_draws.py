import numpy as np
import pytest
from helpers import started_world
from scipy import stats

from ofdma_env import Scenario
from ofdma_env.jit import numerics
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.streams import exponential32


def blocks(scenario, cells, count):
    world = started_world(scenario, range(cells))
    return [world.next_block(None).block for _ in range(count)]


def compiled(function, inputs, dtype=np.float32):
    @kernel
    def fill_in(inputs, outputs):
        for i in range(inputs.size):
            outputs[i] = function(inputs[i])

    fill_in(inputs, outputs := np.empty(inputs.size, dtype))
    return outputs


@inline
def complex_phasor(turns):
    return complex(*numerics.phasor(turns))


@pytest.mark.parametrize(
    ("ours", "exact", "inputs"),
    [
        (numerics.log, np.log, np.geomspace(1e-30, 1e30, 100_001)),
        (numerics.log, np.log, np.linspace(0.5, 2, 100_001)),
        (numerics.log1p, np.log1p, np.geomspace(1e-20, 1e20, 100_001)),
        (numerics.exp, np.exp, np.linspace(-3, 3, 100_001)),
    ],
)
def test_fast_functions_match_numpy(ours, exact, inputs):
    inputs = inputs.astype(np.float32)
    computed = compiled(ours, inputs)
    np.testing.assert_allclose(computed, exact(inputs.astype(float)), rtol=5e-7)


def test_a_phasor_is_exact_after_any_number_of_turns():
    shares = np.arange(-2048, 2049) / 4096
    for whole_turns in (0, -3, 10**9):
        np.testing.assert_allclose(
            compiled(complex_phasor, whole_turns + shares, complex),
            np.exp(2j * np.pi * shares),
            atol=1e-13,
            rtol=0,
        )


def test_exponential_is_the_inverse_of_its_law_to_both_ends():
    offsets = np.unique(np.geomspace(1, 2**30, 3000).astype(np.uint64)) - np.uint64(1)
    ranks = np.concatenate([offsets, np.uint64(2**31 - 1) - offsets])
    drawn = compiled(exponential32, ranks.astype(np.int32))
    np.testing.assert_allclose(drawn, -np.log((ranks + 0.5) / 2**31), rtol=5e-5)


def test_gains_are_independent_exponentials_with_right_tails():
    gains = np.concatenate([block.gain for block in blocks(Scenario(), 64, 80)])
    assert stats.kstest(gains.reshape(-1)[:1_000_000], "expon").pvalue > 0.001
    for count, chance in (((gains > 11).sum(), np.exp(-11)), ((gains < 2e-5).sum(), 2e-5)):
        assert abs(count - chance * gains.size) < 4 * np.sqrt(chance * gains.size)
    for axis in range(4):
        correlation = np.mean((gains - 1) * (np.roll(gains, 1, axis) - 1), dtype=float)
        assert abs(correlation) < 6 / np.sqrt(gains.size)


@pytest.mark.parametrize("per_slot", [0.1, 30])
def test_arrivals_are_poisson_and_sizes_exponential(per_slot):
    drawn = blocks(Scenario(users=1, arrival_rate=per_slot / 0.005), 1, 100)
    counts = np.concatenate([np.diff(block.first_packet) for block in drawn])
    law = stats.poisson(per_slot)
    assert (
        np.abs(np.cumsum(np.bincount(counts)) / counts.size - law.cdf(range(counts.max() + 1))).max() < 0.006
    )
    assert (
        stats.kstest(np.concatenate([block.packet_bits for block in drawn]) / 2.5e6, "expon").pvalue > 0.001
    )
