"""From a file of any kind to checked `Measurements`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.arrays import check_loadable
from ofdma_env.traces.axes import read_arranged
from ofdma_env.traces.channel_settings import ChannelSettings
from ofdma_env.traces.channel_tables import read_series
from ofdma_env.traces.clocks import usual_gap
from ofdma_env.traces.containers import ARRAY_KINDS, container_kind
from ofdma_env.traces.doubts import doubt_axes
from ofdma_env.traces.gains import Measurements, Series, checked_values, mean_gain, pieces
from ofdma_env.traces.notices import Doubt
from ofdma_env.traces.patterns import find_sentinel

_ABOVE_STEP = 1 + 1e-6  # so that a CQI's gain still reaches its step as a float32


def read_measurements(
    trace: ChannelSettings, user: int, cqi_snrs: tuple[float, ...], refresh: bool = False
) -> Measurements:
    """`cqi_snrs` are the least SNRs of the link's rate steps."""
    steps = cqi_snrs if trace.units == "cqi" else ()
    return trace.content(user, lambda path: _read(trace, path, steps), refresh, steps)


def _read(trace: ChannelSettings, path: Path, cqi_snrs: tuple[float, ...]) -> Measurements:
    kind = container_kind(path)
    names_columns = trace.columns or trace.where or (trace.user_column, trace.time_column) != (None, None)
    if kind in ARRAY_KINDS and not names_columns:
        raw = {"": Series(read_arranged(path, kind, trace.key, trace.axes))}
        notices = ["" if trace.axes else doubt_axes(raw[""].values.shape)]
    else:
        raw, notices = read_series(trace, path)
    if empty := [name for name, one in raw.items() if not len(one.values)]:
        raise UsageError(f"user {empty[0]} has no row with a time. Leave it out with where.")
    if sum(len(one.values) for one in raw.values()) < 2:
        raise UsageError("a trace needs at least two samples. Time must run down the rows, or set axes.")
    units, missing, nulls = "linear" if trace.units == "cqi" else trace.units, 0, 0
    series = []
    for one in raw.values():
        values, gaps, zeros = checked_values(one, units, trace.missing)
        series.append(Series(_from_cqi(values, cqi_snrs) if trace.units == "cqi" else values, one.times_s))
        missing, nulls = missing + gaps, nulls + zeros
    notices.append(f"{missing:,} missing values repeat the one before them." * bool(missing))
    notices.append(f"{nulls:,} null values (-inf) are left out of their subband's mean." * bool(nulls))
    every_piece = (piece for one in series for _, piece in pieces(one.values))
    if units == "db" and (mark := find_sentinel(every_piece)) is not None:
        advice = f"If it is no reading, set missing={(marks := [*trace.missing, mark])}"
        notices.append(Doubt(f"{mark} lies far from the rest", advice, ({"missing": marks},)))
    notices += trace.unused_settings(kind)
    return Measurements(
        list(raw), missing, notices, series, units, mean_gain(series, units), _duration_s(series)
    )


def _duration_s(series: list[Series]) -> float:
    """The last sample holds for the usual gap."""
    stamps = [one.times_s for one in series if one.times_s is not None]
    if not stamps:
        return 0.0
    gap_s = usual_gap(max(stamps, key=len)) or usual_gap(np.sort(np.concatenate(stamps)))
    if not gap_s:
        raise UsageError("a trace needs at least two different times.")
    return float(max(times_s[-1] for times_s in stamps) + gap_s)


def _from_cqi(values: Any, cqi_snrs: tuple[float, ...]) -> np.ndarray:
    """CQI 0 means out of range, and gets no gain. A mean of several reports lies between two steps."""
    check_loadable(np.float64().nbytes * math.prod(values.shape))
    steps = values[:]
    if (is_bad := (steps < 0) | (steps > len(cqi_snrs)) | (steps.imag != 0)).any():
        raise UsageError(
            f"{steps[is_bad][0]:g} is no CQI from 0 to {len(cqi_snrs)}. Check columns, or list it in missing."
        )
    return np.interp(steps.real, range(len(cqi_snrs) + 1), [0, *cqi_snrs]) * _ABOVE_STEP
