"""Traffic models by name."""

from ofdma_env.settings import Settings
from ofdma_env.traffic.poisson import Poisson

TRAFFIC: dict[str, type[Settings]] = {
    "poisson": Poisson,
}
