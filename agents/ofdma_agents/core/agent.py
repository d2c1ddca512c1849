"""The interface that every scheduler meets."""

import inspect
import math
import os
from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ofdma_agents.core.copies import copy_of
from ofdma_agents.core.saved_folder import storable_fields, write_folder
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Interface, row_of, stacked_actions
from ofdma_env.phy.nr.link import NewRadio
from ofdma_env.support.settings import Settings

SHAPE_FIELDS = ("users", "subbands", "buffer")
Progress = Callable[[int], None]  # told how many more slots are done


def no_progress(slots: int) -> None:
    """The `Progress` of a caller that shows none."""


class CurvePoint(NamedTuple):
    """Means over the stretch of training that ended at `slots`."""

    slots: int
    objective_s: float
    power_ratio: float


class AgentOptions(Settings):
    """The base of the built-in agents' options."""

    kind: ClassVar[str] = "option"


class Agent:
    """A scheduler. Subclass it, name the types of action and observation that it uses, and define `act`.

    To learn as well, set `default_train_slots` and define `learn`. `ofdma_bench.compare` takes the
    class, which it builds and trains anew on each seed, or an object, which it keeps frozen.

    Args:
        scenario: The cell to schedule, kept as `self.scenario`. A subclass may take options after it.

    Attributes:
        action: The env's `action` type: "levels", "raw", "assignment", "discrete", "allocation",
            "priorities-and-levels" or, on the 5G link, "priorities-and-margins".
        observation: The env's `observation` type: "flat", "dict" or "users".
        observe_bits: Whether observations also hold the queued bits. Such an agent gets no `gap`.
        observe_neighbours: In a network, whether observations also hold what the other sites tell.
        is_central: Whether it acts for all sites of a network at once, as in ofdma/Network-v0.
        observe_gains: Whether a central agent's "dict" also holds `gains`, every true gain of the slot.
        knows_queue_model: Whether it uses the equations by which queues change, to act or to learn, and not
            only what it has seen them do. This only puts a mark on the agent's row.
        knows_networks: Whether the class is built with the scenario of the whole network. That is always so
            if it observes neighbours or is central. Otherwise it is built with `scenario.lone_cell()`, and
            a copy of it runs at each site.
        fits_any_cell: Whether a trained object may be scored in cells of another shape than its own.
        default_train_slots: For how many slots `compare` trains it; 0 if it does not learn. The suite
            gives every agent with a `learn` the same number instead.
        power_scale: The factor on its power that `compare` adjusts to meet the power budget. Your `act`
            need not read it: `compare` applies it to the action.
        trained_slots: How many slots it has learned from.
        curve: Its learning curve, as (slots, objective in seconds, power over the budget).

    Example:
        >>> import numpy as np
        >>> from ofdma_agents import Agent, make_agent
        >>> class LongestQueue(Agent):
        ...     action, observation = "assignment", "dict"
        ...
        ...     def act(self, observation):
        ...         return np.full(self.scenario.subbands, observation["qsi"].argmax())
        >>> make_agent(LongestQueue, "two-users").act({"qsi": np.array([2, 5])})
        array([1, 1, 1, 1])
    """

    action = "levels"
    observation = "flat"
    observe_bits = False
    observe_neighbours = is_central = observe_gains = knows_networks = False
    fits_any_cell = knows_queue_model = False
    default_train_slots = 0
    power_scale = 1.0
    trained_slots = 0
    train_seed: int | None = None  # the `--seed` of `ofdma train`
    train_traces: dict[str, str | None] | None = None  # the digests of the files that it then replayed
    options: dict[str, Any]
    curve: list[CurvePoint]
    _builtin_name: ClassVar[str]  # a built-in agent's name in the registry, under which it is saved
    _drawn_network: Scenario | None = None  # what `randomize` changes, where `scenario` is its lone cell

    def __new__(cls, *args: Any, **options: Any) -> Self:
        agent = super().__new__(cls)
        agent.options = {name: value for name, value in options.items() if name != "scenario"}
        agent.curve = []
        return agent

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def act(self, observation: Any) -> Any:
        """The action for one slot of one cell.

        Args:
            observation: What `env.step` returns for the type `self.observation`.

        Returns:
            What `env.step` takes for the type `self.action`: for "levels", shape (users,) in [−1, 1].
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(self, observation).")

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        """Train further. An agent that does not learn does nothing.

        Args:
            slots: How many more slots to learn from.
            seed: Decides the fading, the arrivals and any exploration.
            progress: Called now and then with the number of slots done since its last call.
        """

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        """A function that acts for many cells at once. Override it to make scoring faster.

        By default each cell has its own copy of the agent, so that `act` may keep a memory.

        Args:
            cells: The length of the first axis of that function's observations and actions.
        """
        copies = [copy_of(self) for _ in range(cells)]

        def act(observations: Any) -> Any:
            return stacked_actions(
                [agent.act(row_of(observations, cell)) for cell, agent in enumerate(copies)]
            )

        return act

    def as_levels(self) -> "Agent":
        """This agent with `action="levels"`, if it decides by water levels. Its `observation` stays.

        It is a view: it follows this agent's learning, and shares its `power_scale`. docs/offline.md says
            which agents act only approximately the same in this way.
        """
        if self.action != "levels":
            raise UsageError(f"This agent has no water levels to give: its action is {self.action!r}.")
        return self

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write this built-in agent to a folder that `load_agent` reads.

        Args:
            folder: Created if need be. An agent that was saved there before is replaced.
        """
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
            "train_traces": self.train_traces,
            "drawn_network": self._drawn_network and storable_fields(self._drawn_network),
            "power_scale": self.power_scale,
            "curve": self.curve,
        }
        write_folder(folder, description, self._arrays())

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        """Of the classes that share a built-in name, whether this one is meant. `saved` may be empty."""
        return True

    def _arrays(self) -> dict[str, np.ndarray]:
        """Everything learned, to be saved."""
        return {}

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Take back what `_arrays` gave."""


class BuiltInAgent(Agent):
    """Its tables are made for one scenario and its decisions for one interface, so both are fixed."""

    def __setattr__(self, name: str, value: Any) -> None:
        fixed = ("scenario", *Interface._fields) if "_builtin_name" in vars(type(self)) else ("scenario",)
        if name in fixed and value != getattr(self, name, value):
            raise UsageError(
                f"The {name} of a built-in agent cannot be changed. For another scenario of the same shape, "
                "save it and call load_agent(folder, scenario)."
            )
        if name == "power_scale":
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise UsageError(f"power_scale must be a number above 0, not {value!r}.")
            value = float(value)
        super().__setattr__(name, value)


def interface_of(agent: Agent) -> Interface:
    if getattr(agent, "observe_neighbors", False) and not agent.observe_neighbours:
        raise UsageError("observe_neighbors has no effect. The attribute is spelt observe_neighbours.")
    return Interface(*(getattr(agent, name) for name in Interface._fields))


def has_own_learn(agent: Agent) -> bool:
    return not type(agent).learn.__module__.startswith("ofdma_agents.")


def option_names(agent_class: type[Agent]) -> list[str] | None:
    """The keywords that a class takes after the scenario, or None if it takes any."""
    parameters = list(inspect.signature(agent_class.__init__).parameters.values())[2:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters]


def check_same_link(fields: dict[str, Any], scenario: Scenario) -> None:
    """The 5G link has observations and actions of its own."""
    link = fields.get("link")
    was_nr = isinstance(link, NewRadio) or (isinstance(link, dict) and link.get("model") == "nr")
    if was_nr != scenario.is_nr:
        raise UsageError(
            f"The agent was {'' if was_nr else 'not '}made for the 5G link, and this scenario "
            f"{'has another' if was_nr else 'has it'}. Use its own scenario, or train it anew."
        )


def check_same_shape(fields: dict[str, Any], scenario: Scenario) -> None:
    """Refuse a cell of another shape than the one, with `fields`, that an agent was made for."""
    check_same_link(fields, scenario)
    for name in (*SHAPE_FIELDS, *["sites"] * (fields.get("sites", 1) > 1)):  # one cell's agent fits any site
        if fields[name] != getattr(scenario, name):
            raise UsageError(
                f"The agent was made for {name}={fields[name]}, but this scenario has "
                f"{name}={getattr(scenario, name)}. Use its own scenario, or train it anew."
            )
