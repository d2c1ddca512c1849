"""What a channel is, and how one object per cell serves a batch of cells."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from ofdma_env.phy.links import MAX_GAIN
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Settings

ONE_CELL = np.zeros(1, np.int64)
_MOST_CHUNK_SLOTS = 1024  # enough to hide the cost of a Python call
_MOST_CHUNK_GAINS = 2**17  # half a megabyte for each cell


class Grid(Protocol):
    """All that a built-in channel knows of a scenario: whose gains to draw, how wide and how often."""

    users: int
    subbands: int
    bandwidth_hz: float
    slot_s: float
    channel: Any
    link: Any  # whose table a trace of CQIs refers to


class GainSource(Protocol):
    """Fading for a batch of cells. A cell's gains depend on its key alone, however the draws are cut."""

    def tune(self, cells: np.ndarray, rows: Any) -> None:
        """From their next restart, these cells have the numbers of their `ScenarioRows`."""

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None: ...

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        """The next float32 gains, shape (slots, len(cells), users, subbands)."""


class Channel(Settings):
    """A built-in channel. Like a user's own, it defines `reset(scenario, rng)` and `draw(slots)`."""

    kind: ClassVar[str] = "channel setting"

    def check(self, grid: Grid) -> None:
        """Raise a UsageError if this channel cannot serve the scenario."""

    def state_bytes(self, grid: Grid) -> int:
        """The memory that each cell holds between draws."""
        return chunk_bytes(grid)

    def source(self, grid: Grid, cells: int) -> GainSource:
        return PerCellGains(self.for_grid(grid), grid, cells)

    def for_grid(self, grid: Grid) -> Any:
        """What draws a cell's gains, if each cell draws its own."""
        return self


def gain_source(model: Any, grid: Grid, cells: int) -> GainSource:
    return model.source(grid, cells) if isinstance(model, Channel) else PerCellGains(model, grid, cells)


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussians of unit power."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def chunk_slots(grid: Grid) -> int:
    """How many slots a model draws at a time. Its random numbers depend on this, so it must not change."""
    return max(1, min(_MOST_CHUNK_SLOTS, _MOST_CHUNK_GAINS // (grid.users * grid.subbands)))


def chunk_bytes(grid: Grid) -> int:
    return np.float32().nbytes * chunk_slots(grid) * grid.users * grid.subbands


def _channel_of(grid: Grid) -> Any:
    return grid.channel.for_grid(grid) if isinstance(grid.channel, Channel) else grid.channel


class PerCellGains:
    """Runs a copy of `model` per cell. It always asks for the same number of slots, so that a
    model's random draws do not depend on the size of the batch."""

    def __init__(
        self, model: Any, grid: Grid, cells: int, model_of: Callable[[Any], Any] = _channel_of
    ) -> None:
        self._grids, self._model_of = [grid] * cells, model_of
        self._models = [copy.deepcopy(model) for _ in range(cells)]
        self._nothing = np.empty((0, grid.users, grid.subbands), np.float32)
        self._unused = [self._nothing] * cells

    def tune(self, cells: np.ndarray, rows: Any) -> None:
        for cell, grid in rows.each(cells):
            self._grids[cell], self._models[cell] = grid, copy.deepcopy(self._model_of(grid))

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        for cell, key in zip(cells, keys, strict=True):
            self._models[cell].reset(self._grids[cell], np.random.default_rng(key))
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
        model, shape = self._models[cell], (chunk_slots(self._grids[cell]), *self._nothing.shape[1:])
        drawn = model.draw(shape[0])
        chunk = np.asarray(drawn)
        origin = f"channel: {type(model).__name__}.draw"
        if chunk.shape != shape:
            raise UsageError(f"{origin} must return (slots, users, subbands) = {shape}, not {chunk.shape}.")
        is_masked = np.any(getattr(drawn, "mask", False))
        if is_masked or chunk.dtype.kind not in "fiu" or not 0 <= chunk.min() <= chunk.max() <= MAX_GAIN:
            raise UsageError(f"{origin} must return real, finite power gains |H|² of at least 0.")
        return chunk.astype(np.float32)
