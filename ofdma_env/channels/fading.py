"""The channels that are drawn at random, by name. Any of them can also be laid over a trace."""

from ofdma_env.channels.markov import Markov
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.channels.rician import Rician
from ofdma_env.channels.taps import Multipath, Profile3GPP
from ofdma_env.support.settings import Settings

FADING: dict[str, type[Settings]] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "multipath": Multipath,
    **dict.fromkeys(["epa", "eva", "etu", "tdl-a", "tdl-c"], Profile3GPP),
    "markov": Markov,
}
