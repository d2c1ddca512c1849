"""The types of observation by name."""

from ofdma_env.envs.observations.base import ObservationType
from ofdma_env.envs.observations.flat import FlatObservation
from ofdma_env.envs.observations.physical import DictObservation
from ofdma_env.envs.observations.users import UsersObservation

OBSERVATION_TYPES: dict[str, type[ObservationType]] = {
    "flat": FlatObservation,
    "dict": DictObservation,
    "users": UsersObservation,
}
