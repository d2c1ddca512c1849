"""How far a mean over independent runs can be trusted."""

import math

import numpy as np
from scipy.special import stdtrit


def mean_and_interval(values: np.ndarray) -> tuple[float, float]:
    """The mean, and the half-width of Student's 95% interval. One value has no interval."""
    if len(values) < 2:
        return float(values[0]), math.nan
    half_width = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean()), float(half_width)
