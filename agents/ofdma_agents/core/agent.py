"""The interface that every scheduler meets."""

import copy
import inspect
import os
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ofdma_agents.core.controls import Controls
from ofdma_agents.core.saved_folder import storable_fields, write_folder
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Cells, Forms, row_of

SHAPE_FIELDS = ("users", "subbands", "buffer")
Progress = Callable[[int], None]  # told how many more slots are done


def no_progress(slots: int) -> None:
    """The `Progress` of a caller that shows none."""


class CurvePoint(NamedTuple):
    """Means over the stretch of training that ended at `slots`."""

    slots: int
    objective_s: float
    power_ratio: float


class SlotLog(NamedTuple):
    """What consecutive slots of a batch began with and were given, a row for each slot."""

    first_slot: int
    qsi: np.ndarray  # (slots, cells · users)
    offered_bits: np.ndarray  # (slots, cells · users)
    power: np.ndarray  # (slots, cells)


Watcher = Callable[[SlotLog], None]


class Agent:
    """A scheduler. Subclass it, name the forms it uses, and define `act`.

    Set `observe_bits` to see the queued bits too. To learn as well, set `default_train_slots` and define
    `learn`.
    """

    action = "levels"
    observation = "flat"
    observe_bits = False
    default_train_slots = 0
    power_scale = 1.0  # the one factor that the harness turns to meet the power budget
    trained_slots = 0
    train_seed: int | None = None  # the `--seed` of `ofdma train`
    _sees_power_scale = True  # see `Controls`
    options: dict[str, Any]
    curve: list[CurvePoint]
    _builtin_name: ClassVar[str]  # a built-in agent's name in the registry, under which it is saved

    def __new__(cls, *args: Any, **options: Any) -> Self:
        agent = super().__new__(cls)
        agent.options = {name: value for name, value in options.items() if name != "scenario"}
        agent.curve = []
        return agent

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def act(self, observation: Any) -> Any:
        """The action for one cell's observation."""
        raise NotImplementedError(f"{type(self).__name__} must define act(self, observation).")

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        """Train for `slots` more slots, in a world made from `seed`."""

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        """A function from a batch of observations to a batch of actions.

        By default each cell has its own copy of the agent, so that `act` may keep a memory.
        """
        copies = [copy.deepcopy(self) for _ in range(cells)]

        def act(batch: Any) -> Any:
            actions = [agent.act(row_of(batch, cell)) for cell, agent in enumerate(copies)]
            if isinstance(actions[0], dict):
                return {key: [action[key] for action in actions] for key in actions[0]}
            return actions

        return act

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write this built-in agent to a folder that `load_agent` reads."""
        name = vars(type(self)).get("_builtin_name")  # not inherited: a subclass is other code
        if name is None:
            raise UsageError(
                f"Only built-in agents can be saved: loading {type(self).__name__} would run its code."
            )
        description = {
            "agent": name,
            "options": self.options,
            "scenario": storable_fields(self.scenario),
            "trained_slots": self.trained_slots,
            "train_seed": self.train_seed,
            "power_scale": self.power_scale,
            "curve": self.curve,
        }
        write_folder(folder, description, self._arrays())

    def _arrays(self) -> dict[str, np.ndarray]:
        """Everything learned, to be saved."""
        return {}

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Take back what `_arrays` gave."""

    def _check_fits(self, scenario: Scenario) -> None:
        check_same_shape(dict(self.scenario), scenario)

    @property
    def _has_levels(self) -> bool:
        """Whether `power_scale` acts inside the policy, rather than on the powers that it returns."""
        return self.action in ("levels", "discrete")

    def _controls(self, cells: Cells) -> Controls:
        forms = Forms(self.action, self.observation, self.observe_bits)
        return Controls(cells, forms, self.power_scale, self._sees_power_scale)

    def _decider(self, cells: Cells) -> Callable[[], None]:
        """A function that writes this agent's decision for the current slot into `cells`."""
        controls, act = self._controls(cells), self.batch_actor(cells.count)
        return lambda: controls.apply(act(controls.observe()))

    def _play(self, cells: Cells, slots: int, watch: Watcher | None = None) -> None:
        """Schedule `cells` for `slots` slots without learning."""
        decide, outcome = self._decider(cells), cells.outcome
        for slot in range(cells.slot, cells.slot + slots):
            decide()
            qsi = cells.queues.length.copy()
            cells.advance()
            if watch:
                watch(SlotLog(slot, qsi[None], outcome.offered_bits[None], outcome.power[None]))


def option_names(agent_class: type[Agent]) -> list[str] | None:
    """The keywords that a class takes after the scenario, or None if it takes any."""
    parameters = list(inspect.signature(agent_class.__init__).parameters.values())[2:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters]


def check_same_shape(fields: dict[str, Any], scenario: Scenario) -> None:
    """Refuse a cell of another shape than the one, with `fields`, that an agent was made for."""
    for name in SHAPE_FIELDS:
        if fields[name] != getattr(scenario, name):
            raise UsageError(
                f"The agent was made for {name}={fields[name]}, but this scenario has "
                f"{name}={getattr(scenario, name)}. Use its own scenario, or train it anew."
            )
