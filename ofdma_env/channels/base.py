"""What a channel is, and how one object per cell serves a batch of cells."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from ofdma_env.errors import UsageError
from ofdma_env.settings import Settings

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


class GainSource(Protocol):
    """Fading for a batch of cells. A cell's gains depend on its key alone, however the draws are cut."""

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None: ...

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        """The next float32 gains, shape (slots, len(cells), users, subbands)."""


class Channel(Settings):
    """A built-in channel. Like a user's own, it defines `reset(scenario, rng)` and `draw(slots)`."""

    kind: ClassVar[str] = "channel setting"

    def check(self, scenario: Scenario) -> None:
        """Raise a UsageError if this channel cannot serve the scenario."""

    def state_bytes(self, scenario: Scenario) -> int:
        """The memory that each cell holds between draws."""
        return 4 * chunk_slots(scenario) * scenario.users * scenario.subbands

    def source(self, scenario: Scenario, cells: int) -> GainSource:
        return PerCellGains(self, scenario, cells)


def gain_source(model: Any, scenario: Scenario, cells: int) -> GainSource:
    return (
        model.source(scenario, cells) if isinstance(model, Channel) else PerCellGains(model, scenario, cells)
    )


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussians of unit power."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def chunk_slots(scenario: Scenario) -> int:
    return max(1, min(1024, 2**17 // (scenario.users * scenario.subbands)))


class PerCellGains:
    """Runs a copy of `model` per cell. It always asks for the same number of slots, so that a
    model's random draws do not depend on the size of the batch."""

    def __init__(self, model: Any, scenario: Scenario, cells: int) -> None:
        self._scenario = scenario
        self._models = [copy.deepcopy(model) for _ in range(cells)]
        self._nothing = np.empty((0, scenario.users, scenario.subbands), np.float32)
        self._unused = [self._nothing] * cells

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        for cell, key in zip(cells, keys, strict=True):
            self._models[cell].reset(self._scenario, np.random.default_rng(key))
            self._unused[cell] = self._nothing

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gains = np.empty((slots, len(cells), *self._nothing.shape[1:]), np.float32)
        for column, cell in enumerate(cells):
            filled = 0
            while filled < slots:
                ready = self._unused[cell] if len(self._unused[cell]) else self._next_chunk(cell)
                count = min(len(ready), slots - filled)
                gains[filled : filled + count, column], self._unused[cell] = ready[:count], ready[count:]
                filled += count
        return gains

    def _next_chunk(self, cell: int) -> np.ndarray:
        model, shape = self._models[cell], (chunk_slots(self._scenario), *self._nothing.shape[1:])
        chunk = np.asarray(model.draw(shape[0]))
        origin = f"channel: {type(model).__name__}.draw"
        if chunk.shape != shape:
            raise UsageError(f"{origin} must return (slots, users, subbands) = {shape}, not {chunk.shape}.")
        if chunk.dtype.kind not in "fiu" or not 0 <= chunk.min() <= chunk.max() <= 1e30:
            raise UsageError(f"{origin} must return real, finite power gains |H|² of at least 0.")
        return chunk.astype(np.float32)
