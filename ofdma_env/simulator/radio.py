"""From fading to the true gains and the CSI that the scheduler is told."""

from typing import Any

import numpy as np

from ofdma_env.channels.base import PerCellGains, gain_source
from ofdma_env.channels.impairments import MeasurementError, Shadowing
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import aligned, larger, log, smaller
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.streams import child_keys
from ofdma_env.phy.links import MAX_GAIN, MIN_GAIN
from ofdma_env.scenarios.deployment import DropFactors
from ofdma_env.scenarios.gain_tables import own_gains
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario


def members(groups: np.ndarray, size: int) -> np.ndarray:
    """The rows of `groups` that have `size` consecutive rows each, such as the cells of networks."""
    return groups if size == 1 else (groups[:, None] * size + np.arange(size)).ravel()


class TrueChannel:
    """Fading, mean gain, and the factors of shadowing and of a deployment, together."""

    def __init__(self, scenario: Scenario, cells: int) -> None:
        self.fading = gain_source(scenario.channel, scenario, cells)
        # By the child of the key's complement that each follows from. The fading takes the key's own.
        self.factors: dict[int, Any] = (
            {0: _factors(Shadowing, scenario, cells)} if scenario.shadowing_db else {}
        )
        if scenario.deployment is not None:
            self.factors[2] = DropFactors(scenario, cells)
        # For every link, since NumPy is slow to broadcast along a short axis.
        self._mean_gains = np.ones((cells, scenario.users, scenario.subbands), np.float32)
        self._turn: np.ndarray | None = None  # those that repeat along the batch; None if all are 1

    def tune(self, cells: np.ndarray, rows: ScenarioRows, mean_gains: np.ndarray) -> None:
        """`mean_gains` has the shape (rows, …, users), with a network's cells in between."""
        by_cell = mean_gains.reshape(len(mean_gains), -1, rows.users)
        self._mean_gains[cells] = rows.spread(by_cell, cells)[..., None]
        is_uniform = len(by_cell) == 1 and len(cells) == len(self._mean_gains)
        turn = self._mean_gains[: by_cell.shape[1]].copy() if is_uniform else self._mean_gains
        self._turn = turn if (turn != 1).any() else None
        for source in (self.fading, *self.factors.values()):
            source.tune(cells, rows)

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self.fading.restart(cells, keys)
        for child, source in self.factors.items():
            source.restart(cells, child_keys(~keys, 1, child)[:, 0])

    def mean_gains(self, cells: np.ndarray) -> np.ndarray | None:
        is_part = self._turn is self._mean_gains and len(cells) < len(self._mean_gains)
        return self._mean_gains[cells] if is_part else self._turn

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gain = self.fading.draw(cells, slots)
        if (mean_gains := self.mean_gains(cells)) is not None:
            gain.reshape(-1, mean_gains.size)[:] *= mean_gains.ravel()
        for source in self.factors.values():
            gain *= source.draw(cells, slots)
        return gain


def _factors(kind: type, scenario: Scenario, cells: int) -> PerCellGains:
    return PerCellGains(kind(scenario), scenario, cells, kind)


class Radio:
    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._channel = TrueChannel(scenario, cells)
        self._error = _factors(MeasurementError, scenario, cells) if scenario.csi_error_db else None
        self._is_exact, self._backoff = scenario.has_exact_csi, np.ones((cells, 1, 1), np.float32)
        # Gains that have happened but have not reached the scheduler.
        self._in_flight = np.zeros(
            (scenario.csi_delay_slots, cells, scenario.users, scenario.subbands), np.float32
        )

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        self._channel.tune(cells, rows, own_gains(rows.link_gains))
        self._backoff[cells, 0] = rows.spread(10 ** (-rows.csi_backoff_db / 10), cells)
        if self._error is not None:
            self._error.tune(cells, rows)

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._channel.restart(cells, keys)
        if self._error is not None:
            self._error.restart(cells, child_keys(~keys, 2)[:, 1])
        if len(self._in_flight):
            self._in_flight[:, cells] = self._channel.draw(cells, len(self._in_flight))

    def draw(
        self, cells: np.ndarray, slots: int, log_csi: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """True gains, CSI and its logarithm, each (slots, len(cells), users, subbands).

        The last goes into `log_csi`, if given.
        """
        if self._is_exact and not self._channel.factors:  # one pass over the gains in place of two
            gain = self._channel.fading.draw(cells, slots)
            return gain, gain, clipped_log(gain, self._channel.mean_gains(cells), log_csi)
        gain = csi = self._channel.draw(cells, slots)
        if not self._is_exact:
            timeline = np.concatenate([self._in_flight[:, cells], gain])
            csi = np.ascontiguousarray(timeline[:slots] * self._backoff[cells])
            self._in_flight[:, cells] = timeline[slots:]
            if self._error is not None:
                csi *= self._error.draw(cells, slots)
        return gain, csi, clipped_log(csi, None, log_csi)


def clipped_log(
    csi: np.ndarray, factors: np.ndarray | None = None, out: np.ndarray | None = None
) -> np.ndarray:
    """Clip contiguous float32 gains in place to the range that the kernels take; return their log.

    `factors`, which repeat, scale the gains first.
    """
    log_csi = aligned(csi.shape, np.empty) if out is None else out
    shape = (1, -1) if factors is None else (-1, factors.size)
    _clip_and_log(csi.reshape(shape), factors, log_csi.reshape(shape))
    return log_csi


@kernel
def _clip_and_log(csi: np.ndarray, factors: np.ndarray | None, log_csi: np.ndarray) -> None:
    for row in range(len(csi)):
        for i in range(csi.shape[1]):
            gain = csi[row, i] if factors is None else csi[row, i] * flat(factors)[i]
            csi[row, i] = gain = smaller(larger(gain, np.float32(MIN_GAIN)), np.float32(MAX_GAIN))
            log_csi[row, i] = log(gain)
