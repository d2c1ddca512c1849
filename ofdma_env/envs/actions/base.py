"""What a type of action is: it reads an action into rows of numbers, which its kernel makes an allocation."""

import functools
import math
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.shapes import Leading
from ofdma_env.jit.kernels import Kernel, inline
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.water_filling import Allocation
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.support.errors import UsageError

LOG_SPAN = 3.0  # a Box action a stands for e^(LOG_SPAN·a) times its central value: ±13 dB
_FLOAT32 = np.dtype(np.float32)
_LEAST_AUDIBLE = np.nextafter(np.float32(-1), np.float32(0))  # −1 itself is silence


class Actions(NamedTuple):
    values: np.ndarray  # (cells, width) a copy, so that no other thread can change it once it is checked
    unit: np.ndarray  # (cells, users) the water level or the power that a central action stands for


class ActionType:
    """Its `kernel` takes (`Actions`, state, slot). For bad values it returns True, and changes nothing."""

    kernel: Kernel
    space: spaces.Space
    width: int  # of a cell's row

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.users, self.subbands = scenario, scenario.users, scenario.subbands

    @functools.cached_property
    def unit(self) -> float:
        return self.units(ScenarioRows([self.scenario])).item()

    def units(self, rows: ScenarioRows) -> np.ndarray:
        return rows.power_share

    def following_steps(self, batch: Batch) -> list[Step]:
        """Those that finish the allocation."""
        return []

    def read(self, action: Any, leading: Leading) -> np.ndarray:
        """A row for each cell. Only the action's shape and type are checked."""
        shape = (*leading, self.width)
        is_plain = type(action) is np.ndarray and action.dtype is _FLOAT32 and action.shape == shape
        return action if is_plain else real_numbers("action", action, shape)

    def check(self, rows: np.ndarray) -> None:
        """Say what is wrong with rows that the kernel would turn down."""
        check_finite("action", rows)

    def nearest(self, allocation: Allocation) -> Any:
        """For each cell of the batch that it is attached to, the action nearest to this allocation."""
        raise NotImplementedError

    def attach(self, batch: Batch) -> Self:
        """From now on it acts in this batch, and no other."""
        self.own: Any = Table(Actions(*(np.zeros((batch.count, size)) for size in (self.width, self.users))))
        self.tune(np.arange(batch.count), ScenarioRows(batch.scenarios))
        self.steps = Step(self.kernel, self.own), *self.following_steps(batch)
        self._apply = batch.program(*self.steps)
        return self

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        self.own.unit[cells] = rows.spread(self.units(rows), cells)

    def scale_power(self, factor: float) -> bool:
        """Let its actions stand for that much more power, if they have a unit for it. Returns whether."""
        return False

    def apply(self, action: Any, leading: Leading, batch: Batch) -> None:
        """Fill in the batch's allocation."""
        self.own.values[...] = self.read(action, leading).reshape(-1, self.width)
        if not self._apply.run(batch.slot):
            self.refuse()

    def refuse(self) -> None:
        self.check(self.own.values)
        raise UsageError(
            f"{type(self).__name__} does not take the action {self.own.values.tolist()!r:.80}. "
            "If that action is right, then a stage's kernel returned a value, which it must not."
        )


@inline
def are_finite(own: Actions) -> bool:
    values, is_valid = flat(own.values), True
    for i in range(values.size):
        is_valid &= (values[i] < math.inf) & (values[i] > -math.inf)
    return is_valid


@inline
def are_users(own: Actions, subbands: int, lowest: int, highest: int) -> bool:
    """Whether each row starts with a whole number in that range for each subband."""
    is_valid = True
    for cell in range(len(own.values)):
        for n in range(subbands):
            user = own.values[cell, n]
            is_valid &= (user >= lowest) & (user <= highest) & (user == np.floor(user))
    return is_valid


def real_numbers(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise UsageError(f"{name} must be real numbers of shape {shape}, not {value!r:.80}.")
    if array.shape != shape:
        raise UsageError(f"{name} must have shape {shape}, not {array.shape}.")
    return array


def check_finite(name: str, numbers: np.ndarray) -> None:
    if not np.isfinite(numbers).all():
        raise UsageError(f"{name} contains NaN or infinity; it must be finite.")


def check_whole(name: str, numbers: np.ndarray, lowest: int, highest: int) -> None:
    valid = (numbers >= lowest) & (numbers <= highest) & (numbers == np.floor(numbers))
    if not valid.all():
        raise UsageError(
            f"{name} must be whole numbers from {lowest} to {highest}, not {numbers[~valid][0]:g}."
        )


def as_box(ratios: np.ndarray, log_span: float = LOG_SPAN, is_relative: bool = False) -> np.ndarray:
    """The Box actions for these ratios to the unit. Of relative ones, each row's highest becomes 1."""
    actions = np.log(np.maximum(ratios, 1e-30), dtype=np.float64) / log_span
    actions += 1 - actions.max(axis=-1, keepdims=True) if is_relative else 0
    return np.where(ratios > 0, actions.clip(_LEAST_AUDIBLE, 1), -1).astype(np.float32)
