"""Finite-state Markov fading, independent across users and subbands."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ofdma_env.channels.base import Channel, Grid
from ofdma_env.jit.kernels import kernel
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import NonNegative, Number, Positive, Whole

MAX_STATES = 256  # each cell holds a dense matrix of transitions


class Markov(Channel):
    """Your own chain, as `gains_db` and `transitions`, or Rayleigh fading cut into `states` equally
    likely ranges, which it crosses at Rayleigh's level-crossing rates for `doppler_hz`."""

    model: str = "markov"
    states: Annotated[Whole, Field(ge=2, le=MAX_STATES)] = 8
    doppler_hz: Positive = 5.0
    gains_db: Annotated[tuple[Annotated[Number, Field(le=100)], ...], Field(max_length=MAX_STATES)] = ()
    transitions: tuple[tuple[NonNegative, ...], ...] = ()

    def check(self, grid: Grid) -> None:
        if {len(self.transitions), *map(len, self.transitions)} != {len(self.gains_db)}:
            raise UsageError("channel: transitions needs one row and one column for each of gains_db.")
        if self.gains_db:
            self.warn_unused(("states", "doppler_hz"), "gains_db and transitions are given")
        _, transitions = self.chain(grid)
        if transitions.min() < 0:
            raise UsageError(
                "channel: the fading would pass several states in a slot. Lower doppler_hz or states."
            )
        if not np.allclose(transitions.sum(axis=1), 1):
            raise UsageError("channel: each row of transitions must sum to 1.")

    def chain(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Each state's gain, and the matrix of moves in one slot."""
        if self.gains_db:
            return 10 ** (np.array(self.gains_db) / 10), np.array(self.transitions)
        above = 1 - np.arange(self.states) / self.states
        edges = -np.log(above)
        gains = -np.diff(np.append((1 + edges) * above, 0)) * self.states
        moves = (np.sqrt(2 * np.pi * edges) * self.doppler_hz * above * grid.slot_s * self.states)[1:]
        transitions = np.diag(moves, 1) + np.diag(moves, -1)
        return gains, transitions + np.diag(1 - transitions.sum(axis=1))

    def state_bytes(self, grid: Grid) -> int:
        # The uniforms and the path beside the gains, and the thresholds.
        return 3 * super().state_bytes(grid) + 8 * (len(self.gains_db) or self.states) ** 2

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        self._gains, transitions = self.chain(grid)
        count = len(self._gains)
        balance = np.vstack([transitions.T - np.eye(count), np.ones(count)])
        stationary = np.linalg.lstsq(balance, np.eye(count + 1)[-1])[0].clip(0)
        self._state = rng.choice(count, (grid.users, grid.subbands), p=stationary / stationary.sum())
        self._rng, self._thresholds = rng, transitions.cumsum(axis=1)[:, :-1].copy()

    def draw(self, slots: int) -> np.ndarray:
        path = np.empty((slots, self._state.size), np.int64)
        _walk(self._state.reshape(-1), self._thresholds, self._rng.random(path.shape), path)
        return self._gains[path].reshape(slots, *self._state.shape)


@kernel
def _walk(state: np.ndarray, thresholds: np.ndarray, uniforms: np.ndarray, path: np.ndarray) -> None:
    for slot in range(len(uniforms)):
        for link in range(state.size):
            following = 0
            for threshold in thresholds[state[link]]:
                following += uniforms[slot, link] >= threshold
            path[slot, link] = state[link] = following
