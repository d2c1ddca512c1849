"""Statistics of an array of scores with shape (runs, tasks), as Agarwal et al. (2021) recommend them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

_IQM_RESAMPLES, _CHANCE_RESAMPLES = 10_000, 1_000


class Estimate(NamedTuple):
    """With its 95% interval, which is NaN for a single run."""

    value: float
    low: float
    high: float


def interquartile_mean(scores: np.ndarray) -> Estimate:
    """The mean of the middle half of all the runs of all tasks."""

    def statistic(*tasks: np.ndarray, axis: int) -> np.ndarray:
        return stats.trim_mean(np.concatenate(tasks, axis), 0.25, axis)

    return _estimate(statistic, list(scores.T), math.ceil(scores.shape[1] / 2), _IQM_RESAMPLES)


def chance_to_beat(scores: np.ndarray, others: np.ndarray) -> Estimate:
    """That a run outscores one of the other agent on a task that is drawn at random. A tie counts half."""

    def statistic(*tasks: np.ndarray, axis: int) -> np.ndarray:
        ours, theirs = np.array(tasks[: len(tasks) // 2]), np.array(tasks[len(tasks) // 2 :])
        return (1 + np.sign(ours[..., None] - theirs[..., None, :]).mean(axis=(0, -2, -1))) / 2

    return _estimate(statistic, [*scores.T, *others.T], scores.shape[1], _CHANCE_RESAMPLES)


def share_above(scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """The performance profile: for each threshold, the share of all runs that score more."""
    return (scores.ravel() > thresholds[:, None]).mean(axis=1)


def _estimate(
    statistic: Callable[..., np.ndarray], strata: Sequence[np.ndarray], counting_tasks: int, resamples: int
) -> Estimate:
    """A percentile bootstrap that draws each task's runs anew, apart from the other tasks'."""
    value, runs = float(statistic(*strata, axis=-1)), min(map(len, strata))
    if runs == 1:
        return Estimate(value, math.nan, math.nan)
    # A bootstrap of so few runs is too narrow, by the two factors that Student's interval would have.
    deviations = math.sqrt(runs / (runs - 1)) * stats.t.ppf(0.975, (runs - 1) * counting_tasks)
    level = min(1 - 2 * stats.norm.sf(deviations), 1 - 1 / resamples)
    found = stats.bootstrap(
        strata, statistic, n_resamples=resamples, confidence_level=level, method="percentile", rng=0
    )
    return Estimate(value, *map(float, found.confidence_interval))
