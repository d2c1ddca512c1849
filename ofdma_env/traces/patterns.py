"""Patterns in numbers that tell what they are."""

from collections.abc import Iterable

import numpy as np

from ofdma_env.traces.text.names import words_of

_LEAST_ROWS = 8  # fewer values may show a pattern by chance
_MOSTLY = 0.9
_WIDE, _LEAST_WIDTH = 3, 8  # an axis this many times as long as the first one, and at least this long
_MOST_WATTS, _MOST_SNR_DB = 1e-3, 80  # past what any receiver reports
_OUTLIER_DB = 50  # no fade leaves such a hole between a reading and all the others


def is_counter(column: np.ndarray) -> bool:
    steps = np.diff(column[np.isfinite(column)])
    if len(steps) + 1 < _LEAST_ROWS or not (usual := np.median(steps)) > 0:
        return False
    return bool(np.isclose(steps, usual, rtol=1e-3).mean() > _MOSTLY)


def is_rising(column: np.ndarray) -> bool:
    steps = np.diff(column[np.isfinite(column)])
    return len(steps) + 1 >= _LEAST_ROWS and (steps >= 0).all() and (steps > 0).mean() > 1 / 2


def seldom_falls(steps: np.ndarray) -> bool:
    return (steps >= 0).mean() > _MOSTLY and (steps > 0).sum() > 3 * (steps < 0).sum()


def is_unordered(column: np.ndarray) -> bool:
    """Random values fall in about half of their steps."""
    return len(column) >= _LEAST_ROWS and (np.diff(column) < 0).mean() > 1 / 3


def find_filler(values: np.ndarray) -> np.ndarray:
    """Which columns hardly ever change, where most of them change from row to row as a channel does."""
    rows = values[~np.isnan(values).any(axis=1)]
    if len(rows) < _LEAST_ROWS:
        return np.zeros(values.shape[1], bool)
    repeats = (rows[1:] == rows[:-1]).mean(axis=0)
    is_still = (repeats > _MOSTLY) & np.isfinite(rows[0])
    return is_still & (is_still.sum() < (repeats < 1 / 2).sum())


def take_turns(ids: np.ndarray, readings: np.ndarray) -> bool:
    """Whether each id has the log to itself for a stretch of time, as when one phone reconnects."""
    counts, in_order = np.bincount(ids), ids[np.lexsort((ids, readings))]
    stretches = 1 + np.count_nonzero(np.diff(in_order))
    return 1 < int(stretches) < 2 * len(counts) and bool((counts > 1).mean() > 1 / 2)


def is_too_short_for_time(samples: int, longest: int) -> bool:
    return longest >= max(_WIDE * samples, _LEAST_WIDTH)


def look_linear(label: str, values: np.ndarray) -> bool:
    """Powers in watts, or SNRs too high for decibels."""
    known = values[np.isfinite(values)].real
    is_snr = bool({"snr", "sinr"} & set(words_of(label).split()))
    is_positive = known.size > 0 and bool((known > 0).all())
    return is_positive and (known.max() < _MOST_WATTS or (is_snr and known.max() > _MOST_SNR_DB))


def find_sentinel(pieces: Iterable[np.ndarray]) -> float | None:
    """A whole number of dB that lies far from every other reading."""
    ends: list[float] = []
    for piece in pieces:
        known = piece[np.isfinite(piece)]
        for _ in range(2):  # the two lowest and highest, without a sort of the whole file
            ends += [float(known.min()), float(known.max())] if known.size else []
            known = known[(known > ends[-2]) & (known < ends[-1])] if known.size else known
    levels = np.unique(ends)
    for level, neighbour in (levels[:2], levels[:-3:-1]) if len(levels) > 3 else ():
        if abs(level - neighbour) > _OUTLIER_DB and level == round(level):
            return int(level)
    return None
