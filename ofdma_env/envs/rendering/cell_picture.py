"""A slot as text or as a picture. Matplotlib draws the axes once, and each frame is painted over them."""

import functools
from typing import Any, NamedTuple

import numpy as np

SIZE_INCHES, DPI = (8, 4.8), 80
_FADING_DB = (-20, 10)  # all but a hundredth of Rayleigh fading
POWER_SHARES = (0.03, 30)  # the actions span a twentieth to twenty
_HELD, _QUEUED, _FULL = (230, 97, 1), (44, 123, 182), (215, 25, 28)
_MARK_WIDTH, _BAR_WIDTH = 0.6, 0.8  # of a row or a column
_MOST_MARK_PIXELS = 20  # so that a mark leaves the gain beneath it in view
_LEAST_SPACED_PIXELS = 4  # a narrower row or column is filled
_MOST_WIDE_COLUMNS = 12  # of text


class Frame(NamedTuple):
    gain_db: np.ndarray  # (users, subbands)
    mean_gain_db: np.ndarray  # (users,)
    holder: np.ndarray  # (subbands,)
    power_shares: np.ndarray  # (subbands,) in shares of the budget
    queued: np.ndarray  # (users,)
    buffer: int


def as_text(frame: Frame) -> str:
    is_wide = len(frame.holder) <= _MOST_WIDE_COLUMNS
    gain_format, share_format = ("7.1f", "7.2f") if is_wide else ("3.0f", "3.1f")
    lines = ["gain in dB on each subband (* holds it), and packets queued"]
    for user, (gains_db, queued) in enumerate(zip(frame.gain_db, frame.queued, strict=True)):
        marks = np.where(frame.holder == user, "*", " ")
        row = "".join(f"{gain:{gain_format}}{mark}" for gain, mark in zip(gains_db, marks, strict=True))
        bar = "#" * round(10 * queued / frame.buffer)
        lines.append(f"user {user:<4}{row} |{bar:<10}| {queued}/{frame.buffer}")
    shares = (
        format(share, share_format if is_wide or share < 9.95 else "3.0f") for share in frame.power_shares
    )
    lines.append(f"power    {' '.join(shares)}  x share of budget")
    return "\n".join(lines) + "\n"


def as_pixels(frame: Frame) -> np.ndarray:
    users, subbands = frame.gain_db.shape
    background, boxes = _axes(users, subbands, frame.buffer)
    pixels = background.copy()
    gains, queues, power = (pixels[box] for box in boxes)

    (user, row_offset), (subband, column_offset) = split(len(gains), users), split(gains.shape[1], subbands)
    fading = np.interp(frame.gain_db - frame.mean_gain_db[:, None], _FADING_DB, (0, 255)).astype(np.uint8)
    gains[:] = fading[user][:, subband, None]
    mark_width = min(_MARK_WIDTH, _MOST_MARK_PIXELS * subbands / gains.shape[1])
    is_mark_row = row_offset < min(_BAR_WIDTH, _MOST_MARK_PIXELS * users / len(gains))
    gains[(frame.holder[subband] == user[:, None]) & (column_offset < mark_width) & is_mark_row[:, None]] = (
        _HELD
    )

    fill = np.where(row_offset < _BAR_WIDTH, frame.queued[user] / frame.buffer, 0)[:, None]
    is_bar = np.arange(queues.shape[1]) < fill * queues.shape[1]
    queues[is_bar], queues[is_bar & (fill == 1)] = _QUEUED, _FULL

    logs = np.log(np.maximum(frame.power_shares, POWER_SHARES[0]))
    heights = np.interp(logs, np.log(POWER_SHARES), (1, len(power))) * (frame.power_shares > 0)
    power[(np.arange(len(power))[::-1, None] < heights[subband]) & (column_offset < _BAR_WIDTH)] = _HELD
    return pixels


def split(pixels: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The part that each pixel is in, and how far from that part's middle, from 0 to 1."""
    part, place = np.divmod((np.arange(pixels) + 0.5) * parts / pixels, 1)
    return part.astype(np.int64), np.abs(2 * place - 1) * (pixels >= _LEAST_SPACED_PIXELS * parts)


@functools.lru_cache(maxsize=16)
def _axes(users: int, subbands: int, buffer: int) -> tuple[np.ndarray, list[tuple[slice, slice]]]:
    """The empty picture, and the rows and columns inside its panels of gains, queues and powers."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(figure := Figure(SIZE_INCHES, DPI, facecolor="white"))
    figure.subplots_adjust(0.1, 0.11, 0.97, 0.93, wspace=0.06, hspace=0.08)
    gains, queues, power, scale = figure.subplots(2, 2, width_ratios=[3, 1], height_ratios=[3, 1]).flat
    rows, columns = (users - 0.5, -0.5), (-0.5, subbands - 0.5)
    gains.set(title="Fading, and who holds each subband", ylabel="user", xlim=columns, ylim=rows, xticks=[])
    queues.set(title="Packets queued", xlim=(0, buffer), ylim=rows, yticks=[])
    power.set(xlim=columns, yscale="log", ylim=POWER_SHARES, xlabel="subband", ylabel="power / share")
    power.set_yticks([0.1, 1, 10], ["0.1", "1", "10"])
    scale.axis("off")
    greys = ScalarMappable(Normalize(*_FADING_DB), "gray")
    figure.colorbar(
        greys, scale.inset_axes((0.05, 0.3, 0.9, 0.2)), orientation="horizontal", label="dB over user's mean"
    )
    for axis in (gains.yaxis, power.xaxis, queues.xaxis):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3].copy()
    return pixels, [inside(axes, len(pixels)) for axes in (gains, queues, power)]


def inside(axes: Any, height: int) -> tuple[slice, slice]:
    left, bottom, right, top = np.rint(axes.bbox.extents).astype(int).tolist()
    return slice(height - top + 1, height - bottom), slice(left + 1, right)
