"""Which types of action and observation an env and an agent exchange."""

from typing import NamedTuple


class Interface(NamedTuple):
    """The env's keywords of these names."""

    action: str
    observation: str
    observe_bits: bool
