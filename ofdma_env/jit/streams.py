"""Counter-based random streams (SplitMix64): draw i of a stream depends only on its key and on i."""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import log
from ofdma_env.support.errors import whole_number

STRIDE = u64(0x9E3779B97F4A7C15)  # this and the constants of `scramble` are SplitMix64's own


@inline
def scramble(counter: Any) -> Any:
    word = (counter ^ (counter >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@inline
def exponential32(rank: Any) -> Any:
    """A unit exponential from a uniform 31-bit integer: between 2e-10 and 22, and never 0."""
    above = (f32(rank) + f32(0.5)) * f32(2.0**-31)
    below = (f32(np.int32(0x7FFFFFFF - rank)) + f32(0.5)) * f32(2.0**-31)
    # Float32 is coarse near 1, so deep fades come from the series of −ln(1 − below).
    series = below * (f32(1) + f32(0.5) * below)
    logarithm = -log(above)
    return series if below < f32(2.0**-9) else logarithm


@inline
def exponential64(word: Any) -> float:
    return -math.log(_uniform64(word))


@inline
def _uniform64(word: Any) -> float:
    # From the top 52 bits, which a float64 holds exactly.
    return (np.int64(word >> u64(12)) + 0.5) * 2.0**-52


@inline
def next_uniform(counter: np.ndarray) -> float:
    """Strictly between 0 and 1, from the stream whose state is `counter[0]`."""
    counter[0] += STRIDE
    return _uniform64(scramble(counter[0]))


def child_keys(keys: np.ndarray, count: int, first: int = 0) -> np.ndarray:
    """`count` independent keys for each of `keys`, shape (len(keys), count), from its child `first` on."""
    return scramble(keys[:, None] + np.arange(first + 1, first + count + 1, dtype=u64) * STRIDE)


def key_from_seed(seed: int | None) -> np.uint64:
    entropy = None if seed is None else whole_number("seed", seed, least=0)
    return np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]
