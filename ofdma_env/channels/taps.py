"""Tapped delay lines: fading that is correlated across subbands and, with a Doppler shift, in time.

H[n] = Σ √P·a·exp(−2πj·f[n]·delay) over the taps, at the centre f[n] of each subband.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from ofdma_env.channels.base import Channel, Grid, chunk_slots, complex_normal
from ofdma_env.jit.kernels import kernel
from ofdma_env.support.settings import NonNegative, PerUser, Positive, Whole, per_user_array

SINUSOIDS = 16  # per tap: enough for a sum that is close to Gaussian

# Delays, then powers in dB. LTE delays are in ns; those of TR 38.901 are in delay spreads.
_PROFILES = {
    "epa": ("0 30 70 90 110 190 410", "0 -1 -2 -3 -8 -17.2 -20.8"),
    "eva": ("0 30 150 310 370 710 1090 1730 2510", "0 -1.5 -1.4 -3.6 -0.6 -9.1 -7 -12 -16.9"),
    "etu": ("0 50 120 200 230 500 1600 2300 5000", "-1 -1 -1 0 0 0 -3 -5 -7"),
    "tdl-a": (
        "0 0.3819 0.4025 0.5868 0.4610 0.5375 0.6708 0.5750 0.7618 1.5375 1.8978 2.2242 2.1718 2.4942 "
        "2.5119 3.0582 4.0810 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586",
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 -12.7 -16.2 "
        "-18.3 -18.9 -16.6 -19.9 -29.7",
    ),
    "tdl-c": (
        "0 0.2099 0.2219 0.2329 0.2176 0.6366 0.6448 0.6560 0.6584 0.7935 0.8213 0.9336 1.2285 "
        "1.3083 2.1704 2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523",
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 -6.8 -8.7 -13.2 -13.9 -13.9 "
        "-15.8 -17.1 -16 -15.7 -21.6 -22.8",
    ),
}


class TappedDelayLine(Channel):
    """Each tap is a sum of sinusoids with Clarke's J0 correlation, or new each slot if no Doppler."""

    doppler_hz: PerUser[NonNegative] | None = None

    def taps(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Delays in seconds, and powers that sum to 1."""
        raise NotImplementedError

    def check(self, grid: Grid) -> None:
        per_user_array("channel: doppler_hz", self.doppler_hz, grid.users)

    def state_bytes(self, grid: Grid) -> int:
        taps = len(self.taps(grid)[0])
        # A float64 phase and turn for each sinusoid, and a complex64 response for each subband.
        return super().state_bytes(grid) + taps * (16 * SINUSOIDS * grid.users + 8 * grid.subbands)

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        delays_s, powers = self.taps(grid)
        centres_hz = (np.arange(grid.subbands) + 0.5) * grid.bandwidth_hz / grid.subbands
        response = np.sqrt(powers)[:, None] * np.exp(-2j * np.pi * np.outer(delays_s, centres_hz))
        self._response, self._rng, self._users = response.astype(np.complex64), rng, grid.users
        self._most_slots = max(1, chunk_slots(grid) * grid.subbands // len(powers))
        if self.doppler_hz is not None:
            shape = SINUSOIDS, grid.users, len(powers)
            # One angle of arrival in each equal sector makes the correlation J0 with few sinusoids.
            angles = np.pi * (np.arange(SINUSOIDS)[:, None, None] + rng.random(shape)) / SINUSOIDS
            doppler_hz = per_user_array("doppler_hz", self.doppler_hz, grid.users)[:, None]
            self._turns = (2 * np.pi * doppler_hz * grid.slot_s * np.cos(angles)).reshape(SINUSOIDS, -1)
            self._phases = rng.uniform(0, 2 * np.pi, self._turns.shape)

    def draw(self, slots: int) -> np.ndarray:
        parts = [
            self._draw_part(min(self._most_slots, slots - done)) for done in range(0, slots, self._most_slots)
        ]
        return np.concatenate(parts).reshape(slots, self._users, -1)

    def _draw_part(self, slots: int) -> np.ndarray:
        taps = len(self._response)
        if self.doppler_hz is None:
            amplitudes = complex_normal(self._rng, (slots, self._users * taps))
        else:
            amplitudes = np.empty((slots, self._phases.shape[1]), np.complex64)
            _sum_sinusoids(self._phases, self._turns, amplitudes)
            self._phases = (self._phases + slots * self._turns) % (2 * np.pi)
        response = amplitudes.reshape(-1, taps) @ self._response
        return response.real**2 + response.imag**2


class Multipath(TappedDelayLine):
    """The paper's frequency-selective model: `paths` taps of equal power, one sample apart."""

    model: str = "multipath"
    paths: Annotated[Whole, Field(ge=1, le=256)] = 4

    def taps(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(self.paths) / grid.bandwidth_hz, np.full(self.paths, 1 / self.paths)


class Profile3GPP(TappedDelayLine):
    """EPA, EVA, ETU, TDL-A or TDL-C, stretched to the rms `delay_spread_s`.

    Without one, the LTE profiles keep their own, and the TDL profiles take 100 ns.
    """

    model: str
    doppler_hz: PerUser[NonNegative] | None = 5.0
    delay_spread_s: Positive | None = None

    def taps(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        delays, powers_db = (np.array(row.split(), float) for row in _PROFILES[self.model])
        powers = 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
        if self.model.startswith("tdl"):
            return delays * (self.delay_spread_s or 100e-9), powers
        rms = np.sqrt(powers @ (delays - powers @ delays) ** 2)
        return delays * (self.delay_spread_s / rms if self.delay_spread_s else 1e-9), powers


@kernel
def _sum_sinusoids(phases: np.ndarray, turns: np.ndarray, sums: np.ndarray) -> None:
    """Rotates each phasor a slot at a time, which is far cheaper than a sine and a cosine."""
    count, width = phases.shape
    real, imag = (
        (np.cos(phases) / count**0.5).astype(np.float32),
        (np.sin(phases) / count**0.5).astype(np.float32),
    )
    cosine, sine = np.cos(turns).astype(np.float32), np.sin(turns).astype(np.float32)
    real_sum, imag_sum = np.empty(width, np.float32), np.empty(width, np.float32)
    for slot in range(len(sums)):
        for i in range(width):
            real_sum[i] = imag_sum[i] = 0
        for m in range(count):
            for i in range(width):
                x, y = real[m, i], imag[m, i]
                real_sum[i] += x
                imag_sum[i] += y
                real[m, i], imag[m, i] = x * cosine[m, i] - y * sine[m, i], x * sine[m, i] + y * cosine[m, i]
        for i in range(width):
            sums[slot, i] = complex(real_sum[i], imag_sum[i])
