"""Pictures and text of the last slot: its gains, who held each subband at what power, and the queues."""

from typing import Any, NamedTuple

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
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise unknown_name("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode = mode
        self._csi: np.ndarray | None = None
        self._window: Any = None

    def after_reset(self, batch: Batch) -> None:
        batch.allocation.user[:], batch.allocation.power[:] = IDLE, 0
        self._csi = batch.csi

    def before_advance(self, batch: Batch) -> None:
        self._csi = batch.csi

    def render(self, batch: Batch, cell: int) -> str | np.ndarray | None:
        if self._mode is None:
            logger.warn("render() needs a render_mode, such as gym.make(..., render_mode='rgb_array').")
            return None
        if self._csi is None:
            raise ResetNeeded("Call reset() before render().")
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
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show(self, frame: _Frame) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure("ofdma-env", _SIZE_INCHES, _DPI)
        if self._window.canvas.required_interactive_framework is None:
            print(_as_text(frame))  # no display to open a window on
            return
        self._window.clear()
        _draw(frame, self._window)
        pyplot.pause(1 / RENDER_METADATA["render_fps"])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}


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
