"""Measured channel values: checking them, filling gaps, and averaging them into subband gains."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.arrays import check_loadable
from ofdma_env.traces.columns import without
from ofdma_env.traces.contents import Content
from ofdma_env.traces.notices import NoReading

_PIECE_VALUES = 2**21  # 16 MB of float64 at a time
_HIGHEST = {"db": 200.0, "linear": 1e20, "amplitude": 1e10}  # one bound in three units, past any real reading


class Series(NamedTuple):
    """Samples that were taken together, as in the file. Once checked, they have no NaN."""

    values: Any  # (samples, users, columns, values to average): an array, or a `LargeArray`
    times_s: np.ndarray | None = None  # when each begins, unless they are evenly spaced
    lines: np.ndarray | None = None  # of each in its table, kept until the values are checked


@dataclass(frozen=True, eq=False)
class Measurements(Content):
    series: list[Series]  # one, or one for each id
    units: str
    mean_gain: float
    duration_s: float  # of the stamps, if there are any

    @property
    def users(self) -> int:
        return len(self.series) * self.series[0].values.shape[1]

    @property
    def columns(self) -> int:
        return self.series[0].values.shape[2]

    def wideband_gains(self, series: Series) -> np.ndarray:
        """Shape (samples, users)."""
        return np.concatenate(
            [power_gains(piece, self.units, 1)[..., 0] for _, piece in pieces(series.values)]
        )


def power_gains(values: np.ndarray, units: str, subbands: int) -> np.ndarray:
    """Shape (samples, users, subbands): the mean linear gain of each run of neighbouring columns.

    Null values are left out of the mean.
    """
    is_null = values == -np.inf
    values = np.where(is_null, 0, values).astype(np.result_type(values.dtype, float))
    is_amplitude = units == "amplitude" or np.iscomplexobj(values)
    gains = np.abs(values) ** 2 if is_amplitude else 10 ** (values / 10) if units == "db" else values
    starts = np.arange(subbands) * values.shape[2] // subbands
    counts = np.add.reduceat((~is_null).sum(axis=3), starts, axis=2)
    return np.add.reduceat((gains * ~is_null).sum(axis=3), starts, axis=2) / np.maximum(counts, 1)


def pieces(values: Any) -> Iterator[tuple[int, np.ndarray]]:
    """So that a large file stays on disk."""
    step = max(1, _PIECE_VALUES // math.prod(values.shape[1:]))
    return ((start, values[start : start + step]) for start in range(0, len(values), step))


def checked_values(series: Series, units: str, missing: tuple[float | str, ...]) -> tuple[Any, int, int]:
    """The values with their gaps filled, and how many were missing and null."""
    values = series.values
    if values.dtype.kind == "c" and units not in ("linear", "amplitude"):
        raise UsageError("complex values are the channel H itself. Set units to 'linear'.")
    gaps = nulls = 0
    for start, piece in pieces(values):
        piece = without(piece, missing)
        gaps, nulls = gaps + int(np.isnan(piece).sum()), nulls + int((piece == -np.inf).sum())
        _refuse_impossible(piece, units, start, series.lines)
    if gaps:
        check_loadable(values.nbytes)
        values = _hold_previous(without(values[:], missing))
    return values, gaps, nulls


def mean_gain(series: list[Series], units: str) -> float:
    """Over all samples and users."""
    total = sum(power_gains(piece, units, 1).sum() for one in series for _, piece in pieces(one.values))
    if total == 0:
        raise UsageError("it has no gain above 0.")
    return float(total / sum(math.prod(one.values.shape[:2]) for one in series))


def _refuse_impossible(piece: np.ndarray, units: str, start: int, lines: np.ndarray | None) -> None:
    is_complex = np.iscomplexobj(piece)
    sizes = np.abs(piece) if is_complex else piece
    highest = np.float64(_HIGHEST["amplitude" if is_complex else units])
    is_bad = ((sizes > highest) | ((units != "db") & (sizes < 0))) & (piece != -np.inf)
    if is_bad.any():
        index = tuple(np.argwhere(is_bad)[0])
        place = f"sample {start + index[0]}" if lines is None else f"line {lines[start + index[0]]}"
        is_mark = is_bad.mean() < 1 / 2 and (piece[is_bad] == np.round(piece[index].real)).all()
        raise NoReading(
            f"{place}: {piece[index]:g} is not a possible gain with units={units!r}. "
            "Check units and columns, or list it in missing.",
            float(piece[index].real) if is_mark else None,
        )


def _hold_previous(values: np.ndarray) -> np.ndarray:
    """Each NaN takes the last value above it, or the first below it at the top of the file."""
    filled = np.array(values, order="C")
    for index, column in enumerate(filled.reshape(len(filled), -1).T):
        is_present = ~np.isnan(column)
        if not is_present.any():
            place = index // filled.shape[3] % filled.shape[2]
            raise UsageError(f"column {place} of those picked has no value. Leave it out of columns.")
        column[:] = column[is_present][np.maximum(is_present.cumsum() - 1, 0)]
    return filled
