"""A Gymnasium environment for wireless scheduling. Importing this package registers its ids.

It simulates the downlink of one cell under orthogonal frequency-division multiple access (OFDMA): in
each slot a base station gives each slice of its band to one user, with some power, to keep their packet
queues short. Start with `help(DownlinkEnv)` and `help(Scenario)`. For cells that interfere with each other,
see `help(NetworkEnv)` and `help(parallel_env)`.
"""

import gymnasium

from ofdma_env.envs.single import DownlinkEnv
from ofdma_env.envs.vector.env import EPISODE_SLOTS, DownlinkVectorEnv
from ofdma_env.network.central import NetworkEnv, NetworkVectorEnv
from ofdma_env.network.making import parallel_env
from ofdma_env.phy.nr.mcs import block_error_rate
from ofdma_env.scenarios.loading import load_scenario
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError

__all__ = [
    "DownlinkEnv",
    "DownlinkVectorEnv",
    "NetworkEnv",
    "NetworkVectorEnv",
    "Scenario",
    "UsageError",
    "block_error_rate",
    "load_scenario",
    "parallel_env",
]

for _name, _preset in PRESETS.items():
    _kind = "Network" if "sites" in _preset.fields else "Downlink"
    gymnasium.register(
        _preset.env_id,
        entry_point=f"ofdma_env:{_kind}Env",
        vector_entry_point=f"ofdma_env:{_kind}VectorEnv",
        max_episode_steps=EPISODE_SLOTS,
        kwargs={"scenario": _name},
        # Gymnasium's checker fails for good if the first reset raises, as it does on Ctrl-C while compiling.
        disable_env_checker=True,
    )
