"""Showing the last slot: its gains, who held each subband at what power, and the queues."""

import io
from typing import Any, cast

import numpy as np
from gymnasium import logger
from gymnasium.error import ResetNeeded

from ofdma_env.envs.rendering.cell_picture import DPI, SIZE_INCHES, Frame, as_pixels, as_text
from ofdma_env.envs.rendering.network_picture import NetworkFrame, map_as_pixels, map_as_text
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.batch import Batch
from ofdma_env.support.errors import unknown_name
from ofdma_env.support.notebooks import is_in_notebook

_MODES, _FRAMES_A_SECOND = ("human", "rgb_array", "ansi"), 10
_FAR_DB = 10  # the top of the scale


def render_metadata() -> dict[str, Any]:
    return {"render_modes": list(_MODES), "render_fps": _FRAMES_A_SECOND}


class Renderer:
    """Keeps only a reference to the last slot's gains until a frame is asked for."""

    def __init__(self, mode: str | None) -> None:
        self.mode: str | None = None
        self.csi: np.ndarray | None = None  # what the scheduler saw in the slot that the next frame shows
        self._window: Any = None
        self.set_mode(mode)

    def set_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in _MODES:
            raise unknown_name("render_mode", mode, _MODES)
        if mode != self.mode:
            self.close()
            self.mode, self.csi = mode, self.csi if self.mode else None  # none was being kept

    def after_reset(self, batch: Batch, cells: Any = slice(None)) -> None:
        """The other cells keep the frame of their last slot."""
        batch.allocation.user[cells], batch.allocation.power[cells] = IDLE, 0
        if self.mode is not None:
            self.csi = np.array(batch.csi if self.csi is None else self.csi)
            self.csi[cells] = batch.csi[cells]

    def render(self, batch: Batch, index: int, metadata: dict[str, Any]) -> str | np.ndarray | None:
        if self.mode is None:
            logger.warn("render() needs a render_mode, such as gym.make(..., render_mode='rgb_array').")
            return None
        if self.csi is None:
            raise ResetNeeded("The render_mode is new. Call step() or reset() before render().")
        frame = _frame(batch, index, self.csi[index]) if batch.count == batch.networks else _map(batch, index)
        if self.mode == "human":
            self._show(frame, 1 / metadata.get("render_fps", _FRAMES_A_SECOND))
            return None
        return _text(frame) if self.mode == "ansi" else _pixels(frame)

    def close(self) -> None:
        if self._window is not None and not is_in_notebook():
            from matplotlib import pyplot

            pyplot.close(self._window)
        self._window = None

    def _show(self, frame: Frame | NetworkFrame, duration_s: float) -> None:
        if is_in_notebook():
            self._show_in_notebook(frame)
            return
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure("ofdma-env", SIZE_INCHES, DPI)
        if self._window.canvas.required_interactive_framework is None:
            self.close()
            print(_text(frame))  # no display to open a window on
            return
        self._window.clear()
        self._window.figimage(_pixels(frame), origin="upper")
        pyplot.pause(duration_s)

    def _show_in_notebook(self, frame: Frame | NetworkFrame) -> None:
        """One picture for each notebook cell that is run, which later frames replace."""
        from IPython import get_ipython
        from IPython.display import Image, display
        from matplotlib.image import imsave

        imsave(content := io.BytesIO(), _pixels(frame), format="png")
        picture, execution = Image(content.getvalue()), cast(Any, get_ipython()).execution_count
        if self._window is not None and self._window[0] == execution:
            self._window[1].update(picture)
        else:
            self._window = execution, display(picture, display_id=True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}


def _frame(batch: Batch, cell: int, csi: np.ndarray) -> Frame:
    return Frame(
        10 * np.log10(csi),
        _mean_gains_db(batch, cell, csi),
        batch.allocation.user[cell],
        batch.allocation.power[cell] / batch.scenarios[cell].power_share,
        batch.queues.length.reshape(batch.count, -1)[cell],
        batch.scenario.buffer,
    )


def _map(batch: Batch, network: int) -> NetworkFrame:
    cells, (holder, power, *_) = batch.cells_of(np.array([network])), batch.allocation
    queued = batch.queues.length.reshape(batch.count, -1)[cells]
    scenario = batch.scenarios[network]
    return NetworkFrame(scenario, holder[cells], power[cells] / scenario.power_share, queued)


def _text(frame: Frame | NetworkFrame) -> str:
    return as_text(frame) if isinstance(frame, Frame) else map_as_text(frame)


def _pixels(frame: Frame | NetworkFrame) -> np.ndarray:
    return as_pixels(frame) if isinstance(frame, Frame) else map_as_pixels(frame)


def _mean_gains_db(batch: Batch, cell: int, csi: np.ndarray) -> np.ndarray:
    """The scenario's, unless a trace, a user's own model or shadowing puts these slots' far from them."""
    if batch.scenario.is_nr or batch.scenario.deployment:  # a report is capped, and a drop has its own means
        return 10 * np.log10(csi.mean(axis=1, dtype=np.float64))
    stated_db = 10 * np.log10(batch.scenarios[cell].mean_gains)
    found_db = 10 * np.log10(batch.block.csi[:, cell].mean(axis=(0, 2), dtype=np.float64))
    return np.where(np.abs(found_db - stated_db) > _FAR_DB, found_db, stated_db)
