"""What a slot's Poisson arrivals do to a queue."""

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

from ofdma_env import Scenario
from ofdma_env.engine import Poisson, Traffic


def has_memoryless_queues(scenario: Scenario) -> bool:
    """Whether departures are min(Q, Poisson(bits / mean size)) and arrivals are Poisson."""
    return not scenario.has_deadlines and all(model == Poisson() for model in scenario.traffic_models)


def has_fixed_sizes(scenario: Scenario) -> np.ndarray:
    """For each user. Nothing is known of a user's own model."""
    return np.array(
        [isinstance(model, Traffic) and model.has_fixed_sizes() for model in scenario.traffic_models]
    )


def poisson_pmf(count: np.ndarray, mean: np.ndarray | float) -> np.ndarray:
    """P(X = count), and 0 for a negative count."""
    safe = np.maximum(count, 0)
    return np.exp(xlogy(safe, mean) - mean - gammaln(safe + 1)) * (count >= 0)


def poisson_tail(count: np.ndarray, mean: np.ndarray | float) -> np.ndarray:
    """P(X ≥ count)."""
    return np.where(count > 0, pdtrc(np.maximum(count - 1, 0), mean), 1.0)


def arrival_matrix(buffer: int, arrivals_per_slot: float) -> tuple[np.ndarray, np.ndarray]:
    """For each length after service: a row of the next length's probabilities, and the mean drops."""
    lengths = np.arange(buffer + 1)
    room = buffer - lengths
    matrix = poisson_pmf(lengths - lengths[:, None], arrivals_per_slot)
    matrix[:, -1] = poisson_tail(room, arrivals_per_slot)
    return matrix, arrivals_per_slot * matrix[:, -1] - room * poisson_tail(room + 1, arrivals_per_slot)
