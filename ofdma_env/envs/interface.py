"""Which types of action and observation an env and an agent exchange."""

from typing import Any, NamedTuple

from ofdma_env.envs.actions import ACTION_TYPES
from ofdma_env.envs.actions.base import ActionType
from ofdma_env.envs.actions.margins import PRIORITIES_AND_MARGINS, nr_actions
from ofdma_env.envs.actions.neighbours import NEIGHBOUR_ACTIONS
from ofdma_env.envs.actions.priorities import PRIORITIES_AND_LEVELS, PrioritiesAndLevels
from ofdma_env.envs.observations import OBSERVATION_TYPES
from ofdma_env.envs.observations.base import ObservationType
from ofdma_env.envs.observations.neighbours import with_neighbours
from ofdma_env.envs.observations.station import with_station
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError, unknown_name

_OFF_THE_NR_LINK: dict[str, type[ActionType]] = {PRIORITIES_AND_LEVELS: PrioritiesAndLevels}
# Each with why the other kind of link refuses it.
STOPPING_AT_BITS = {
    PRIORITIES_AND_MARGINS: "adapts the 5G link's blocks, so it needs link='nr'",
    PRIORITIES_AND_LEVELS: f"gives each subband its own rate. On the 5G link use {PRIORITIES_AND_MARGINS!r}",
}


class Interface(NamedTuple):
    """The env's keywords of these names."""

    action: str
    observation: str = "flat"
    observe_bits: bool = False
    observe_neighbours: bool = False

    def actions(self, scenario: Scenario) -> ActionType:
        kinds = ACTION_TYPES | NEIGHBOUR_ACTIONS if self.observe_neighbours else ACTION_TYPES
        if isinstance(self.action, str) and self.action in NEIGHBOUR_ACTIONS.keys() - kinds.keys():
            raise UsageError(
                f"action={self.action!r} uses the prices of other sites, so it needs a network's env "
                "with observe_neighbours=True."
            )
        kinds = kinds | (nr_actions(self.observe_neighbours) if scenario.is_nr else _OFF_THE_NR_LINK)
        if isinstance(self.action, str) and self.action in STOPPING_AT_BITS:
            if self.action not in kinds:
                raise UsageError(f"action={self.action!r} {STOPPING_AT_BITS[self.action]}.")
            if not self.observe_bits:
                raise UsageError(
                    f"action={self.action!r} stops at a user's bits, so it needs observe_bits=True."
                )
        return _named("action type", self.action, kinds)(scenario)

    def observations(self, scenario: Scenario, gain_scale: float = 1.0) -> ObservationType:
        kind = _named("observation type", self.observation, OBSERVATION_TYPES)
        own = kind(scenario, self.observe_bits, gain_scale)
        own = with_station(self.observation, own) if scenario.is_nr else own
        return with_neighbours(self.observation, own) if self.observe_neighbours else own


def action_names() -> list[str]:
    """Every type of action, whether or not a given env offers it."""
    return list(ACTION_TYPES | NEIGHBOUR_ACTIONS | nr_actions(False) | _OFF_THE_NR_LINK)


def _named(what: str, name: Any, kinds: dict[str, Any]) -> Any:
    if not isinstance(name, str) or name not in kinds:
        raise unknown_name(what, name, kinds)
    return kinds[name]
