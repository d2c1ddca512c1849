"""Fading models by name. Each gives power gains |H|²; the scenario's mean gains scale them."""

from ofdma_env.channels.markov import Markov
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.channels.rician import Rician
from ofdma_env.channels.taps import Multipath, Profile3GPP
from ofdma_env.channels.trace import ChannelTrace
from ofdma_env.settings import Settings

CHANNELS: dict[str, type[Settings]] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "multipath": Multipath,
    **dict.fromkeys(["epa", "eva", "etu", "tdl-a", "tdl-c"], Profile3GPP),
    "markov": Markov,
    "trace": ChannelTrace,
}
