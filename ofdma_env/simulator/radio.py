"""From fading to the true gains and the CSI that the scheduler is told."""

import numpy as np

from ofdma_env.channels.base import MAX_GAIN, MIN_GAIN, PerCellGains, gain_source
from ofdma_env.channels.impairments import MeasurementError, Shadowing
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import log
from ofdma_env.jit.streams import child_keys
from ofdma_env.scenarios.scenario import Scenario


class Radio:
    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._fading = gain_source(scenario.channel, scenario, cells)
        shadowing = Shadowing(scenario.shadowing_db, scenario.shadowing_time_s)
        self._shadowing = PerCellGains(shadowing, scenario, cells) if scenario.shadowing_db else None
        error = MeasurementError(scenario.csi_error_db)
        self._error = PerCellGains(error, scenario, cells) if scenario.csi_error_db else None
        mean_gains = scenario.mean_gains.astype(np.float32)[:, None]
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

    def draw(self, cells: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """True gains, CSI and its logarithm, each (slots, len(cells), users, subbands)."""
        gain = csi = self._true_gains(cells, slots)
        if not self._is_exact:
            timeline = np.concatenate([self._in_flight[:, cells], gain])
            csi, self._in_flight[:, cells] = (
                np.ascontiguousarray(timeline[:slots] * self._backoff),
                timeline[slots:],
            )
            if self._error is not None:
                csi *= self._error.draw(cells, slots)
        return gain, csi, clipped_log(csi)

    def _true_gains(self, cells: np.ndarray, slots: int) -> np.ndarray:
        gain = self._fading.draw(cells, slots)
        if self._mean_gains is not None:
            gain *= self._mean_gains
        if self._shadowing is not None:
            gain *= self._shadowing.draw(cells, slots)
        return gain


def clipped_log(csi: np.ndarray) -> np.ndarray:
    """Clip contiguous float32 gains in place to the range that the kernels take; return their log."""
    log_csi = np.empty_like(csi)
    _clip_and_log(csi.reshape(-1), log_csi.reshape(-1))
    return log_csi


@kernel
def _clip_and_log(csi: np.ndarray, log_csi: np.ndarray) -> None:
    for i in range(csi.size):
        csi[i] = min(max(csi[i], np.float32(MIN_GAIN)), np.float32(MAX_GAIN))
        log_csi[i] = log(csi[i])
