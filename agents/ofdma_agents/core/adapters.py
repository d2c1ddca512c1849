"""An agent made from a plain function."""

import copy
import functools
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from ofdma_agents.core.agent import Agent, interface_of
from ofdma_env import NetworkEnv, Scenario
from ofdma_env.engine import Interface, row_of, stacked_actions

_PROBE_SLOTS = 50  # a moment's work, in which a counter or a running mean shows


class FunctionAgent(Agent):
    """Calls `function(observation)`. Its attributes, such as `action`, count as an agent's do."""

    def __init__(self, scenario: Scenario, function: Callable[[Any], Any]) -> None:
        super().__init__(scenario)
        self._function = function
        for name in (*Interface._fields, "is_central", "observe_gains", "knows_queue_model"):
            inner = getattr(function.func, name, None) if isinstance(function, functools.partial) else None
            setattr(self, name, getattr(function, name, inner or getattr(self, name)))
        self.observe_neighbors = getattr(function, "observe_neighbors", False)  # so that it is refused
        self._is_probed = False

    def act(self, observation: Any) -> Any:
        return self._function(observation)

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        # Copying leaves a function as it is, so all cells and runs would share what it remembers.
        if isinstance(self._function, FunctionType) and not self._is_probed:
            frozen = _pickled_by_value(self._function)
            if frozen is not None and self._remembers(pickle.loads(frozen)):
                self._function = _Copyable(frozen)
        self._is_probed = True
        return super().batch_actor(cells)

    def _remembers(self, function: Callable[[Any], Any]) -> bool:
        """Whether it answers the same observations differently when they come in another order."""
        env = NetworkEnv(self.scenario, **interface_of(self)._asdict())
        observation, answers = env.reset(seed=0)[0], []
        site_actions = env.interface.actions(self.scenario)
        for _ in range(_PROBE_SLOTS):
            seen = observation | {"gains": env.gains} if self.observe_gains else observation
            seen = seen if self.is_central else row_of(seen, 0)
            answers.append((seen, action := copy.deepcopy(function(copy.deepcopy(seen)))))
            if not self.is_central:
                site_actions.check(site_actions.read(action, ()))  # so an error names its own shape
            observation = env.step(
                action if self.is_central else stacked_actions([action] * self.scenario.sites)
            )[0]
        return not all(same_action(function(seen), action) for seen, action in answers[::-1])


def same_action(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return all(np.array_equal(one[key], other[key]) for key in one)
    return np.array_equal(one, other)


class _Copyable:
    """A function whose every copy starts from the same closure and globals, and then has its own."""

    def __init__(self, frozen: bytes) -> None:
        self._frozen, self._function = frozen, pickle.loads(frozen)

    def __call__(self, observation: Any) -> Any:
        return self._function(observation)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Copyable, (self._frozen,)


def _pickled_by_value(function: FunctionType) -> bytes | None:
    # A twin cannot be found under its name, so it is pickled with the globals that it uses.
    twin = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    vars(twin).update(vars(function))
    try:
        return cloudpickle.dumps(twin)
    except (pickle.PicklingError, TypeError, RuntimeError):
        return None
