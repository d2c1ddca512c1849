"""A batch with all that an env needs around it. A single env has one, and a vector env one or more."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.envs.interface import Interface
from ofdma_env.envs.rendering.renderer import Renderer
from ofdma_env.envs.shapes import Leading, copied, row_of, with_leading
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch

_MOST_COPIED_BYTES = 2**16  # past this, it is quicker to give the kernel a new array
_SHAPED = ("observation", "info", "fresh_info")


class Blueprint(NamedTuple):
    """What all shards of an env have in common."""

    interface: Interface
    has_details: bool
    site_axis: Leading
    is_vector: bool
    blank_info: Any = None  # a cell's, of a slot in which nothing happened; it fixes the keys for good

    def blank(self, leading: Leading) -> dict[str, Any]:
        """The `info` of a reset. Libraries take the structure of `info` from it."""
        shape = leading + self.site_axis
        return {key: np.full(shape + one.shape, one)[()] for key, one in self.blank_info.items()}


class Shard:
    """`span` is its rows in the env. Its `observation` and `info` are views, in the shapes that users get."""

    def __init__(self, blueprint: Blueprint, scenario: Scenario, span: slice, renderer: Renderer) -> None:
        self.span, self.renderer = span, renderer
        self.batch = batch = Batch(scenario, span.stop - span.start)
        if blueprint.has_details:
            batch.add_details()
        self.actions = blueprint.interface.actions(scenario).attach(batch)
        self.observations = blueprint.interface.observations(scenario).attach(batch)
        self._step = batch.program(*self.actions.steps, *batch.stages)
        # In a small cell, a call from Python costs more than its work.
        self._step_and_observe = batch.program(
            *self.actions.steps, *batch.stages, then=self.observations.steps
        )
        batch.followers += self.actions, self.observations
        self._leading = (batch.networks,) * blueprint.is_vector + blueprint.site_axis
        self._hands_over = getattr(self.observations.rows, "nbytes", 0) > _MOST_COPIED_BYTES
        self.blueprint = blueprint
        blank = blueprint.blank_info or copied(row_of(self._own_info(), 0))
        self.blueprint = blueprint._replace(blank_info=blank)

    def reset(self, networks: np.ndarray, scenarios: Sequence[Scenario]) -> None:
        self.batch.reset(networks, scenarios)
        self.renderer.after_reset(self.batch, self.batch.cells_of(networks))

    def step(self, rows: np.ndarray) -> bool:
        """Bad values give False, and change nothing."""
        batch = self.batch
        seen = batch.csi if self.renderer.mode else None
        self.actions.own.values[...] = rows if rows.ndim < 3 else rows.reshape(batch.count, -1)
        is_last = batch.slot + 1 == batch.block_end_slot  # so the next gains are yet to be drawn
        if not (self._step if is_last else self._step_and_observe).run(batch.slot):
            return False
        batch.tick(1)
        (self.observations.write if is_last else self.observations.finish)(batch)
        self.renderer.csi = seen
        return True

    def take_observation(self) -> Any:
        """One that is the caller's to keep."""
        if not self._hands_over:
            return copied(self.observation)
        taken, own = self.observation, self.observations.own
        del self.observation
        own.rows = np.empty_like(own.rows)
        return taken

    def lasting(self) -> dict[str, np.ndarray]:
        """What a reset leaves alone, and so what a cell takes along to another batch."""
        batch = self.batch
        arrays = {
            "keys": batch.keys,
            "reward": batch.outcome.reward,
            "offered_bits": batch.outcome.offered_bits,
        }
        return {name: array.reshape(batch.networks, -1) for name, array in arrays.items()}

    def take_over(self, lasting: dict[str, np.ndarray]) -> None:
        for name, array in self.lasting().items():
            array[...] = lasting[name][self.span]

    @functools.cached_property
    def observation(self) -> Any:
        return with_leading(self.observations.rows, self._leading)

    @functools.cached_property
    def info(self) -> dict[str, np.ndarray]:
        own = with_leading(self._own_info(), self._leading)
        blank = self.blueprint.blank((self.batch.networks,) * self.blueprint.is_vector)
        return {key: own.get(key, values) for key, values in blank.items()}

    @functools.cached_property
    def fresh_info(self) -> list[tuple[str, Any]]:
        """Each key, and the quickest call that gives a copy of its value."""
        return [
            (key, one.copy if one.ndim else functools.partial(one.__getitem__, ()))
            for key, one in self.info.items()
        ]

    def _own_info(self) -> dict[str, np.ndarray]:
        by_site = {"site_reward": self.batch.outcome.reward} if self.blueprint.site_axis else {}
        return self.batch.info() | by_site

    def __getstate__(self) -> dict[str, Any]:
        """A copy of a view is no view of the copy."""
        return {name: value for name, value in vars(self).items() if name not in _SHAPED}
