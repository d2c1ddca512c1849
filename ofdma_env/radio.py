"""From fading to the true gains and the CSI that the scheduler is told."""

import numpy as np

from ofdma_env.channels.base import Channel, PerCellGains
from ofdma_env.compiled import kernel
from ofdma_env.numerics import log
from ofdma_env.scenario import Scenario

MIN_GAIN, MAX_GAIN = 1e-30, 1e30


class Radio:
    def __init__(self, scenario: Scenario, cells: int) -> None:
        channel = scenario.channel
        is_built_in = isinstance(channel, Channel)
        self._fading = (
            channel.source(scenario, cells) if is_built_in else PerCellGains(channel, scenario, cells)
        )
        self._mean_gain = scenario.mean_gains.astype(np.float32)[:, None]

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        self._fading.restart(cells, keys)

    def draw(self, cells: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """True gains, CSI and its logarithm, each (slots, len(cells), users, subbands)."""
        gain = self._fading.draw(cells, slots)
        if (self._mean_gain != 1).any():
            gain *= self._mean_gain
        return gain, gain, clipped_log(gain)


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
