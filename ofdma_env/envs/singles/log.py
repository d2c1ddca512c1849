"""What Stable-Baselines3's `Monitor` keeps of each sub-env, under its names."""

import time

import numpy as np


class EpisodeLog:
    """The env itself adds each slot, so no wrapper can change a reward or hide a slot."""

    def __init__(self, count: int) -> None:
        self.total_steps, self._made_at_s = 0, time.monotonic()
        self._returns, self._start_slots = np.zeros(count), np.zeros(count, np.int64)
        self.episode_returns: list[list[float]] = [[] for _ in range(count)]
        self.episode_lengths: list[list[int]] = [[] for _ in range(count)]
        self.episode_times: list[list[float]] = [[] for _ in range(count)]

    def add(self, rewards: np.ndarray) -> None:
        self._returns = self._returns + rewards  # not in place: Ray and joblib hand over read-only arrays
        self.total_steps += 1

    def restart(self, mask: np.ndarray) -> None:
        self._returns = np.where(mask, 0, self._returns)
        self._start_slots = np.where(mask, self.total_steps, self._start_slots)

    def end(self, index: int) -> dict[str, float]:
        """Note that a sub-env's episode is over, and return its `info["episode"]`."""
        reward, slots = self._returns.item(index), self.total_steps - self._start_slots.item(index)
        elapsed_s = time.monotonic() - self._made_at_s
        self.episode_returns[index].append(reward)
        self.episode_lengths[index].append(slots)
        self.episode_times[index].append(elapsed_s)
        return {"r": round(reward, 6), "l": slots, "t": round(elapsed_s, 6)}
