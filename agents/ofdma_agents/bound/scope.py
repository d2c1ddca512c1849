"""Which cells the bound covers."""

from ofdma_agents.mdp.arrivals import KNOWN_FIELDS
from ofdma_env import Scenario
from ofdma_env.engine import own_stages

# The fields that its argument was checked for. A new one must be at its default.
_KNOWN_FIELDS = KNOWN_FIELDS | {"power_limit", "deployment"}


def obstacle(scenario: Scenario) -> str | None:
    """Why there is no bound, or None if there is one."""
    if scenario.sites > 1:
        return (
            "sites: the bound covers one cell. In a network a site's rates depend on what the others do, "
            "so they are no part of the world."
        )
    if scenario.is_nr:
        return (
            "link: there is no bound on the 5G link. It needs a rate for each subband that no scheduler "
            "beats, and there a block's rate depends on all its subbands, its retransmissions and its luck."
        )
    if stages := own_stages(scenario):
        return f"The bound knows nothing of the stage {stages[0]}, which might serve or drop packets."
    for name, value in scenario:
        if name not in _KNOWN_FIELDS and value != Scenario.model_fields[name].default:
            return f"{name}: the bound covers only its default."
    if not scenario.holding_cost_s.any():
        return "arrival_rate: no user has packets that cost anything, so there is nothing to bound."
    return None
