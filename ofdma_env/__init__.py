"""A Gymnasium environment for wireless scheduling. Importing this package registers its ids.

It simulates the downlink of one cell under orthogonal frequency-division multiple access (OFDMA): in
each slot a base station gives each slice of its band to one user, with some power, to keep their packet
queues short. Start with `help(DownlinkEnv)` and `help(Scenario)`.
"""

import gymnasium

from ofdma_env.envs.single import DownlinkEnv
from ofdma_env.envs.vector import EPISODE_SLOTS, DownlinkVectorEnv
from ofdma_env.scenarios.loading import load_scenario
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError

__all__ = ["DownlinkEnv", "DownlinkVectorEnv", "Scenario", "UsageError", "load_scenario"]

for _name, _preset in PRESETS.items():
    gymnasium.register(
        _preset.env_id,
        entry_point="ofdma_env:DownlinkEnv",
        vector_entry_point="ofdma_env:DownlinkVectorEnv",
        max_episode_steps=EPISODE_SLOTS,
        kwargs={"scenario": _name},
        # Gymnasium's checker fails for good if the first reset raises, as it does on Ctrl-C while compiling.
        disable_env_checker=True,
    )
