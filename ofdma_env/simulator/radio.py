"""From fading to the true gains and the CSI that the scheduler is told."""

import numpy as np

from ofdma_env.channels.base import MAX_GAIN, MIN_GAIN, PerCellGains, gain_source
from ofdma_env.channels.impairments import MeasurementError, Shadowing
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import larger, log, smaller
from ofdma_env.jit.streams import child_keys
from ofdma_env.scenarios.scenario import Scenario


class Radio:
    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._fading = gain_source(scenario.channel, scenario, cells)
        shadowing = Shadowing(scenario.shadowing_db, scenario.shadowing_time_s)
        self._shadowing = PerCellGains(shadowing, scenario, cells) if scenario.shadowing_db else None
        error = MeasurementError(scenario.csi_error_db)
        self._error = PerCellGains(error, scenario, cells) if scenario.csi_error_db else None
        # For every link, since NumPy is slow to broadcast along a short axis.
        mean_gains = np.repeat(scenario.mean_gains.astype(np.float32)[:, None], scenario.subbands, axis=1)
        self._mean_gains = mean_gains if (mean_gains != 1).any() else None
        self._is_exact, self._backoff = (
            scenario.has_exact_csi,
            np.float32(10 ** (-scenario.csi_backoff_db / 10)),
        )
        # Gains that have happened but have not reached the scheduler.
        self._in_flight = np.zeros(
            (scenario.csi_delay_slots, cells, scenario.users, scenario.subbands), np.float32
        )

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._fading.restart(cells, keys)
        # Children of the complement, since the fading takes those of the key itself.
        for source, own_keys in zip((self._shadowing, self._error), child_keys(~keys, 2).T, strict=True):
            if source is not None:
                source.restart(cells, own_keys)
        if len(self._in_flight):
            self._in_flight[:, cells] = self._true_gains(cells, len(self._in_flight))

    def draw(
        self, cells: np.ndarray, slots: int, log_csi: np.ndarray | None = None
    ) -> tuple[np.ndarray, ...]:
        """True gains, CSI and its logarithm, each (slots, len(cells), users, subbands).

        The last goes into `log_csi`, if given.
        """
        if self._is_exact and self._shadowing is None:  # one pass over the gains in place of two
            gain = self._fading.draw(cells, slots)
            return gain, gain, clipped_log(gain, self._mean_gains, log_csi)
        gain = csi = self._true_gains(cells, slots)
        if not self._is_exact:
            timeline = np.concatenate([self._in_flight[:, cells], gain])
            csi, self._in_flight[:, cells] = (
                np.ascontiguousarray(timeline[:slots] * self._backoff),
                timeline[slots:],
            )
            if self._error is not None:
                csi *= self._error.draw(cells, slots)
        return gain, csi, clipped_log(csi, None, log_csi)

    def _true_gains(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gain = self._fading.draw(cells, slots)
        if self._mean_gains is not None:
            gain *= self._mean_gains
        if self._shadowing is not None:
            gain *= self._shadowing.draw(cells, slots)
        return gain


def clipped_log(
    csi: np.ndarray, factors: np.ndarray | None = None, out: np.ndarray | None = None
) -> np.ndarray:
    """Clip contiguous float32 gains in place to the range that the kernels take; return their log.

    `factors`, of shape (users, subbands), scale the gains first.
    """
    log_csi = np.empty_like(csi) if out is None else out
    shape = (1, -1) if factors is None else (-1, factors.size)
    _clip_and_log(csi.reshape(shape), None if factors is None else factors.ravel(), log_csi.reshape(shape))
    return log_csi


@kernel
def _clip_and_log(csi: np.ndarray, factors: np.ndarray | None, log_csi: np.ndarray) -> None:
    for row in range(len(csi)):
        for i in range(csi.shape[1]):
            gain = csi[row, i] if factors is None else csi[row, i] * factors[i]
            csi[row, i] = gain = smaller(larger(gain, np.float32(MIN_GAIN)), np.float32(MAX_GAIN))
            log_csi[row, i] = log(gain)
