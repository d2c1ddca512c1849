"""Fading models by name. Each gives power gains |H|²; the scenario's mean gains scale them."""

from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.settings import Settings

CHANNELS: dict[str, type[Settings]] = {
    "rayleigh": Rayleigh,
}
