"""A family of scenarios: one scenario, with some of its fields drawn from ranges."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_env.scenarios.changes import overridden
from ofdma_env.scenarios.loading import load_scenario
from ofdma_env.scenarios.scenario import PER_USER_FIELDS, Scenario
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import plain

_COUNTS = ("users", "subbands", "sites")


class Ranges:
    """`bounds` is what the user gave as `randomize`, in plain values. An env also takes this in its place.

    Given a network's ranges, an env of its `lone_cell()` gets the lone cell of each network that is drawn.
    """

    def __init__(self, scenario: Scenario, randomize: Any) -> None:
        self.bounds, self._scenario = range_bounds(randomize), scenario
        try:
            corners = self.corners(scenario, {})
        except UsageError as error:
            raise UsageError(f"randomize: {error}") from None
        self._whole = {name for name in self.bounds if isinstance(_value(corners[0], name), int)}

    def draw(self, key: np.uint64, users: int) -> dict[str, Any]:
        """Each field has its own stream, so adding a range changes no other field's draws."""
        fields = {}
        for name, (low, high) in self.bounds.items():
            rng = np.random.default_rng([int(key), zlib.crc32(name.encode())])
            size = users if name in PER_USER_FIELDS else np.broadcast(low, high).shape
            drawn = (
                rng.integers(low, high, size, endpoint=True)
                if name in self._whole
                else rng.uniform(low, high, size)
            )
            fields[name] = plain(drawn)
        return fields

    def scenario(self, made: Scenario, key: np.uint64, changes: dict[str, Any]) -> Scenario:
        """That of the episode which starts from `key`, in an env that was made with `made`."""
        return self._changed(made, overridden(self.draw(key, made.users), changes))

    def corners(self, made: Scenario, changes: dict[str, Any]) -> list[Scenario]:
        """The extreme scenarios that such an episode can have."""
        return [self._changed(made, overridden(fields, changes)) for fields in self._corner_fields()]

    def _changed(self, made: Scenario, fields: dict[str, Any]) -> Scenario:
        if made.sites < self._scenario.sites:
            return load_scenario(self._scenario, **fields).lone_cell()
        return load_scenario(made, **fields) if fields else made

    def _corner_fields(self) -> list[dict[str, Any]]:
        """Enough to find any two fields that cannot go together, such as a slot longer than the deadline."""
        lows, highs = ({name: pair[end] for name, pair in self.bounds.items()} for end in (0, 1))
        return [lows, highs, *(lows | {name: high} for name, high in highs.items())] if lows else [{}]


def range_bounds(randomize: Any) -> dict[str, Any]:
    """In plain values, and checked as far as that needs no scenario."""
    if not isinstance(randomize, Mapping | None):
        raise UsageError(f"randomize must be a dict such as {{'snr_db': [20, 30]}}, not {randomize!r:.80}.")
    bounds = {str(name): plain(pair) for name, pair in (randomize or {}).items()}
    for name, pair in bounds.items():
        if fault := _fault_of(name, pair):
            raise UsageError(f"randomize: {name} {fault}.")
    return bounds


def _fault_of(name: str, pair: Any) -> str | None:
    if name in _COUNTS:
        return "would change the spaces. Make an env for each value"
    if not isinstance(pair, list) or len(pair) != 2 or not all(map(_is_finite, pair)):
        return f"must be [low, high], two finite numbers or lists of them, not {pair!r:.80}"
    low, high = pair
    if isinstance(low, list) and isinstance(high, list) and len(low) != len(high):
        return f"has {len(low)} lows, but {len(high)} highs"
    return f"must be [low, high], but {low} is above {high}" if np.greater(low, high).any() else None


def _is_finite(end: Any) -> bool:
    numbers = end if isinstance(end, list) else [end]
    return all(type(one) in (int, float) and abs(one) < 1e300 for one in numbers)


def _value(scenario: Scenario, name: str) -> Any:
    field, _, setting = name.partition(".")
    value = scenario.own(field, 0)
    return getattr(value, setting) if setting else value
