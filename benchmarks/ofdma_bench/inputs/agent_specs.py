"""Everything that may enter a comparison as an agent, read into one class."""

import functools
import importlib
import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ofdma_agents import Agent, make_agent
from ofdma_agents.core.adapters import FunctionAgent
from ofdma_agents.core.agent import check_same_shape, has_own_learn
from ofdma_agents.core.copies import copy_of
from ofdma_agents.core.isolation import seeded
from ofdma_agents.core.saved_folder import folder_digest
from ofdma_agents.loading import load_as_trained
from ofdma_agents.registry import AGENTS, agent_class
from ofdma_bench.inputs.carried import CarriedValues
from ofdma_bench.inputs.parsing import parse_settings, split_at_commas
from ofdma_env import Scenario, UsageError
from ofdma_env.support.errors import require_extra, unknown_name, whole_number
from ofdma_env.support.files import user_path

YOURS = "yours"  # the kind of every agent that is not entered by a built-in name
_NO_OPTIONS = {"agent", "scenario", "self", "cls"}  # the calls that build an agent use these names themselves
# An object's row is named after its class. These keep the name that they had while they were one class.
_RELEASED_LABELS = {
    "PerUserFastVI": "FastVI",
    "JointFastVI": "FastVI",
    "WholeCellPpo": "Ppo",
    "WholeCellTd3": "Td3",
}


@dataclass(frozen=True)
class AgentSpec:
    label: str
    source: Any  # a class, an agent, a saved agent's folder, an SB3 model or a function
    options: dict[str, Any] = field(default_factory=dict)
    train_slots: int | None = None
    identity: str | None = None  # names its behaviour; without one its runs are never reused
    module: str | None = None  # the user's module that it was named in
    seed_index: int | None = None  # the one seed that it is scored on, where others share its row

    @property
    def is_class(self) -> bool:
        """Only a class is trained by the harness. The rest come trained, and stay frozen."""
        return isinstance(self.source, type)

    def slots_to_train(self, agent: Agent, asked: int | None) -> int:
        """Its own option if it has one, else what the command asked for, else the agent's default."""
        slots = asked if self.train_slots is None else self.train_slots
        length = agent.default_train_slots if slots is None else whole_number("train_slots", slots, least=0)
        if self.is_class and has_own_learn(agent) and slots is None and not length:
            warnings.warn(
                f"{self.label} defines learn but is scored untrained. Give it default_train_slots.",
                stacklevel=1,
            )
        return length if self.is_class and (agent.default_train_slots or has_own_learn(agent)) else 0

    @property
    def kind(self) -> str:
        return AGENTS[self.identity].kind if self.identity in AGENTS else YOURS

    def maker(self, built: Agent, scenario: Scenario) -> Callable[[], Agent]:
        """What gives each run its agent. A class is called anew, so that each seed draws its own weights."""
        if self.is_class:
            make = functools.partial(make_agent, self.source, scenario, **self.options)
        else:
            make = functools.partial(copy_of, built)
        return functools.partial(_make, CarriedValues(self.source), make)

    @seeded(0)
    def build(self, scenario: Scenario) -> Agent:
        if self.is_class:
            return make_agent(self.source, scenario, **self.options)
        if isinstance(self.source, Path):
            return load_as_trained(self.source, scenario)
        if isinstance(self.source, Agent):
            if not self.source.fits_any_cell:
                check_same_shape(dict(self.source.scenario), scenario)
            return copy_of(self.source)
        if _is_model(self.source):
            require_extra("deep", "stable_baselines3", "An object with predict")
            from ofdma_agents.models.agent import ModelAgent  # it loads torch

            return ModelAgent(scenario, self.source)
        return FunctionAgent(scenario, self.source)


def _is_model(source: Any) -> bool:
    """An SB3 policy can be called too, but that is not how it acts."""
    return hasattr(source, "predict") and (not callable(source) or hasattr(source, "obs_to_tensor"))


def _make(carried: CarriedValues | None, make: Callable[[], Agent]) -> Agent:
    """`carried` has done its work by travelling with this call."""
    return make()


def read_specs(agents: Any) -> list[AgentSpec]:
    """From a comma-separated text, a list, a dict from label to agent, or one agent."""
    if isinstance(agents, Mapping):
        specs = [spec for label, agent in agents.items() for spec in specs_of_row(str(label), agent)]
    elif isinstance(agents, str):
        specs = [read_spec(agent) for agent in split_at_commas(agents)]
    else:
        specs = [read_spec(agent) for agent in (agents if isinstance(agents, Sequence) else [agents])]
    if not specs:
        raise UsageError("agents: name at least one. `ofdma list` shows them.")
    check_labels([spec.label for spec in specs if not spec.seed_index])
    return specs


