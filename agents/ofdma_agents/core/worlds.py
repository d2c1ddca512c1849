"""The random worlds that a score, or a bound on it, is taken in."""

from typing import NamedTuple

import numpy as np

from ofdma_env import Scenario
from ofdma_env.engine import NEVER, Batch
from ofdma_env.jit.streams import child_keys, key_from_seed


class Worlds(NamedTuple):
    """Each starts with empty queues, runs its warm-up, and then counts for `slots` slots."""

    seed: int
    count: int  # type: ignore[assignment]
    warmup_slots: int
    slots: int

    @property
    def keys(self) -> np.ndarray:
        return keys_of(self.seed, self.count)


def start_batch(scenario: Scenario, seed: int, count: int, tally_from_slot: int = NEVER) -> Batch:
    batch = Batch(scenario, count, tally_from_slot)
    batch.keys[:] = keys_of(seed, count)
    batch.reset()
    return batch


def keys_of(seed: int, count: int) -> np.ndarray:
    return child_keys(np.array([key_from_seed(seed)]), count)[0]
