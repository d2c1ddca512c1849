"""`parallel_env`, which loads PettingZoo only when it is called."""

from typing import TYPE_CHECKING, Any

from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.support.errors import require_extra

if TYPE_CHECKING:
    from ofdma_env.network.parallel import SitesEnv


def parallel_env(scenario: ScenarioSource = "seven-cells", **keywords: Any) -> "SitesEnv":
    """A network as a PettingZoo `ParallelEnv`, whose agents are `site_0`, `site_1` and so on.

    Each agent has the actions, observations and `info` of a single cell. `state()` is for central critics.
    It needs the `multi-agent` extra.

    Args:
        scenario: A scenario's name, its file, or a `Scenario`.
        **keywords: `reward`, "own" (the default) or "shared" for the mean over the sites;
            `max_episode_steps`, 2,000 or −1 for no limit; and whatever `NetworkEnv` takes, such as `sites`.

    Example:
        >>> from ofdma_env import parallel_env
        >>> env = parallel_env("seven-cells", sites=3, reward="shared")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> list(rewards), observations["site_0"].shape
        (['site_0', 'site_1', 'site_2'], (32,))
    """
    require_extra("multi-agent", "pettingzoo", "parallel_env")
    from ofdma_env.network.parallel import SitesEnv

    return SitesEnv(scenario, **keywords)
