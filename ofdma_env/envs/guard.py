"""What stands between an env's caller and its kernels, which trust the state that they are given."""

import threading
from typing import Any

from gymnasium.error import ResetNeeded


class Guard:
    """Hold `lock` for a whole call, and clear `is_whole` for as long as the state is being changed.

    An exception or an interrupt then leaves it cleared, wherever it strikes.
    """

    def __init__(self, was_reset: bool = False, is_whole: bool = False) -> None:
        self.lock = threading.RLock()
        self.was_reset, self.is_whole = was_reset, is_whole

    def check(self, call: str) -> None:
        if not self.was_reset:
            raise ResetNeeded(f"Call reset() before {call}.")
        if not self.is_whole:
            raise ResetNeeded(
                f"An error or an interrupt cut the last step() or reset() short. Call reset() before {call}."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Guard, (self.was_reset, self.is_whole)
