"""What a slot's Poisson arrivals do to a queue."""

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

from ofdma_env import Scenario
from ofdma_env.engine import Poisson, Traffic, own_stages

# The fields that the exact models of the queues were written for. A new one must be at its default.
KNOWN_FIELDS = {
    *("users", "subbands", "bandwidth_hz", "slot_s", "buffer", "arrival_rate", "packet_bits", "weights"),
    *("mean_gain_db", "snr_db", "power_price", "drop_penalty_s", "deadline_s", "channel", "traffic", "link"),
    *("distance_m", "path_loss_exponent", "shadowing_db", "shadowing_time_s"),
    *("csi_delay_slots", "csi_error_db", "csi_backoff_db"),
    *("sites", "site_distance_m", "wrap_around", "layout_seed", "network_gain_db"),
}


def unknown_fields(scenario: Scenario) -> list[str]:
    fields = Scenario.model_fields
    return [name for name, value in scenario if name not in KNOWN_FIELDS and value != fields[name].default]


def has_memoryless_queues(scenario: Scenario) -> bool:
    """Whether departures are min(Q, Poisson(bits / mean size)) and arrivals are Poisson."""
    is_poisson = all(model == Poisson() for model in scenario.traffic_models)
    return (
        is_poisson
        and not (scenario.has_deadlines or scenario.is_nr)
        and not (unknown_fields(scenario) or own_stages(scenario))
    )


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
