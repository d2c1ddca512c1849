"""Deep RL through Stable-Baselines3. Needs the `deep` extra."""

from ofdma_env.support.errors import require_extra

require_extra("deep", "stable_baselines3", "ofdma_agents.deep")

from ofdma_agents.deep.networks import SharedUserNetwork, SharedUserPolicy  # noqa: E402

__all__ = ["SharedUserNetwork", "SharedUserPolicy"]
