"""Which users are interchangeable, among those with Poisson traffic."""

import numpy as np

from ofdma_env import Scenario


def user_kinds(scenario: Scenario) -> np.ndarray:
    """A number from 0 for each user, the same for users who are equal."""
    fields = [scenario.per_user(name) for name in ("arrival_rate", "packet_bits", "weights")]
    return np.unique(np.column_stack([*fields, scenario.mean_gains]), axis=0, return_inverse=True)[1]
