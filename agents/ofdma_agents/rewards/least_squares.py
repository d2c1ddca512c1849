"""A linear potential's weights, fitted to the agent's own slots by least-squares temporal differences."""

import math

import numpy as np

_REFIT_SLOTS = 8192  # the solve then costs less than the slots
# The ridge pulls what the data leave open toward the plain potential. A slot that moves a ramp adds
# about 1 to its diagonal, so the plain potential counts as five such moves, and one more in 50,000 slots.
_FIRST_RIDGE, _RIDGE_PER_SLOT = 5, 2e-5


class LeastSquaresFit:
    """`state` holds, in place, the weights and all that they are fitted to."""

    def __init__(self, plain: np.ndarray, cells: int, memory_slots: int, ridge_factor: float = 1.0) -> None:
        self._plain, self._cells, self._ridge_factor = plain, cells, ridge_factor
        self._retention, size = np.exp(-_REFIT_SLOTS / memory_slots), plain.size + 1
        self.state = {"weights": plain.copy(), "moments": np.zeros((size, size + 1))}
        # A row for each slot since the last fit: 1 and the features; 1, their fall and the cost.
        rows = math.ceil(_REFIT_SLOTS / cells) * cells
        self._now, self._change = np.zeros((rows, size)), np.zeros((rows, size + 1))
        self._pending_rows = self._pending_steps = 0

    def record(self, now: np.ndarray, drift: np.ndarray, cost_s: np.ndarray) -> None:
        """One step, with a row for each cell that ran: its features, their mean change, and its cost."""
        rows = slice(self._pending_rows, self._pending_rows + len(now))
        self._now[rows, 0] = self._change[rows, 0] = 1
        self._now[rows, 1:], self._change[rows, 1:-1] = now, -drift
        self._change[rows, -1] = drift @ self._plain + cost_s
        self._pending_rows, self._pending_steps = rows.stop, self._pending_steps + 1
        if self._pending_steps * self._cells >= _REFIT_SLOTS:
            self._refit()

    def _refit(self) -> None:
        """Make c + drift·weights − θ uncorrelated with each feature and with a constant."""
        rows, self._pending_rows, self._pending_steps = self._pending_rows, 0, 0
        moments = self.state["moments"]
        moments *= self._retention
        moments += self._now[:rows].T @ self._change[:rows]
        ridge = self._ridge_factor * (_RIDGE_PER_SLOT * moments[0, 0] + _FIRST_RIDGE)
        diagonal = np.diag(np.append(0, np.full(self._plain.size, ridge)))
        self.state["weights"][:] = (
            self._plain + np.linalg.solve(moments[:, :-1] + diagonal, moments[:, -1])[1:]
        )
