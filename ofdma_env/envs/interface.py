"""Which types of action and observation an env and an agent exchange."""

from typing import NamedTuple

Leading = tuple[int, ...]  # how the shapes of actions and observations start: (), (cells,) or (envs, sites)


class Interface(NamedTuple):
    """The env's keywords of these names."""

    action: str
    observation: str
    observe_bits: bool
    observe_neighbours: bool = False
