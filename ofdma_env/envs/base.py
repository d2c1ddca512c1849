"""What the single and the vector env share: their seeding, and what may be set once they are made."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.rendering import Renderer
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.support.errors import UsageError
from ofdma_env.support.interrupts import interrupts_held

_FIXED = ("scenario", "interface", "num_envs")
_KEYWORDS = {*Scenario.model_fields, *Interface._fields, "max_episode_steps", "autoreset_mode", "threads"} - {
    "power_price"
}


class DownlinkBase:
    scenario: Scenario
    power_price: float
    np_random: Any
    np_random_seed: Any
    _guard: Guard
    _seeded_from: Any = None  # the `np_random` that the worlds now follow from

    def _for_each_batch(self, work: Callable[[Batch, Renderer], None]) -> None:
        raise NotImplementedError

    def _seed_of_new_generator(self) -> int | None:
        """If `np_random` has just been made or assigned, the seed that stands for it."""
        if self.np_random is self._seeded_from:
            return None
        return self.np_random_seed if self.np_random_seed >= 0 else int(self.np_random.integers(2**63))

    def __setattr__(self, name: str, value: Any) -> None:
        """Once the env is made, an assignment takes effect or raises."""
        if name[0] != "_" and hasattr(self, "_guard"):
            with self._guard.lock:
                self._apply(name, value)
        super().__setattr__(name, value)

    def _apply(self, name: str, value: Any) -> None:
        is_subclass = not type(self).__module__.startswith("ofdma_env.")  # which may have its own `users`
        is_changed = name in _FIXED and value != getattr(self, name, value)
        if is_changed or (name in _KEYWORDS and not is_subclass):
            raise UsageError(
                f"{name} cannot be changed in an env that exists: make a new one. "
                "Only power_price and render_mode can be assigned."
            )
        if name == "power_price":
            if value is None:
                raise UsageError("power_price: should be a number. None derives one only as an env is made.")
            scenario = self.scenario.replace(power_price=value)
            with interrupts_held():
                self._for_each_batch(lambda batch, _: batch.set_power_price(power_price(scenario)))
                vars(self)["scenario"] = scenario
        if name == "np_random" and not isinstance(value, np.random.Generator | None):
            raise UsageError(f"np_random must be a numpy.random.Generator, not {value!r:.80}.")
        if name == "render_mode":
            self._for_each_batch(lambda _, renderer: renderer.set_mode(value))


def warn_of_options(options: dict[str, Any] | None, known: tuple[str, ...] = ()) -> None:
    if unknown := [str(name) for name in options or () if name not in known]:
        warnings.warn(
            f"reset() ignores the options {', '.join(unknown)}. Pass fields to gym.make.", stacklevel=3
        )
