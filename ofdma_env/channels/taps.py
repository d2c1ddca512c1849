"""Tapped delay lines: fading that is correlated across subbands and, with a Doppler shift, in time."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ofdma_env.channels.base import ONE_CELL, Channel, GainSource, Grid, chunk_slots, complex_normal
from ofdma_env.channels.doppler import DopplerSource, doppler_bytes
from ofdma_env.channels.response import Response, Scratch, new_response, new_scratch, write_gains
from ofdma_env.jit.kernels import kernel
from ofdma_env.support.settings import NonNegative, PerUser, Positive, Whole, per_user_array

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
        sinusoids = 0 if self.doppler_hz is None else doppler_bytes(taps * grid.users)
        if self._is_batched():
            return sinusoids
        return sinusoids + super().state_bytes(grid) + 8 * taps * grid.subbands  # with its own response

    def source(self, grid: Grid, cells: int) -> GainSource:
        return self._moving_taps(grid, cells) if self._is_batched() else super().source(grid, cells)

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        if self.doppler_hz is None:
            self._response, self._rng, self._grid = new_response(*self.taps(grid), grid), rng, grid
        else:
            self._one_cell = self._moving_taps(grid, 1)
            self._one_cell.start(0, rng)

    def draw(self, slots: int) -> np.ndarray:
        if self.doppler_hz is not None:
            return self._one_cell.draw(ONE_CELL, slots)[:, 0]
        users, subbands, taps = self._grid.users, self._grid.subbands, len(self._response.middle)
        gains = np.empty((slots, 1, users, subbands), np.float32)
        scratch = new_scratch(self._response, users, subbands, taps * users)
        most_slots = max(1, chunk_slots(self._grid) * subbands // taps)  # no more amplitudes than gains
        for part in np.split(gains, range(most_slots, slots, most_slots)):
            _write_from(complex_normal(self._rng, (len(part), users, taps)), self._response, scratch, part)
        return gains[:, 0]

    def _is_batched(self) -> bool:
        """One kernel for all cells would pass over a subclass's own way to draw."""
        is_own = (type(self).reset, type(self).draw) == (TappedDelayLine.reset, TappedDelayLine.draw)
        return is_own and self.doppler_hz is not None

    def _moving_taps(self, grid: Grid, cells: int) -> DopplerSource:
        doppler_hz = per_user_array("doppler_hz", self.doppler_hz, grid.users)
        return DopplerSource(new_response(*self.taps(grid), grid), doppler_hz, grid, cells)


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


@kernel(is_fused=True)
def _write_from(amplitudes: np.ndarray, response: Response, scratch: Scratch, gains: np.ndarray) -> None:
    """From complex `amplitudes` of shape (slots, users, taps)."""
    slots, users, taps = amplitudes.shape
    for first in range(0, slots, len(scratch.amplitudes)):
        part = gains[first : first + len(scratch.amplitudes)]
        for row in range(len(part)):
            for k in range(users):
                for tap in range(taps):
                    scratch.amplitudes[row, 0, tap * users + k] = amplitudes[first + row, k, tap].real
                    scratch.amplitudes[row, 1, tap * users + k] = amplitudes[first + row, k, tap].imag
        write_gains(response, scratch, part, 0)
