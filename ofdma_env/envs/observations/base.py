"""What a type of observation is."""

import math
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from ofdma_env.jit.kernels import Kernel
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch

GAIN_UNIT_DB = 20.0  # so most of Rayleigh fading lies within ±1
PER_LOG_GAIN = 10 / math.log(10) / GAIN_UNIT_DB


class ObservationType:
    """Its `kernel` takes (own, state, slot), and fills in `own.rows`. Gains are shown times `gain_scale`."""

    kernel: Kernel
    space: Any

    def __init__(self, scenario: Scenario, observe_bits: bool = False, gain_scale: float = 1.0) -> None:
        self.scenario, self.observe_bits, self.gain_scale = scenario, observe_bits, gain_scale
        self.space = self.new_space(scenario.users, scenario.subbands)

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        raise NotImplementedError

    def new_arrays(self, cells: int) -> Any:
        """The named tuple that becomes `own`."""
        raise NotImplementedError

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        """Take the numbers of these cells' scenarios, at first and whenever they change."""

    def attach(self, batch: Batch) -> Self:
        """From now on it observes this batch, and no other."""
        self.steps = self._steps_in(batch)
        self._write = batch.program(*self.steps)
        self.tune(np.arange(batch.count), ScenarioRows(batch.scenarios))
        return self

    def _steps_in(self, batch: Batch) -> tuple[Step, ...]:
        """Make its arrays for this batch, and return the steps that fill them in."""
        self.own: Any = Table(self.new_arrays(batch.count))
        return (Step(self.kernel, self.own),)

    def write(self, batch: Batch) -> None:
        self._write.run(batch.slot)
        self.finish(batch)

    def finish(self, batch: Batch) -> None:
        """What Python adds once the kernel has run."""

    @property
    def rows(self) -> Any:
        """What `write` fills in, with a row for each cell. It is not a copy."""
        return self.own.rows


class Extension(ObservationType):
    """Another type's observation, with more entries."""

    def __init__(self, inner: ObservationType) -> None:
        self._inner = inner
        super().__init__(inner.scenario, inner.observe_bits, inner.gain_scale)

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        self._inner.tune(cells, rows)
