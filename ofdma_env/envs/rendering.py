"""Pictures and text of the last slot: its gains, who held each subband at what power, and the queues."""

import io
import sys
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import logger
from gymnasium.error import ResetNeeded

from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.batch import Batch
from ofdma_env.support.errors import unknown_name

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 10}
_SIZE_INCHES, _DPI = (8, 4.8), 80


class _Frame(NamedTuple):
    gain_db: np.ndarray  # (users, subbands)
    holder: np.ndarray  # (subbands,)
    power_shares: np.ndarray  # (subbands,) in shares of the budget
    queued: np.ndarray  # (users,)
    buffer: int


class Renderer:
    """Keeps only a reference to the last slot's gains until a frame is asked for."""

    def __init__(self, mode: str | None) -> None:
        self._mode: str | None = None
        self._csi: np.ndarray | None = None
        self._window: Any = None
        self.set_mode(mode)

    def set_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise unknown_name("render_mode", mode, RENDER_METADATA["render_modes"])
        if mode != self._mode:
            self.close()
            self._mode, self._csi = mode, self._csi if self._mode else None  # none was being kept

    def after_reset(self, batch: Batch, cells: Any = slice(None)) -> None:
        """The other cells keep the frame of their last slot."""
        batch.allocation.user[cells], batch.allocation.power[cells] = IDLE, 0
        if self._mode is not None:
            self._csi = np.array(batch.csi if self._csi is None else self._csi)
            self._csi[cells] = batch.csi[cells]

    def keep(self, csi: np.ndarray) -> None:
        """The gains that the scheduler saw in the slot that the next frame shows."""
        self._csi = csi

    def render(self, batch: Batch, cell: int) -> str | np.ndarray | None:
        if self._mode is None:
            logger.warn("render() needs a render_mode, such as gym.make(..., render_mode='rgb_array').")
            return None
        if self._csi is None:
            raise ResetNeeded("The render_mode is new. Call step() or reset() before render().")
        frame = _Frame(
            10 * np.log10(self._csi[cell]),
            batch.allocation.user[cell],
            batch.allocation.power[cell] / batch.scenario.power_share,
            batch.queues.length.reshape(batch.count, -1)[cell],
            batch.scenario.buffer,
        )
        if self._mode == "human":
            self._show(frame)
            return None
        return _as_text(frame) if self._mode == "ansi" else _as_pixels(frame)

    def close(self) -> None:
        if self._window is not None and not _is_in_notebook():
            from matplotlib import pyplot

            pyplot.close(self._window)
        self._window = None

    def _show(self, frame: _Frame) -> None:
        if _is_in_notebook():
            self._show_in_notebook(frame)
            return
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure("ofdma-env", _SIZE_INCHES, _DPI)
        if self._window.canvas.required_interactive_framework is None:
            self.close()
            print(_as_text(frame))  # no display to open a window on
            return
        self._window.clear()
        _draw(frame, self._window)
        pyplot.pause(1 / RENDER_METADATA["render_fps"])

    def _show_in_notebook(self, frame: _Frame) -> None:
        """One picture for each notebook cell that is run, which later frames replace."""
        from IPython import get_ipython
        from IPython.display import Image, display
        from matplotlib.image import imsave

        imsave(content := io.BytesIO(), _as_pixels(frame), format="png")
        picture, execution = Image(content.getvalue()), cast(Any, get_ipython()).execution_count
        if self._window is not None and self._window[0] == execution:
            self._window[1].update(picture)
        else:
            self._window = execution, display(picture, display_id=True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}


def _is_in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _as_text(frame: _Frame) -> str:
    lines = ["gain in dB on each subband (* holds it), and packets queued"]
    for user, (gains_db, queued) in enumerate(zip(frame.gain_db, frame.queued, strict=True)):
        marks = np.where(frame.holder == user, "*", " ")
        row = "".join(f"{gain:7.1f}{mark}" for gain, mark in zip(gains_db, marks, strict=True))
        bar = "#" * round(10 * queued / frame.buffer)
        lines.append(f"user {user:<4}{row} |{bar:<10}| {queued}/{frame.buffer}")
    lines.append(
        "power    " + "".join(f"{share:7.2f} " for share in frame.power_shares) + " x share of budget"
    )
    return "\n".join(lines) + "\n"


def _as_pixels(frame: _Frame) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(_SIZE_INCHES, _DPI))
    _draw(frame, canvas.figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw(frame: _Frame, figure: Any) -> None:
    users, subbands = frame.gain_db.shape
    gains, queues, power, scale = figure.subplots(2, 2, width_ratios=[3, 1], height_ratios=[2, 1]).flat
    image = gains.imshow(frame.gain_db, aspect="auto", cmap="Greys_r", vmin=-20, vmax=10)
    held = np.flatnonzero(frame.holder != IDLE)
    colours = [f"C{user % 10}" for user in frame.holder[held]]
    gains.scatter(
        held, frame.holder[held], c=colours, s=min(300, 2000 / max(users, subbands)), edgecolors="w"
    )
    gains.set(title="Gains, and who holds each subband", ylabel="user", xticks=[])
    power.bar(held, frame.power_shares[held], color=colours)
    top = max(3, 1.1 * frame.power_shares.max())
    power.set(xlim=(-0.5, subbands - 0.5), ylim=(0, top), xlabel="subband", ylabel="power / share")
    queues.barh(range(users), frame.queued, color=[f"C{user % 10}" for user in range(users)])
    queues.set(title="Packets queued", xlim=(0, frame.buffer), ylim=(users - 0.5, -0.5), yticks=[])
    scale.axis("off")
    figure.colorbar(image, ax=scale, orientation="horizontal", fraction=0.9, aspect=8, label="gain (dB)")
    for axis in (gains.yaxis, power.xaxis, queues.xaxis):
        axis.get_major_locator().set_params(integer=True)
