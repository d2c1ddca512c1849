"""The actions and the observations that an interface names, and their spaces for a whole network."""

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from ofdma_env.envs.actions import ActionType, action_type
from ofdma_env.envs.interface import Interface, Leading
from ofdma_env.envs.neighbour_actions import PRICED_LEVELS, AllocationWithLevels, PricedLevels
from ofdma_env.envs.neighbour_observations import WITH_NEIGHBOURS
from ofdma_env.envs.observations import ObservationType, observation_type
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError


def actions_of(interface: Interface, scenario: Scenario) -> ActionType:
    if isinstance(interface.action, str) and interface.action == PRICED_LEVELS:
        if not interface.observe_neighbours:
            raise UsageError(
                f"action={PRICED_LEVELS!r} uses the prices of other sites, so it needs a network's env "
                "with observe_neighbours=True."
            )
        return PricedLevels(scenario) if scenario.sites > 1 else action_type("levels", scenario)
    if interface.observe_neighbours and interface.action == "allocation":
        return AllocationWithLevels(scenario)
    return action_type(interface.action, scenario)


def observations_of(interface: Interface, scenario: Scenario, gain_scale: float = 1.0) -> ObservationType:
    own = observation_type(interface.observation, scenario, interface.observe_bits, gain_scale)
    if not interface.observe_neighbours:
        return own
    return WITH_NEIGHBOURS[interface.observation](own, scenario, gain_scale)


def for_sites(space: spaces.Space, sites: Leading) -> spaces.Space:
    """With a first axis of sites, if there is one. Choices stay choices, which `batch_space` makes a Box."""
    if not sites:
        return space
    if isinstance(space, spaces.Dict):
        return type(space)({key: for_sites(part, sites) for key, part in space.items()})
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.tile(space.nvec, (*sites, 1)), start=np.tile(space.start, (*sites, 1)))
    return batch_space(space, *sites)
