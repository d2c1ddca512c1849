"""Traffic models by name."""

from ofdma_env.support.settings import Settings
from ofdma_env.traffic.full_buffer import FullBuffer
from ofdma_env.traffic.on_off import OnOff
from ofdma_env.traffic.periodic import Periodic
from ofdma_env.traffic.poisson import Ftp3, Poisson
from ofdma_env.traffic.trace import TrafficTrace
from ofdma_env.traffic.xr import XrFrames

TRAFFIC: dict[str, type[Settings]] = {
    "poisson": Poisson,
    "periodic": Periodic,
    "on-off": OnOff,
    "ftp3": Ftp3,
    "xr": XrFrames,
    "full-buffer": FullBuffer,
    "trace": TrafficTrace,
}
