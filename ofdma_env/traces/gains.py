"""Measured channel values: checking them, filling gaps, and averaging them into subband gains."""

from typing import NamedTuple

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.arrays import check_loadable

_PIECE_VALUES = 2**21  # 16 MB of float64 at a time
# One bound in three units, far past any real reading.
_HIGHEST = {"db": 200.0, "linear": 1e20, "amplitude": 1e10}


class Measurements(NamedTuple):
    values: np.ndarray  # (samples, users, columns) as in the file, perhaps memory-mapped, without NaN
    mean_gain: float


def power_gains(values: np.ndarray, units: str, subbands: int) -> np.ndarray:
    """Mean linear gain of each run of neighbouring columns. Null columns are left out of the mean."""
    is_null = values == -np.inf
    values = np.where(is_null, 0, values).astype(np.result_type(values.dtype, float))
    is_amplitude = units == "amplitude" or np.iscomplexobj(values)
    gains = np.abs(values) ** 2 if is_amplitude else 10 ** (values / 10) if units == "db" else values
    starts = np.arange(subbands) * values.shape[-1] // subbands
    counts = np.add.reduceat(~is_null, starts, axis=-1, dtype=np.int64)
    return np.add.reduceat(gains * ~is_null, starts, axis=-1) / np.maximum(counts, 1)


def check_measurements(values: np.ndarray, units: str, lines: np.ndarray | None) -> tuple[Measurements, str]:
    """Passes over the values in pieces, so a memory-mapped file stays on disk. Also returns a notice."""
    if np.iscomplexobj(values) and units == "db":
        raise UsageError("complex values are the channel H itself. Set units to 'linear'.")
    if len(values) < 2:
        raise UsageError("a trace needs at least two samples. Time must run down the rows.")
    step = max(1, _PIECE_VALUES // values[0].size)
    starts, missing, nulls = range(0, len(values), step), 0, 0
    for start in starts:
        piece = values[start : start + step]
        missing, nulls = missing + np.isnan(piece).sum(), nulls + (piece == -np.inf).sum()
        _refuse_impossible(piece, units, start, lines)
    if missing:
        check_loadable(values.nbytes)
        values = _hold_previous(values)
    total = sum(power_gains(values[start : start + step], units, 1).sum() for start in starts)
    if total == 0:
        raise UsageError("it has no gain above 0.")
    notice = (
        f"{missing:,} missing values repeat the one before them, and "
        f"{nulls:,} null values (-inf) are left out of their subband's mean."
    )
    return Measurements(values, float(total / values[..., 0].size)), notice if missing or nulls else ""


def _refuse_impossible(piece: np.ndarray, units: str, start: int, lines: np.ndarray | None) -> None:
    is_complex = np.iscomplexobj(piece)
    sizes = np.abs(piece) if is_complex else piece
    is_bad = (sizes > np.float64(_HIGHEST["amplitude" if is_complex else units])) | (
        (units != "db") & (sizes < 0)
    )
    is_bad &= piece != -np.inf
    if is_bad.any():
        index = tuple(np.argwhere(is_bad)[0])
        place = f"sample {start + index[0]}" if lines is None else f"line {lines[start + index[0]]}"
        raise UsageError(
            f"{place}: {piece[index]:g} is not a possible gain with units={units!r}. Check units and columns."
        )


def _hold_previous(values: np.ndarray) -> np.ndarray:
    """Each NaN takes the last value above it, or the first below it at the top of the file."""
    filled = np.array(values, order="C")
    for index, column in enumerate(filled.reshape(len(filled), -1).T):
        present = np.flatnonzero(~np.isnan(column))
        if not present.size:
            raise UsageError(
                f"column {index % filled.shape[-1]} of those picked has no value. Leave it out of columns."
            )
        column[:] = column[
            present[np.maximum(np.searchsorted(present, np.arange(len(column)), "right") - 1, 0)]
        ]
    return filled
