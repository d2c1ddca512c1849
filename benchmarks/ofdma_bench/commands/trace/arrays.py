"""What each axis of an array is."""

import numpy as np

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_env.traces.patterns import is_too_short_for_time
from ofdma_env.traces.survey import SurveyedColumn

_LEAST_LONG = 8  # most axes of antennas are shorter
_BATCHED_AXES = 5  # an array of so many is a simulator's: a batch first, and a grid of time and subbands last
_SMOOTH = 0.5  # the correlation between neighbours
_ALONG, _ACROSS = 64, 4  # the values that are looked at, along an axis and across each other one


def choose_axes(reading: Reading, array: SurveyedColumn) -> None:
    values = array.values
    if values is None or values.ndim < 2 or not values.size or values.dtype.kind not in "fiuc":
        return reading.choose(Option({"axes": "time"}))
    shape, smooth = values.shape, [axis for axis in range(values.ndim) if _is_smooth(values, axis)]

    def flaws(names: list[str]) -> tuple[bool, int]:
        """Too few samples of time; and smooth axes that are averaged away, as time and subbands are not."""
        samples = shape[names.index("time")]
        is_short = samples < min(_LEAST_LONG, max(shape))
        if len(shape) < _BATCHED_AXES:
            is_short = is_too_short_for_time(samples, max(shape))
        return is_short, sum(names[axis] == "_" for axis in smooth)

    ranked = sorted(_layouts(shape), key=flaws)
    plausible = [names for names in ranked if shape[names.index("time")] > 1] or ranked
    reading.choose(*(Option({"axes": ",".join(names)}, _sizes(names, shape)) for names in plausible))


def _layouts(shape: tuple[int, ...]) -> list[list[str]]:
    """The usual orders first."""
    if len(shape) == 2:
        return [["time", "subband"], ["subband", "time"], ["time", "user"], ["user", "time"]]
    last = len(shape) - 1
    grids = [(0, last), (last - 1, last), (last, last - 1)]  # the axes of time and of subbands
    has_batch = len(shape) >= _BATCHED_AXES or (len(shape) > 3 and shape[0] == 1)
    first: list[list[str]] = []
    later: list[list[str]] = []
    for time, subband in [grids[1], grids[0], grids[2]] if has_batch else grids:
        rest = [axis for axis in range(len(shape)) if axis not in (time, subband)]
        usual = 1 if has_batch else rest[0]
        for user in rest:
            names = [
                {time: "time", subband: "subband", user: "user"}.get(axis, "_") for axis in range(len(shape))
            ]
            if user == usual or shape[user] > 1:
                (first if user == usual else later).append(names)
    return first + later


def _is_smooth(values: np.ndarray, axis: int) -> bool:
    corner = np.moveaxis(values, axis, 0)[(slice(_ALONG), *[slice(_ACROSS)] * (values.ndim - 1))]
    corner = np.nan_to_num(corner.astype(complex), posinf=0, neginf=0)
    corner -= corner.mean(axis=0)
    return (
        len(corner) >= _LEAST_LONG
        and abs(np.vdot(corner[1:], corner[:-1])) > _SMOOTH * np.vdot(corner, corner).real
    )


def _sizes(names: list[str], shape: tuple[int, ...]) -> str:
    sizes = {"user": 1, "subband": 1} | dict(zip(names, shape, strict=True))
    return f"{sizes['time']:,} times × {sizes['user']:,} users × {sizes['subband']:,} subbands"
