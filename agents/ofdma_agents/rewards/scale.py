"""Each user's rewards in a unit of its own, so that a cheap queue learns as fast as a dear one."""

import math

import numpy as np

_MEMORY_SLOTS = 100_000
_TYPICAL_REWARD, _MOST_REWARD = 0.2, 20.0


class RewardScale:
    """It also takes off each user's mean, which a discount near 1 would leave a critic to add up."""

    def __init__(self, users: int) -> None:
        # Over the recent past: the slots and their rewards; those with packets, and the rewards' sizes.
        self.sums = np.zeros((4, users))

    def apply(self, rewards_s: np.ndarray, is_busy: np.ndarray) -> np.ndarray:
        """All three have the shape (cells, users)."""
        self.sums *= math.exp(-len(rewards_s) / _MEMORY_SLOTS)
        self.sums += np.sum([np.ones_like(rewards_s), rewards_s, is_busy, np.abs(rewards_s)], axis=1)
        slots, total_s, busy_slots, size_s = self.sums
        units_s = np.where(size_s > 0, size_s, 1) / np.maximum(busy_slots, 1) / _TYPICAL_REWARD
        return np.clip((rewards_s - total_s / slots) / units_s, -_MOST_REWARD, _MOST_REWARD).astype(
            np.float32
        )