def check_labels(labels: list[str]) -> None:
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise UsageError(
            f"agents: two are called {twice!r}. Label them, as in 'mlwdf(label=mine)' or with a dict."
        )


def specs_of_row(label: str, agents: Any) -> list[AgentSpec]:
    if not isinstance(agents, list | tuple):
        return [replace(read_spec(agents), label=label)]
    if not agents:
        raise UsageError(f"agents: {label} is an empty list.")
    specs = [replace(read_spec(agent), label=label, seed_index=index) for index, agent in enumerate(agents)]
    if any(spec.is_class for spec in specs):
        raise UsageError(
            f"agents: the list {label} is for agents that come trained. A name or a class is built anew "
            "on each seed, so give it alone."
        )
    return specs


def shared_rows(specs: list[AgentSpec]) -> dict[str, int]:
    """How many agents share each such row, with a seed for each."""
    return {spec.label: spec.seed_index + 1 for spec in specs if spec.seed_index is not None}


def read_spec(agent: Any) -> AgentSpec:
    agent = user_path("agents", agent) if isinstance(agent, Path) else agent
    if isinstance(agent, Path) and agent.suffix == ".zip" and not agent.is_dir():
        raise UsageError(
            f"agents: loading {agent} could run code. If it is an SB3 model that you trust, load it in "
            "Python and pass the model, or name it as module:model."
        )
    if isinstance(agent, Path):
        return AgentSpec(str(agent), agent.resolve(), identity=folder_digest(agent))
    if isinstance(agent, str):
        return _from_text(agent)
    owner = agent.__self__ if inspect.ismethod(agent) else None
    if isinstance(owner, Agent) and agent.__name__ == "act":
        return AgentSpec(agent.__name__, owner)  # which knows its interface
    if hasattr(owner, "observation_space") and agent.__name__ == "predict":
        raise UsageError("agents: predict comes without its wrappers and memory. Pass the model itself.")
    if isinstance(agent, type) and not issubclass(agent, Agent):
        raise UsageError(f"agents: the class {agent.__name__} must derive from ofdma_agents.Agent.")
    if not (callable(agent) or isinstance(agent, Agent) or hasattr(agent, "predict")):
        raise UsageError(f"agents: {agent!r:.80} is not a name, folder, Agent, function or SB3 model.")
    name = getattr(agent, "__name__", type(agent).__name__)
    return AgentSpec(_RELEASED_LABELS.get(name, name), agent)


def _from_text(text: str) -> AgentSpec:
    is_folder = os.path.isdir(text)  # noqa: PTH112, since Path.is_dir raises for a long text
    call = None if is_folder else re.fullmatch(r"([^()]+)\((.*)\)", text, re.DOTALL)
    name, options = (call[1].strip(), parse_settings(split_at_commas(call[2]))) if call else (text, {})
    label, train_slots = str(options.pop("label", text)), options.pop("train_slots", None)
    if taken := options.keys() & _NO_OPTIONS:
        raise UsageError(f"agents: {min(taken)} is no option of {name:.80}. The command gives the scenario.")
    if name in AGENTS:
        return AgentSpec(label, agent_class(name), options, train_slots, identity=name)
    if re.fullmatch(r"[\w.]+:\w+", name):
        spec = _from_module(*name.split(":"))
    elif (path := user_path("agents", name)).exists() or "/" in name:
        spec = read_spec(path)
    else:
        raise UsageError(f"{unknown_name('agent', name, AGENTS)} Name your own as module:Class.")
    if not spec.is_class and (options or train_slots is not None):
        raise UsageError(f"agents: {name} is frozen, so it takes no option but label.")
    return replace(spec, label=label, options=options, train_slots=train_slots)


def _from_module(module_name: str, name: str) -> AgentSpec:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        with seeded(0):
            module = importlib.import_module(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}" + ". Leave out .py." * module_name.endswith(".py")
        raise UsageError(f"agents: cannot import {module_name!r}: {cause}") from error
    if not hasattr(module, name):
        raise unknown_name(f"name in {module_name}:", name, [key for key in vars(module) if key[0] != "_"])
    spec = read_spec(getattr(module, name))
    if spec.identity is None and getattr(module, "__file__", None) and module_name != "__main__":
        return replace(spec, identity=f"{module_name}:{name}", module=module_name)
    return spec
