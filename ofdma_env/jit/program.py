"""Kernels that run one after another, slot after slot, without returning to Python.

Each is called by its address. So it is compiled once, whatever it is combined with.
"""

import ctypes
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import IS_INTERPRETED, Kernel, checked, kernel
from ofdma_env.jit.primitives import call_entry
from ofdma_env.jit.tables import Table, packed

_SLOT, _AHEAD = 3, 4  # in a call's words, after the addresses of its kernel and of its two tables


class Step(NamedTuple):
    kernel: Kernel  # of (own, state, slot); it ends the run by returning True
    own: Any  # a Table, or None


class Program:
    """A step may be anything with the attributes of a `Step`.

    Those of `then`, and those with a true `is_ahead`, are given the next slot.
    """

    def __init__(self, steps: Sequence[Any], state: Table, then: Sequence[Any] = ()) -> None:
        self._steps = [(step.kernel, step.own, int(getattr(step, "is_ahead", 0))) for step in steps]
        self._steps += [(step.kernel, step.own, 1) for step in then]
        self._state = state
        self._entry: Any = None

    def run(self, first_slot: int, slots: int = 1) -> bool:
        """Whether it ran to the end."""
        if self._entry is None:
            if IS_INTERPRETED:
                span = range(first_slot, first_slot + slots)
                return not any(
                    step(own, self._state, t + ahead) for t in span for step, own, ahead in self._steps
                )
            self._link()
        words = self._words
        words[0], words[1] = first_slot, slots
        result = self._entry(self._pointer)
        return result == 0 or not checked(result)

    def _link(self) -> None:
        self._calls = np.array([self._call(*step) for step in self._steps], np.int64).reshape(-1, _AHEAD + 1)
        layout, words = packed((0, 0, self._calls))
        self._buffer = ctypes.create_string_buffer(words, len(words))
        self._words, self._pointer = memoryview(self._buffer).cast("B").cast("q"), ctypes.byref(self._buffer)
        self._entry = _run.entry(layout)

    def _call(self, step: Kernel, own: Table | None, ahead: int) -> list[int]:
        layout, words = packed((own or 0, self._state, 0))
        return [
            ctypes.cast(step.entry(layout), ctypes.c_void_p).value or 0,
            *memoryview(words).cast("q"),
            ahead,
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {"_steps": self._steps, "_state": self._state, "_entry": None}


@kernel
def _run(first_slot: int, slots: int, calls: np.ndarray) -> int:
    for slot in range(first_slot, first_slot + slots):
        for step in range(len(calls)):
            calls[step, _SLOT] = slot + calls[step, _AHEAD]
            result = call_entry(calls[step])
            if result:
                return result
    return 0
