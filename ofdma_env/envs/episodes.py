"""Which scenario each episode has: the env's own, changed by `randomize` and by the options of `reset`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_env.envs.interface import Interface
from ofdma_env.scenarios.loading import load_scenario
from ofdma_env.scenarios.ranges import Ranges
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.memory import check_memory
from ofdma_env.support.errors import UsageError, unknown_name

_SET_AT_MAKING = ("scenario", "randomize", "info", *Interface._fields)


class Episodes:
    """`made` is the scenario that the env was made with. An episode without changes has that very object."""

    def __init__(self, scenario: Scenario, randomize: Any, interface: Interface, cells: int) -> None:
        self.made, self._cells = scenario, cells
        self.ranges = randomize if isinstance(randomize, Ranges) else Ranges(scenario, randomize)
        self._in_the_spaces = ("users", "subbands", "sites", *["buffer"] * (interface.observation == "dict"))
        corners = self.ranges.corners(scenario, {}) if self.ranges.bounds else []
        for corner in corners:
            self._check(corner, "randomize", is_shared=False)
        self.has_deadlines = any(one.has_deadlines for one in (scenario, *corners))

    def changes(self, options: Any, reset_mask: np.ndarray | None = None) -> dict[str, Any]:
        """The fields among `reset`'s options, checked before anything changes. Vector envs give a mask."""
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
        if changes:
            for name in self._in_the_spaces:  # first, since lists of the old length would raise in its place
                self._check_space(name, changes.get(name, getattr(self.made, name)), "options")
            is_shared = (reset_mask is None or bool(reset_mask.all())) and not self.ranges.bounds
            for scenario in self.ranges.corners(self.made, changes):
                self._check(scenario, "options", is_shared)
        return changes

    def scenarios(self, keys: np.ndarray, changes: dict[str, Any]) -> list[Scenario]:
        """For the cells that are about to be reset from these keys."""
        if not self.ranges.bounds:
            return [load_scenario(self.made, **changes) if changes else self.made] * len(keys)
        return [self.ranges.scenario(self.made, key, changes) for key in keys]

    def _check(self, scenario: Scenario, origin: str, is_shared: bool) -> None:
        for name in self._in_the_spaces:
            self._check_space(name, getattr(scenario, name), origin)
        check_memory(scenario, self._cells, is_shared)

    def _check_space(self, name: str, value: Any, origin: str) -> None:
        if not np.array_equal(value, getattr(self.made, name)):
            raise UsageError(f"{origin}: {name} would change the spaces. Make an env for each value.")
