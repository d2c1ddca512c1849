"""What the single and the vector env share: their seeding, and what may be set once they are made."""

import copy
import difflib
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from ofdma_env.envs.actions.subbands import assignment_masks
from ofdma_env.envs.episodes import Episodes
from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.rendering.renderer import Renderer
from ofdma_env.envs.shapes import Leading, for_sites
from ofdma_env.envs.shard import Blueprint
from ofdma_env.envs.specs import with_plain_keywords
from ofdma_env.scenarios.loading import ScenarioSource, load_scenario
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.memory import check_memory
from ofdma_env.support.errors import UsageError, unknown_name
from ofdma_env.support.interrupts import interrupts_held

_USE_A_NETWORK = "Use the id ofdma/Network-v0, or ofdma_env.parallel_env for an agent at each site."
_INFO_TYPES = ("basic", "full")
_FIXED = ("scenario", "interface", "num_envs")
_OTHER_KEYWORDS = ("randomize", "max_episode_steps", "autoreset_mode", "threads")
ENV_KEYWORDS = {*Scenario.model_fields, *Interface._fields, *_OTHER_KEYWORDS} - {"power_price"}


class _UnexpectedKeyword(UsageError, TypeError):
    """TorchRL offers every env `frameskip`, and tries again without it only after Python's own complaint."""


class DownlinkBase:
    scenario: Scenario
    interface: Interface
    power_price: float
    metadata: dict[str, Any]
    np_random: Any
    np_random_seed: Any
    _guard: Guard
    _seeded_from: Any = None  # the `np_random` that the worlds now follow from
    _has_site_axis = _observes_neighbours = False  # the envs of a network set them

    def _configure(
        self,
        scenario: ScenarioSource,
        fields: dict[str, Any],
        interface: Interface,
        info: str,
        randomize: Any,
        cells: int,
    ) -> Blueprint:
        if "frameskip" in fields:
            raise _UnexpectedKeyword(
                "The env got an unexpected keyword argument 'frameskip': a step is one slot."
            )
        if "observe_neighbours" in fields:
            raise UsageError(f"observe_neighbours: this env is one cell. {_USE_A_NETWORK}")
        for name in fields.keys() - Scenario.model_fields.keys():
            if difflib.get_close_matches(name, Interface._fields, cutoff=0.85):  # no field was meant
                raise unknown_name("keyword", name, Interface._fields)
        made = load_scenario(scenario, **fields)
        if made.sites > 1 and not self._has_site_axis:
            raise UsageError(
                f"This env is one cell, and the scenario has {made.sites} sites. {_USE_A_NETWORK}"
            )
        check_memory(made, cells)
        self.metadata = copy.deepcopy(self.metadata)  # libraries write into it
        self._site_axis: Leading = (made.sites,) * self._has_site_axis
        interface = interface._replace(observe_neighbours=self._observes_neighbours)
        if not isinstance(info, str) or info not in _INFO_TYPES:
            raise unknown_name("info type", info, _INFO_TYPES)
        self.interface, self._episodes = interface, Episodes(made, randomize, interface, cells)
        self._actions, self._observation_space = interface.actions(made), interface.observations(made).space
        self._show(made)
        return Blueprint(interface, info == "full", self._site_axis, isinstance(self, VectorEnv))

    def _spaces(self) -> tuple[Any, Any]:
        """Those of the actions and the observations of one env."""
        sites = self._site_axis
        return for_sites(self._actions.space, sites), for_sites(self._observation_space, sites)

    @property
    def made_scenario(self) -> Scenario:
        """The scenario that the env was made with. `scenario` is that of the current episode."""
        return self._episodes.made

    @property
    def randomized_fields(self) -> tuple[str, ...]:
        """The scenario's fields that each reset draws anew."""
        return tuple(self._episodes.ranges.bounds)

    def _show(self, scenario: Scenario) -> None:
        if scenario is not vars(self).get("scenario"):
            vars(self).update(scenario=scenario, power_price=power_price(scenario))

    def _for_each_renderer(self, work: Callable[[Renderer], None]) -> None:
        raise NotImplementedError

    def _reprice(self, changed: Callable[[Scenario], Scenario]) -> None:
        """Give each running episode the changed scenario, and its price."""
        raise NotImplementedError

    def _masks_of(self, batch: Batch) -> np.ndarray:
        if self.interface.action != "assignment":
            raise UsageError(f"action_masks() needs action='assignment', not {self.interface.action!r}.")
        return assignment_masks(batch).reshape(batch.networks, *self._site_axis, -1)

    def _seed_of_new_generator(self) -> int | None:
        """If `np_random` has just been made or assigned, the seed that stands for it."""
        if self.np_random is self._seeded_from:
            return None
        return self.np_random_seed if self.np_random_seed >= 0 else int(self.np_random.integers(2**63))

    def __setattr__(self, name: str, value: Any) -> None:
        """Once the env is made, an assignment takes effect or raises."""
        if name == "spec" and isinstance(value, EnvSpec):
            value = self._take_spec(value)
        if name[0] != "_" and hasattr(self, "_guard"):
            with self._guard.lock:
                self._apply(name, value)
        super().__setattr__(name, value)

    def _take_spec(self, spec: EnvSpec) -> EnvSpec:
        return with_plain_keywords(spec)

    def _apply(self, name: str, value: Any) -> None:
        is_subclass = not type(self).__module__.startswith("ofdma_env.")  # which may have its own `users`
        is_changed = name in _FIXED and value != getattr(self, name, value)
        if is_changed or (name in ENV_KEYWORDS and not is_subclass):
            raise UsageError(
                f"{name} cannot be changed in an env that exists: make a new one. "
                "Only power_price and render_mode can be assigned."
            )
        if name == "power_price":
            if value is None:
                raise UsageError("power_price: should be a number. None derives one only as an env is made.")
            self._assign_price(value)
        if name == "np_random":
            check_generator(value)
        if name == "render_mode":
            self._for_each_renderer(lambda renderer: renderer.set_mode(value))

    def _assign_price(self, price: float) -> None:
        made = self._episodes.made
        new = {id(made): made.replace(power_price=price)}

        def changed(scenario: Scenario) -> Scenario:
            """Those that shared a scenario still do."""
            if id(scenario) not in new:
                new[id(scenario)] = scenario.replace(power_price=price)
            return new[id(scenario)]

        with interrupts_held():
            self._reprice(changed)
            self._show(changed(self.scenario))
            self._episodes.set_made(changed(made))


def check_generator(value: Any) -> None:
    if not isinstance(value, np.random.Generator | None):
        raise UsageError(f"np_random must be a numpy.random.Generator, not {value!r:.80}.")
