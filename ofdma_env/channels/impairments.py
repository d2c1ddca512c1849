"""Log-normal factors on the gains: shadowing of the true channel, and error in its measurement."""

import math

import numpy as np

from ofdma_env.scenario import Scenario


class Shadowing:
    """One factor per user, whose level in dB decorrelates exponentially (Gudmundson's model)."""

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._rng = scenario, rng
        self._last = rng.standard_normal((1, scenario.users))

    def draw(self, slots: int) -> np.ndarray:
        from scipy.signal import lfilter  # slow to import, and seldom needed

        scenario = self._scenario
        kept = math.exp(-scenario.slot_s / scenario.shadowing_time_s)
        noise = self._rng.standard_normal((slots, scenario.users))
        levels, _ = lfilter([math.sqrt(1 - kept**2)], [1, -kept], noise, axis=0, zi=kept * self._last)
        self._last = levels[-1:]
        return np.repeat(10 ** (scenario.shadowing_db / 10 * levels[..., None]), scenario.subbands, axis=2)


class MeasurementError:
    """An independent factor on every gain."""

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._rng = scenario, rng

    def draw(self, slots: int) -> np.ndarray:
        scenario = self._scenario
        errors = self._rng.standard_normal((slots, scenario.users, scenario.subbands), np.float32)
        return np.exp(scenario.csi_error_db * math.log(10) / 10 * errors)
