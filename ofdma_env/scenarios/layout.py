"""Where a network's sites and users stand: hexagons on a grid, with users dropped at random in their own.

Places are complex numbers, in metres. The site at the axial coordinates (q, r) is at q + r·e^(jπ/3) spacings.
"""

import functools
from typing import NamedTuple

import numpy as np

LEAST_DISTANCE_M = 35.0  # from a user to its site, as in 3GPP's macro cells
_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))  # toward the six neighbours
_FIRST_RING = [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)]
_SECOND_RING = [(2 * q, 2 * r) for q, r in _FIRST_RING] + [(q - r, q + 2 * r) for q, r in _FIRST_RING]
AXIAL = np.array([(0, 0), *_FIRST_RING, *_SECOND_RING])  # a layout has the first so many
# Copies of a layout tile the plane. This leads to the next copy.
_REPEATS = {3: (1, 1), 7: (2, 1), 19: (3, 2)}
LAYOUT_SITES = (1, *_REPEATS)


class Layout(NamedTuple):
    sites_m: np.ndarray  # (sites,)
    users_m: np.ndarray  # (sites, users)
    distances_m: np.ndarray  # (sites, users, transmitters)


@functools.lru_cache(maxsize=64)
def hexagonal_layout(sites: int, users: int, spacing_m: float, wraps_around: bool, seed: int) -> Layout:
    """Its arrays are shared between callers, and so cannot be written to."""
    images_m = site_images_m(sites, spacing_m, wraps_around)
    sites_m, rngs = images_m[:, 0], (np.random.default_rng([seed, site]) for site in range(sites))
    users_m = sites_m[:, None] + [places_in_hexagon(users, spacing_m, LEAST_DISTANCE_M, rng) for rng in rngs]
    layout = Layout(sites_m, users_m, np.abs(users_m[..., None, None] - images_m).min(axis=-1))
    for array in layout:
        array.flags.writeable = False
    return layout


def site_images_m(sites: int, spacing_m: float, wraps_around: bool) -> np.ndarray:
    """A row for each site: its place, and then those of its copies."""
    shifts_m = np.append(0, spacing_m * (_REPEATS[sites] @ _TURNS[:2]) * _TURNS if wraps_around else [])
    return spacing_m * (AXIAL[:sites] @ _TURNS[:2])[:, None] + shifts_m


def places_in_hexagon(users: int, spacing_m: float, least_m: float, rng: np.random.Generator) -> np.ndarray:
    """Around a site at 0. More users leave the earlier ones where they were."""
    places_m = np.empty(0, complex)
    while len(places_m) < users:
        tried_m = spacing_m * (2 * rng.random((256, 2)) - 1) @ [1, 1j]
        is_inside = (tried_m[:, None] / _TURNS).real.max(axis=1) <= spacing_m / 2
        places_m = np.append(places_m, tried_m[is_inside & (np.abs(tried_m) >= least_m)])
    return places_m[:users]
