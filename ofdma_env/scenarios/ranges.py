"""A family of scenarios: one scenario, with some of its fields drawn from ranges."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_env.scenarios.changes import overridden
from ofdma_env.scenarios.loading import load_scenario
from ofdma_env.scenarios.rows import OWN_NUMBERS, are_of_one_kind
from ofdma_env.scenarios.scenario import PER_USER_FIELDS, Scenario
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import plain

_COUNTS = ("users", "subbands", "sites")


class Ranges:
    """`bounds` is what the user gave as `randomize`, in plain values. An env also takes this in its place.

    Given a network's ranges, an env of its `lone_cell()` gets the lone cell of each network that is drawn.
    """

    def __init__(self, scenario: Scenario, randomize: Any) -> None:
        self.bounds, self.scenario = range_bounds(randomize), scenario
        try:
            self.family = Family(self, scenario, {})
        except UsageError as error:
            raise UsageError(f"randomize: {error}") from None
        self._whole = {name for name in self.bounds if isinstance(_value(self.family.corners[0], name), int)}

    def draw(self, keys: np.ndarray) -> list[dict[str, Any]]:
        """The fields for each key. Each has its own stream, so adding a range changes no other's draws."""
        columns = [self._column(name, keys.tolist()) for name in self.bounds]
        return [dict(zip(self.bounds, values, strict=True)) for values in zip(*columns, strict=True)]

    def _column(self, name: str, keys: list[int]) -> list[Any]:
        (low, high), salt = np.broadcast_arrays(*self.bounds[name]), zlib.crc32(name.encode())
        size = self.scenario.users if name in PER_USER_FIELDS else low.shape
        generators = (np.random.default_rng([key, salt]) for key in keys)
        if name in self._whole:
            drawn = np.array([rng.integers(low, high, size, endpoint=True) for rng in generators])
        else:
            drawn = low + (high.astype(float) - low) * np.array([rng.random(size) for rng in generators])
        return list(map(tuple, drawn.tolist())) if drawn.ndim > 1 else drawn.tolist()


class Family:
    """The scenarios that episodes can have in an env that was made with `made`, and reset with `changes`.

    `corners` are the extreme ones. A batch for `holder` can take them all, unless that is None.
    """

    def __init__(self, ranges: Ranges, made: Scenario, changes: dict[str, Any]) -> None:
        self._ranges, self._made, self._changes = ranges, made, changes
        lows, highs = ({name: pair[end] for name, pair in ranges.bounds.items()} for end in (0, 1))
        # Enough to find any two fields that cannot go together, such as a slot longer than the deadline.
        corners = [lows, highs, *(lows | {name: high} for name, high in highs.items())] if lows else [{}]
        self.corners = [self._with(fields) for fields in corners]
        highest = self.corners[bool(lows)]
        self.busiest = max((highest, *self.corners), key=lambda corner: corner.packets_per_slot)
        is_of_one_kind = lows.keys() <= OWN_NUMBERS and are_of_one_kind(self.busiest, highest)
        self.holder = self.busiest if is_of_one_kind else None

    def scenarios(self, keys: np.ndarray) -> list[Scenario]:
        """Those of the episodes that start from these keys."""
        if not self._ranges.bounds:
            return self.corners * len(keys)
        drawn, corner = self._ranges.draw(keys), self.corners[0]
        if self.holder is None or self._is_lone_cell() or any("." in name for name in self._ranges.bounds):
            return [self._with(fields) for fields in drawn]
        # Numbers between the corners need no check, which would take longer than the episode.
        free = self._ranges.bounds.keys() - self._changes.keys()
        return [corner.model_copy(update={name: fields[name] for name in free}) for fields in drawn]

    def _with(self, drawn: dict[str, Any]) -> Scenario:
        fields = overridden(drawn, self._changes)
        if self._is_lone_cell():
            return load_scenario(self._ranges.scenario, **fields).lone_cell()
        return load_scenario(self._made, **fields) if fields else self._made

    def _is_lone_cell(self) -> bool:
        return bool(self._ranges.bounds) and self._made.sites < self._ranges.scenario.sites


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
