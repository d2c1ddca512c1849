"""What a built-in scheduler reads of a 5G station: in its kernels, and from an observation."""

from typing import Any

import numpy as np

from ofdma_agents.core.params import Params
from ofdma_env import UsageError
from ofdma_env.engine import Cells, Interface, trust_in_reports, trusted_nats
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import View


@inline
def mean_reported_nats(params: Params, view: View, cell: int, user: int, power: float) -> float:
    trust, total = trust_in_reports(params.station, cell, user), 0.0
    for gain in view.csi[cell, user]:
        total += trusted_nats(params.link, params.station, power * trust * gain)
    return total / view.csi.shape[2]


def station_spaces(cells: Cells) -> dict[str, Any]:
    """Those of the entries that the 5G link adds to the "dict" observation."""
    return Interface("allocation", "dict").observations(cells.scenario).added  # type: ignore[attr-defined]


def show_station(cells: Cells, spaces: dict[str, Any], observation: dict[str, Any], view: View) -> None:
    station = cells.state.station
    for key, space in spaces.items():
        if key not in observation:
            raise UsageError(f"This agent was made for the 5G link, and the observation has no {key!r}.")
        values = np.array(observation[key], float)
        if values.shape != space.shape or not ((values >= space.low) & (values <= space.high)).all():
            raise UsageError(f"{key} must be in {space}, not {observation[key]!r:.80}.")
        getattr(station, key)[0] = values
    station.unsent_packets[:], station.wait_slots[:] = view.qsi, view.wait_slots
