"""A network's slot as text or as a picture: a map of sites and users, their queues, and each site's power."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.envs.rendering.cell_picture import DPI, POWER_SHARES, SIZE_INCHES, inside, split
from ofdma_env.scenarios.scenario import Scenario

_QUEUE_COLOURS, _POWER_COLOURS = "YlOrRd", "Blues"
_MOST_USER_PIXELS, _LEAST_USER_PIXELS = 5, 1  # the radius of a user's dot
_MOST_NUMBERED_SITES = 19
_BAR_WIDTH = 0.9  # of a row or a column
Places = tuple[tuple[complex, ...], ...]


class NetworkFrame(NamedTuple):
    scenario: Scenario
    holder: np.ndarray  # (sites, subbands)
    power_shares: np.ndarray  # (sites, subbands) in shares of the budget
    queued: np.ndarray  # (sites, users)


def map_as_text(frame: NetworkFrame) -> str:
    lines = ["power on each subband in shares of the budget, and its user | packets queued"]
    for site, (holders, shares, queued) in enumerate(zip(*frame[1:], strict=True)):
        pairs = zip(holders, shares, strict=True)
        row = "".join(f"{share:7.2f} {user if user >= 0 else '-':<3}" for user, share in pairs)
        lines.append(f"site {site:<3}{row} |{''.join(f'{count:4}' for count in queued)}")
    return "\n".join(lines) + "\n"


def map_as_pixels(frame: NetworkFrame) -> np.ndarray:
    from matplotlib import colormaps

    scenario = frame.scenario
    background, boxes, dots = _axes(
        _places(scenario), scenario.layout is not None, scenario.subbands, scenario.buffer
    )
    pixels = background.copy()
    fills = colormaps[_QUEUE_COLOURS](frame.queued / scenario.buffer, bytes=True)[..., :3]
    logs = np.log(np.maximum(frame.power_shares, POWER_SHARES[0]))
    powers = colormaps[_POWER_COLOURS](np.interp(logs, np.log(POWER_SHARES), (0, 1)), bytes=True)[..., :3]
    pixels[dots] = fills.reshape(-1, 1, 3)
    for box, colours in zip(boxes, (fills, powers), strict=True):
        panel = pixels[box]
        (row, row_offset), (column, column_offset) = map(split, panel.shape[:2], colours.shape[:2])
        is_tile = (row_offset < _BAR_WIDTH)[:, None] & (column_offset < _BAR_WIDTH)
        panel[is_tile] = colours[row][:, column][is_tile]
    return pixels


def _places(scenario: Scenario) -> Places:
    """Each site's, and then its users'. Without a layout they stand in circles, to tell them apart."""
    if layout := scenario.layout:
        places = np.column_stack([layout.sites_m, layout.users_m])
    else:
        sites, users = (
            np.exp(2j * np.pi * np.arange(count) / count) for count in (scenario.sites, scenario.users)
        )
        places = sites[:, None] + 0.35 * abs(sites[1] - sites[0]) * np.append(0, users)
    return tuple(map(tuple, places.tolist()))


@functools.lru_cache(maxsize=16)
def _axes(places: Places, is_to_scale: bool, subbands: int, buffer: int) -> tuple[np.ndarray, list[Any], Any]:
    """The empty picture, the insides of its panels of queues and powers, and the pixels of each user."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(figure := Figure(SIZE_INCHES, DPI, facecolor="white", layout="constrained"))
    panels: Any = figure.subplot_mosaic("mq;mp", width_ratios=[2, 1])
    points = np.array(places)
    radius = int(np.clip(40 / points[:, 1:].size ** 0.5, _LEAST_USER_PIXELS, _MOST_USER_PIXELS))
    _draw_map(panels["m"], points, is_to_scale, radius)
    tables = {
        "q": ("Packets queued", "user", points.shape[1] - 1, Normalize(0, buffer), _QUEUE_COLOURS),
        "p": ("Power / share", "subband", subbands, LogNorm(*POWER_SHARES), _POWER_COLOURS),
    }
    for key, (title, label, columns, norm, colours) in tables.items():
        limits = {"xlim": (-0.5, columns - 0.5), "ylim": (len(points) - 0.5, -0.5)}
        panels[key].set(title=title, xlabel=label, ylabel="site", **limits)
        figure.colorbar(ScalarMappable(norm, colours), ax=panels[key], format="%g")
        for axis in (panels[key].xaxis, panels[key].yaxis):
            axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    canvas.draw()
    pixels, users = np.asarray(canvas.buffer_rgba())[..., :3].copy(), points[:, 1:].ravel()
    x, y = panels["m"].transData.transform(np.column_stack([users.real, users.imag])).T.astype(int)
    down, right = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    is_in_dot = down**2 + right**2 <= radius**2
    dots = (len(pixels) - 1 - y)[:, None] + down[is_in_dot], x[:, None] + right[is_in_dot]
    return pixels, [inside(panels[key], len(pixels)) for key in tables], dots


def _draw_map(panel: Any, points: np.ndarray, is_to_scale: bool, radius_pixels: int) -> None:
    sites, users = points[:, 0], points[:, 1:].ravel()
    corners = abs(sites[1] - sites[0]) / 3**0.5 * np.exp(1j * np.pi * (np.arange(7) + 0.5) / 3)
    for number, (site, *own) in enumerate(points):
        outline = site + corners if is_to_scale else np.column_stack([np.full(len(own), site), own]).ravel()
        panel.plot(outline.real, outline.imag, color="0.7", linewidth=1)
        if len(sites) <= _MOST_NUMBERED_SITES:
            panel.annotate(str(number), (site.real, site.imag), (5, 3), textcoords="offset points", size=8)
    panel.plot(sites.real, sites.imag, "k^", markersize=6)
    panel.plot(users.real, users.imag, "o", color="0.3", markersize=(2 * radius_pixels + 2) * 72 / DPI)
    panel.set(title="Sites, and users by their queues", xlabel="metres" if is_to_scale else "not to scale")
    panel.set_aspect("equal", "datalim")
    if not is_to_scale:
        panel.set(xticks=[], yticks=[])
