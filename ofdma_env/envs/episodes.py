"""Which scenario each episode has: the env's own, changed by `randomize` and by the options of `reset`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_env.envs.interface import Interface
from ofdma_env.scenarios.ranges import Family, Ranges
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.memory import check_memory
from ofdma_env.support.errors import UsageError, unknown_name

_SET_AT_MAKING = ("scenario", "randomize", "info", *Interface._fields)


class Episodes:
    """`made` is the scenario that the env was made with. An episode without changes has that very object.

    `usual` is the family of those episodes.
    """

    def __init__(self, scenario: Scenario, randomize: Any, interface: Interface, cells: int) -> None:
        self._cells = cells
        self.ranges = randomize if isinstance(randomize, Ranges) else Ranges(scenario, randomize)
        self._in_the_spaces = ("users", "subbands", "sites", *["buffer"] * (interface.observation == "dict"))
        self.set_made(scenario)
        if self.ranges.bounds:
            self._check(self.usual, "randomize", is_whole=True)

    def set_made(self, scenario: Scenario) -> None:
        usual = self.ranges.family if scenario is self.ranges.scenario else Family(self.ranges, scenario, {})
        self.made, self.usual = scenario, usual

    def family(self, options: Any, reset_mask: np.ndarray | None = None) -> Family:
        """That of a `reset` with these options, checked before anything changes. Vector envs give a mask."""
        if not isinstance(options, Mapping | None):
            raise UsageError(f"options must be a dict such as {{'snr_db': 20}}, not {options!r:.80}.")
        changes = {}
        for name, value in (options or {}).items():
            if str(name).partition(".")[0] in Scenario.model_fields:
                changes[name] = value
            elif name in _SET_AT_MAKING:
                warnings.warn(f"reset() ignores the option {name}. Pass it to gym.make.", stacklevel=3)
            elif name != "reset_mask":
                unknown = unknown_name("field", name, Scenario.model_fields)
                warnings.warn(f"reset() ignores the option {name}. {unknown}", stacklevel=3)
            elif reset_mask is None:
                warnings.warn(f"reset() ignores the option {name}, which is for vector envs.", stacklevel=3)
        if not changes:
            return self.usual
        for name in self._in_the_spaces:  # first, since lists of the old length would raise in its place
            self._check_space(name, changes.get(name, getattr(self.made, name)), "options")
        family = Family(self.ranges, self.made, changes)
        self._check(family, "options", is_whole=reset_mask is None or bool(reset_mask.all()))
        return family

    def _check(self, family: Family, origin: str, is_whole: bool) -> None:
        for scenario in family.corners:
            for name in self._in_the_spaces:
                self._check_space(name, getattr(scenario, name), origin)
            if scenario.is_nr != self.made.is_nr:
                raise UsageError(f"{origin}: the 5G link has spaces of its own. Make an env for each link.")
            check_memory(scenario, self._cells, is_one_batch=is_whole and family.holder is not None)

    def _check_space(self, name: str, value: Any, origin: str) -> None:
        if not np.array_equal(value, getattr(self.made, name)):
            raise UsageError(f"{origin}: {name} would change the spaces. Make an env for each value.")
