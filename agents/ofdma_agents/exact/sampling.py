"""Quasi-random samples of the i.i.d. Rayleigh channel, in independent replicates."""

import numpy as np
from scipy.stats import qmc

from ofdma_agents.exact.chain import REPLICATES
from ofdma_env import Scenario


def _uniforms(samples: int, dimensions: int) -> np.ndarray:
    parts = [
        qmc.Sobol(dimensions, rng=replicate).random(samples // REPLICATES) for replicate in range(REPLICATES)
    ]
    return np.concatenate(parts)


def joint_gains(scenario: Scenario, users: list[int], samples: int) -> np.ndarray:
    """Gains of shape (samples, len(users), subbands)."""
    uniforms = _uniforms(samples, len(users) * scenario.subbands).reshape(samples, len(users), -1)
    return -np.log1p(-uniforms) * scenario.mean_gains[users, None]


def winning_gains(scenario: Scenario, user: int, samples: int) -> np.ndarray:
    """One user's gains under (24): 0 wherever another user is stronger. Shape (samples, 1, subbands)."""
    mean_gains = scenario.mean_gains
    edges = np.append(0, np.geomspace(1e-7, 40, 8192))  # bins 0.24% wide, for all but 1e-7 of the gains
    rivals, counts = np.unique(np.delete(mean_gains, user) / mean_gains[user], return_counts=True)
    centres = (edges[:-1] + edges[1:]) / 2
    wins = np.exp(np.log(-np.expm1(-centres[:, None] / rivals)) @ counts)
    won_above = np.append(np.cumsum((wins * -np.diff(np.exp(-edges)))[::-1])[::-1], 0)
    gains = np.interp(_uniforms(samples, scenario.subbands), won_above[::-1], edges[::-1], right=0)
    return gains[:, None] * mean_gains[user]
