"""Finite-state Markov fading, independent across users and subbands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from ofdma_env.channels.base import Channel
from ofdma_env.compiled import kernel
from ofdma_env.errors import UsageError
from ofdma_env.settings import NonNegative, Number, Positive, Whole

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario

MAX_STATES = 256


class Markov(Channel):
    """Your own chain, as `gains_db` and `transitions`, or Rayleigh fading cut into `states` equally
    likely ranges, which it crosses at Rayleigh's level-crossing rates for `doppler_hz`."""

    model: str = "markov"
    states: Annotated[Whole, Field(ge=2, le=MAX_STATES)] = 8
    doppler_hz: Positive = 5.0
    gains_db: Annotated[tuple[Annotated[Number, Field(le=100)], ...], Field(max_length=MAX_STATES)] = ()
    transitions: tuple[tuple[NonNegative, ...], ...] = ()

    def check(self, scenario: Scenario) -> None:
        if {len(self.transitions), *map(len, self.transitions)} != {len(self.gains_db)}:
            raise UsageError("channel: transitions needs one row and one column for each of gains_db.")
        _, transitions = self.chain(scenario)
        if transitions.min() < 0:
            raise UsageError(
                "channel: the fading would pass several states in a slot. Lower doppler_hz or states."
            )
        if not np.allclose(transitions.sum(axis=1), 1):
            raise UsageError("channel: each row of transitions must sum to 1.")

    def chain(self, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
        """Each state's gain, and the matrix of moves in one slot."""
        if self.gains_db:
            return 10 ** (np.array(self.gains_db) / 10), np.array(self.transitions)
        above = 1 - np.arange(self.states) / self.states
        edges = -np.log(above)
        gains = -np.diff(np.append((1 + edges) * above, 0)) * self.states
        moves = (np.sqrt(2 * np.pi * edges) * self.doppler_hz * above * scenario.slot_s * self.states)[1:]
        transitions = np.diag(moves, 1) + np.diag(moves, -1)
        return gains, transitions + np.diag(1 - transitions.sum(axis=1))

    def state_bytes(self, scenario: Scenario) -> int:
        return 3 * super().state_bytes(scenario) + 8 * (len(self.gains_db) or self.states) ** 2

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._gains, transitions = self.chain(scenario)
        count = len(self._gains)
        balance = np.vstack([transitions.T - np.eye(count), np.ones(count)])
        law = np.linalg.lstsq(balance, np.eye(count + 1)[-1])[0].clip(0)
        self._state = rng.choice(count, (scenario.users, scenario.subbands), p=law / law.sum())
        self._rng, self._thresholds = rng, transitions.cumsum(axis=1)[:, :-1].copy()

    def draw(self, slots: int) -> np.ndarray:
        path = _walk(self._state.reshape(-1), self._thresholds, self._rng.random((slots, self._state.size)))
        return self._gains[path].reshape(slots, *self._state.shape)


@kernel
def _walk(state: np.ndarray, thresholds: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    path = np.empty(uniforms.shape, np.int64)
    for slot in range(len(uniforms)):
        for link in range(state.size):
            following = 0
            for threshold in thresholds[state[link]]:
                following += uniforms[slot, link] >= threshold
            path[slot, link] = state[link] = following
    return path
