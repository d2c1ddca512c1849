"""The time limits of a vector env's episodes, kept so that a step in which none ends costs no array work."""

import numpy as np

from ofdma_env.simulator.tally import NEVER


class TimeLimits:
    def __init__(self, count: int, episode_slots: int) -> None:
        self.waiting: np.ndarray | None = None  # the sub-envs that await a reset, if any do
        self._episode_slots, self._slot, self._first_end_slot = episode_slots, 0, 0
        self._start_slots = np.zeros(count, np.int64)

    @property
    def episode_slots(self) -> int | None:
        return None if self._episode_slots == NEVER else self._episode_slots

    def lift(self) -> None:
        self._episode_slots = self._first_end_slot = NEVER

    def restart(self, mask: np.ndarray) -> None:
        # Not in place: Ray and joblib hand over read-only arrays.
        self._start_slots = np.where(mask, self._slot, self._start_slots)
        self._first_end_slot = int(self._start_slots.min()) + self._episode_slots
        self.waiting = None
        self.note_ends()

    def tick(self) -> None:
        self._slot += 1

    def note_ends(self) -> np.ndarray | None:
        """Bring `waiting` up to date, and return it."""
        if self._slot >= self._first_end_slot:
            self.waiting = self._slot - self._start_slots >= self._episode_slots
        return self.waiting
