"""Channel models by name. Each gives power gains |H|²; the scenario's mean gains scale them."""

from ofdma_env.channels.fading import FADING
from ofdma_env.channels.trace import ChannelTrace
from ofdma_env.support.settings import Settings

CHANNELS: dict[str, type[Settings]] = FADING | {"trace": ChannelTrace}
