"""Path loss, walls and the sector antenna of 3GPP TR 38.901, for users at a height of 1.5 m."""

from typing import Any, NamedTuple

import numpy as np

USER_HEIGHT_M = 1.5
_LIGHT_M_PER_S, _SURE_SIGHT_M = 3e8, 18.0
_PEAK_GAIN_DBI, _BEAM_WIDTH_DEGREES, _MOST_ATTENUATION_DB = 8.0, 65.0, 30.0


class Terrain(NamedTuple):
    """The terms of Tables 7.4.1-1 and 7.4.2-1."""

    mast_m: float
    in_sight: tuple[float, float, float]  # dB at 1 m and 1 GHz, for a decade of distance, and for the break
    hidden: tuple[float, float, float]  # the same first two, and for a decade of frequency
    sight_decay_m: float
    shadowing_db: tuple[float, float, float]  # in sight, hidden, and indoors


MACRO = Terrain(25.0, (28.0, 22.0, 9.0), (13.54, 39.08, 20.0), 63.0, (4.0, 6.0, 7.0))
MICRO = Terrain(10.0, (32.4, 21.0, 9.5), (22.4, 35.3, 21.3), 36.0, (4.0, 7.82, 7.0))


def path_losses_db(terrain: Terrain, ground_m: Any, carrier_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """With a line of sight, and without."""
    height_m, decades_ghz = terrain.mast_m - USER_HEIGHT_M, np.log10(carrier_hz / 1e9)
    decades_m = np.log10(np.hypot(ground_m, height_m))
    break_m = 4 * (terrain.mast_m - 1) * (USER_HEIGHT_M - 1) * carrier_hz / _LIGHT_M_PER_S
    first_db, near_db, break_db = terrain.in_sight
    far_db = 40 * decades_m - break_db * np.log10(break_m**2 + height_m**2)
    in_sight_db = first_db + 20 * decades_ghz + np.where(ground_m < break_m, near_db * decades_m, far_db)
    first_db, distance_db, frequency_db = terrain.hidden
    return in_sight_db, np.maximum(
        in_sight_db, first_db + distance_db * decades_m + frequency_db * decades_ghz
    )


def sight_chance(terrain: Terrain, outdoor_m: Any) -> np.ndarray:
    sure = _SURE_SIGHT_M / np.maximum(outdoor_m, _SURE_SIGHT_M)
    return sure + np.exp(-outdoor_m / terrain.sight_decay_m) * (1 - sure)


def wall_losses_db(carrier_hz: float) -> np.ndarray:
    """Of a low-loss building, with plain glass, and of a high-loss one, with coated glass."""
    ghz = carrier_hz / 1e9
    glass_db, glass_shares = np.array([2 + 0.2 * ghz, 23 + 0.3 * ghz]), np.array([0.3, 0.7])
    passed = glass_shares * 10 ** (-glass_db / 10) + (1 - glass_shares) * 10 ** (-(5 + 4 * ghz) / 10)
    return 5 - 10 * np.log10(passed)


def antenna_gain_db(sideways_degrees: Any, downward_degrees: Any) -> np.ndarray:
    """At these angles off the antenna's axis."""
    off_axis = (sideways_degrees**2 + downward_degrees**2) / _BEAM_WIDTH_DEGREES**2
    return _PEAK_GAIN_DBI - np.minimum(12 * off_axis, _MOST_ATTENUATION_DB)
