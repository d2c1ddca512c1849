"""The types of action by name. Their constants are part of the registered ids, so they must not change."""

from ofdma_env.envs.actions.allocation import PhysicalAllocation
from ofdma_env.envs.actions.base import ActionType
from ofdma_env.envs.actions.levels import DiscreteLevels, Levels
from ofdma_env.envs.actions.subbands import Assignment, RawBids

ACTION_TYPES: dict[str, type[ActionType]] = {
    "levels": Levels,
    "raw": RawBids,
    "assignment": Assignment,
    "discrete": DiscreteLevels,
    "allocation": PhysicalAllocation,
}
