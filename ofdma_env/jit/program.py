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

_SLOT = 3  # in a call's words, after the addresses of its kernel and of its two tables


class Step(NamedTuple):
    kernel: Kernel  # of (own, state, slot); it ends the run by returning True
    own: Any  # a Table, or None


class Program:
    """A step may be anything with the attributes of a `Step`."""

    def __init__(self, steps: Sequence[Any], state: Table) -> None:
        self._steps, self._state = steps, state
        self._entry: Any = None

    def run(self, first_slot: int, slots: int = 1) -> bool:
        """Whether it ran to the end."""
        if self._entry is None:
            if IS_INTERPRETED:
                span = range(first_slot, first_slot + slots)
                return not any(step.kernel(step.own, self._state, t) for t in span for step in self._steps)
            self._link()
        words = self._words
        words[0], words[1] = first_slot, slots
        result = self._entry(self._pointer)
        return result == 0 or not checked(result)

    def _link(self) -> None:
        self._lent = [(step.kernel, step.own) for step in self._steps]
        self._calls = np.array([self._call(*pair) for pair in self._lent], np.int64).reshape(-1, _SLOT + 1)
        layout, words = packed((0, 0, self._calls))
        self._buffer = ctypes.create_string_buffer(words, len(words))
        self._words, self._pointer = memoryview(self._buffer).cast("B").cast("q"), ctypes.byref(self._buffer)
        self._entry = _run.entry(layout)

    def _call(self, step: Kernel, own: Table | None) -> list[int]:
        layout, words = packed((own or 0, self._state, 0))
        return [ctypes.cast(step.entry(layout), ctypes.c_void_p).value or 0, *memoryview(words).cast("q")]

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self._steps, self._state)


@kernel
def _run(first_slot: int, slots: int, calls: np.ndarray) -> int:
    for slot in range(first_slot, first_slot + slots):
        for step in range(len(calls)):
            calls[step, _SLOT] = slot
            result = call_entry(calls[step])
            if result:
                return result
    return 0
