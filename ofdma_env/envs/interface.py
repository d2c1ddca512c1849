"""How an env and an agent talk to each other."""

from typing import NamedTuple


class Forms(NamedTuple):
    """The env's keywords of these names."""

    action: str
    observation: str
    observe_bits: bool
