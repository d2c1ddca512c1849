"""Users dropped at random among 21 sectors, as in 3GPP's evaluations, and the mean SINR that each gets.

Each user is served by its strongest sector. The other twenty are heard as steady noise.
"""

import functools
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_env.phy.path_loss import (
    MACRO,
    MICRO,
    USER_HEIGHT_M,
    Terrain,
    antenna_gain_db,
    path_losses_db,
    sight_chance,
    wall_losses_db,
)
from ofdma_env.scenarios.layout import places_in_hexagon, site_images_m
from ofdma_env.support.settings import Number, Settings

_SITES, _TILT_DEGREES = 7, 12.0
_SECTORS = np.exp(1j * np.radians([30, 150, 270]))  # each points between two neighbouring sites
_INDOOR_SHARE, _HIGH_LOSS_SHARE, _WALL_DEVIATIONS_DB = 0.8, 0.2, np.array([4.4, 6.5])
_MOST_INDOOR_M, _INDOOR_DB_PER_M = 25.0, 0.5
_THERMAL_DBM_PER_HZ = -174.0
_USERS_FOR_THE_MEDIAN = 2000


class _Area(NamedTuple):
    terrain: Terrain
    site_distance_m: float
    least_distance_m: float
    tx_power_dbm: float


_AREAS = {
    "dense-urban": _Area(MACRO, 200.0, 35.0, 51.0),
    "uma": _Area(MACRO, 500.0, 35.0, 49.0),
    "umi": _Area(MICRO, 200.0, 10.0, 51.0),
}


class Deployment(Settings):
    kind: ClassVar[str] = "deployment setting"

    model: str
    tx_power_dbm: Annotated[Number, Field(ge=-20, le=80)] | None = None  # the area's own
    noise_figure_db: Annotated[Number, Field(ge=0, le=30)] = 9.0
    carrier_hz: Annotated[Number, Field(ge=5e8, le=1e11)] = 4e9
    beam_gain_db: Annotated[Number, Field(ge=0, le=40)] = 15.0
    neighbour_load: Annotated[Number, Field(ge=0, le=1)] = 0.5

    def mean_sinrs(self, users: int, band_hz: float, rng: np.random.Generator) -> np.ndarray:
        """Those of one drop, as ratios, with the power spread evenly over the band."""
        area = _AREAS[self.model]
        power_dbm = area.tx_power_dbm if self.tx_power_dbm is None else self.tx_power_dbm
        noise_dbm = _THERMAL_DBM_PER_HZ + 10 * np.log10(band_hz) + self.noise_figure_db
        snrs = np.sort(10 ** ((power_dbm - noise_dbm + self._gains_db(area, users, rng)) / 10), axis=1)
        heard = 1 + self.neighbour_load * snrs[:, :-1].sum(axis=1)
        return 10 ** (self.beam_gain_db / 10) * snrs[:, -1] / heard

    def _gains_db(self, area: _Area, users: int, rng: np.random.Generator) -> np.ndarray:
        """Shape (users, sectors). The layout wraps around, so the middle site's hexagon stands for all."""
        places_m = places_in_hexagon(users, area.site_distance_m, area.least_distance_m, rng)
        offsets_m = places_m[:, None, None] - site_images_m(_SITES, area.site_distance_m, True)
        offsets_m = np.take_along_axis(offsets_m, np.abs(offsets_m).argmin(axis=2)[..., None], 2)
        sideways = np.angle(offsets_m / _SECTORS, deg=True)
        downward = np.degrees(np.arctan2(area.terrain.mast_m - USER_HEIGHT_M, np.abs(offsets_m)))
        losses_db = self._losses_db(area.terrain, np.abs(offsets_m[..., 0]), rng)
        return (antenna_gain_db(sideways, downward - _TILT_DEGREES) - losses_db[..., None]).reshape(users, -1)

    def _losses_db(self, terrain: Terrain, ground_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Shape (users, sites). A user has one building, and a line of sight and a shadow for each site."""
        indoors, wall, *depths = rng.random((4, len(ground_m), 1))
        is_indoors, wall_kind = indoors < _INDOOR_SHARE, (wall < _HIGH_LOSS_SHARE).astype(int)
        indoor_m = _MOST_INDOOR_M * np.minimum(*depths) * is_indoors
        wall_db = rng.normal(wall_losses_db(self.carrier_hz)[wall_kind], _WALL_DEVIATIONS_DB[wall_kind])
        is_hidden = rng.random(ground_m.shape) >= sight_chance(terrain, ground_m - indoor_m)
        in_sight_db, hidden_db = path_losses_db(terrain, ground_m, self.carrier_hz)
        deviations_db = np.take(terrain.shadowing_db, np.where(is_indoors, 2, is_hidden))
        outdoor_db = rng.normal(np.where(is_hidden, hidden_db, in_sight_db), deviations_db)
        return outdoor_db + wall_db * is_indoors + _INDOOR_DB_PER_M * indoor_m


class DropFactors:
    """Each user's mean gain in its cell's drop, as a source whose draws multiply the fading."""

    def __init__(self, scenario: Any, cells: int) -> None:
        self._scenario, self._gains = scenario, np.ones((cells, scenario.users, 1), np.float32)

    def tune(self, cells: np.ndarray, rows: Any) -> None:
        """The cells of a batch share their deployment."""

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        scenario = self._scenario
        for cell, key in zip(cells, keys, strict=True):
            sinrs = scenario.deployment.mean_sinrs(
                scenario.users, scenario.occupied_hz, np.random.default_rng(key)
            )
            self._gains[cell, :, 0] = sinrs / scenario.power_share

    def draw(self, cells: np.ndarray, slots: int) -> np.ndarray:
        return self._gains[cells].repeat(self._scenario.subbands, axis=2)


@functools.lru_cache(maxsize=256)
def median_sinr(deployment: Deployment, band_hz: float) -> float:
    """To a tenth of a decibel, so that the last bits of a platform's logarithm do not reach it."""
    sinrs = deployment.mean_sinrs(_USERS_FOR_THE_MEDIAN, band_hz, np.random.default_rng(0))
    return 10 ** (round(10 * float(np.log10(np.median(sinrs))), 1) / 10)


DEPLOYMENTS: dict[str, type[Settings]] = dict.fromkeys(_AREAS, Deployment)
