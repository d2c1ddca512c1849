"""Which users are interchangeable, among those with Poisson traffic."""

import numpy as np

from ofdma_env import Scenario


def user_kinds(scenario: Scenario) -> np.ndarray:
    """A number from 0 for each user, the same for users who are equal."""
    fields = [scenario.per_user(name) for name in ("arrival_rate", "packet_bits", "weights")]
    # Not np.unique along an axis, which can turn an interrupt into a TypeError.
    users = list(zip(*fields, scenario.mean_gains, strict=True))
    numbers = {kind: number for number, kind in enumerate(sorted(set(users)))}
    return np.array([numbers[user] for user in users])
