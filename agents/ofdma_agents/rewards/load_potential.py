"""A potential Φ of a whole cell, in which a packet's worth depends on the other queues' load.

    Φ(Q) = Σ weights[kind of k, j]·ramps(Q[k]) × Π decay[j](Q[i])          over k and j, and over i ≠ k

The product falls exponentially with the others' mean load, at a rate for each j, so their sum can be
any smooth function of it. Φ is linear in each user's functions, and given the action the users' next
queues are independent. So its mean one slot ahead is exact, with any one user's departures left open.
"""

import numpy as np

from ofdma_agents.mdp.kinds import user_kinds
from ofdma_agents.rewards.features import plain_increments_s, queue_ramps
from ofdma_agents.rewards.least_squares import LeastSquaresFit
from ofdma_agents.rewards.next_slot import has_exact_next_slot, next_slot_of
from ofdma_env import Scenario

_DECAY_RATES = np.array([0, 1.5, 4, 12])  # over the range from empty buffers to full ones
_MOST_KINDS = 32  # each has its own weights, and the fit is cubic in their number
_MEMORY_SLOTS, _RIDGE_FACTOR = 100_000, 0.1


def has_load_potential(scenario: Scenario) -> bool:
    return scenario.sites == 1 and has_exact_next_slot(scenario) and user_kinds(scenario).max() < _MOST_KINDS


class LoadPotential:
    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._kinds, self._drop_cost_s = user_kinds(scenario), scenario.drop_cost_s
        examples = np.unique(self._kinds, return_index=True)[1]
        self._is_of_kind = np.eye(examples.size)[:, self._kinds]
        ramps, widths = queue_ramps(scenario.buffer, examples.size)
        decays = np.exp(-np.outer(ramps.mean(axis=1), _DECAY_RATES) / max(scenario.users - 1, 1))
        self._functions = np.column_stack([ramps, decays])
        self._ramps, self._decays = slice(widths.size), slice(widths.size, self._functions.shape[1])
        self._next_slot = next_slot_of(scenario, self._functions)
        plain = np.zeros((examples.size, _DECAY_RATES.size, widths.size))
        plain[:, 0] = np.outer(plain_increments_s(scenario)[examples], widths)
        self._fit = LeastSquaresFit(plain.ravel(), cells, _MEMORY_SLOTS, _RIDGE_FACTOR)
        self.state = self._fit.state

    def of(self, queued: np.ndarray) -> np.ndarray:
        """Φ in seconds, shape (cells,), for the packets `queued`, shape (cells, users)."""
        return self._features(self._functions[queued]) @ self.state["weights"]

    def learn(self, queued: np.ndarray, offered_bits: np.ndarray, cost_s: np.ndarray) -> None:
        """From a slot, whose `cost_s` leaves out the drops."""
        means, now = self._next_slot.means(queued, offered_bits), self._features(self._functions[queued])
        self._fit.record(now, self._features(means) - now, cost_s + means[..., -1] @ self._drop_cost_s)

    def outlooks_s(self, queued: np.ndarray, offered_bits: np.ndarray) -> np.ndarray:
        """E[Φ(Q′) + the cost of drops], up to a constant, by the length that service leaves one user.

        The other users are served `offered_bits`. The shape is (users, cells, buffer + 1).
        """
        means = self._next_slot.means(queued, offered_bits)
        others, means = self._others(means).swapaxes(0, 1), means.swapaxes(0, 1)
        weights = self.state["weights"].reshape(len(self._is_of_kind), _DECAY_RATES.size, -1)[self._kinds]
        terms = means[..., self._ramps] @ weights.swapaxes(1, 2) / means[..., self._decays]
        per_drop = np.broadcast_to(self._drop_cost_s[:, None, None], (*terms.shape[:2], 1))
        slopes = np.concatenate([others @ weights, others * (terms.sum(axis=0) - terms), per_drop], axis=2)
        return slopes @ self._next_slot.after_service.swapaxes(1, 2)

    def _others(self, functions: np.ndarray) -> np.ndarray:
        decays = functions[..., self._decays]
        return decays.prod(axis=1, keepdims=True) / decays

    def _features(self, functions: np.ndarray) -> np.ndarray:
        by_kind = self._others(functions).swapaxes(1, 2)[:, None] * self._is_of_kind[:, None]
        return (by_kind @ functions[:, None, :, self._ramps]).reshape(len(functions), -1)
