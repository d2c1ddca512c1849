"""What the deep agents share: settings from a file, training, and state without a pickle."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger

from ofdma_agents.core.agent import BuiltInAgent, Progress, no_progress
from ofdma_agents.core.isolation import one_thread, seeded
from ofdma_agents.deep.options import SETTINGS, check_trainable, options_help, resolve_options
from ofdma_agents.deep.weights import model_arrays, restore_model
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Interface, Ranges, check_memory
from ofdma_env.support.errors import whole_number
from ofdma_env.support.interrupts import interrupts_held

# A point of the learning curve for each eighth more training, and at least two of PPO's rollouts.
_STRETCHES_SO_FAR, _LEAST_CURVE_SLOTS = 8, 16_384
_LAST_RATE_SHARE = 0.01  # the last rollout runs past the end, where a linear rate would be negative
_NOT_FOR_THE_MODEL = {
    *("train_slots", "per_user", "observe_bits", "priorities", "observe_neighbours", "randomize"),
    *("num_envs", "reduce_variance", "learn_price"),  # the settings of the env that it trains in
}


class DeepAgent(BuiltInAgent):
    """A subclass builds its SB3 model, from the table of its name in settings.toml."""

    knows_networks = True
    tensorboard_folder: Path | None = None

    def __init_subclass__(cls) -> None:
        """Let `help` show the settings, which are written once, in settings.toml."""
        if name := vars(cls).get("_builtin_name"):
            cls.default_train_slots = SETTINGS[name]["train_slots"]
            cls.__doc__ = (cls.__doc__ or "").replace("Options: see settings.toml.", options_help(name))

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        self.settings = resolve_options(self._builtin_name, scenario, options)
        super().__init__(self._own_scenario(scenario))
        if self.settings.get("per_user", False) != self.fits_any_cell:
            raise UsageError(f"per_user: {type(self).__name__} derives from the class of the other value.")
        self.options = self.settings  # a saved agent keeps its own, whatever the defaults become
        self.default_train_slots = self.settings["train_slots"]
        Interface(self.action, observe_bits=True).actions(scenario)  # which may refuse the cell
        check_memory(self.scenario, self.settings["num_envs"])
        self._stored: dict[str, np.ndarray] = {}
        self._model: Any = None

    def _own_scenario(self, scenario: Scenario) -> Scenario:
        return scenario

    def _new_training(self, ranges: Ranges, settings: dict[str, Any]) -> Any:
        """An SB3 model with its env. `settings` has SB3's keywords, and the algorithm's own to take out."""
        raise NotImplementedError

    def _decide(self, observations: Any, is_batch: bool) -> Any:
        raise NotImplementedError

    def _is_kept(self, saved: np.ndarray | None, own: np.ndarray) -> bool:
        """Whether its env takes back an array that it had learned."""
        return True

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        check_trainable(self.scenario, self.settings)
        # SB3 takes 32-bit seeds and gives sub-env i seed + i, so near seeds must be spread out.
        sequence = np.random.SeedSequence(whole_number("seed", seed, least=0))
        # An interrupt can leave torch's gradients switched off, or its optimiser half way through a step.
        with seeded(seed), one_thread(), torch.enable_grad():
            with interrupts_held():
                self._build(int(sequence.generate_state(1)[0]))
            self._model.train = interrupts_held()(self._model.train)
            folder = self.tensorboard_folder
            self._model.set_logger(Logger(None, [_ToTensorBoard(folder)] if folder else []))
            monitor = _Monitor(self, self.trained_slots + whole_number("slots", slots, least=0), progress)
            self._model.learn(slots * self._model.env.steps_per_slot, monitor, reset_num_timesteps=False)

    def act(self, observation: Any) -> Any:
        """Without exploration: (users,) levels, or one number for dqn."""
        return self._decide(observation, is_batch=False)

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        if type(self).act is not DeepAgent.act:
            return super().batch_actor(cells)
        return functools.partial(self._decide, is_batch=True)

    def _policy(self) -> Any:
        if self._model is None:
            self._build(None)
        return self._model.policy

    def _build(self, seed: int | None) -> None:
        """A new model and env, holding all that has been learned."""
        arrays = self._arrays()
        settings = {name: value for name, value in self.settings.items() if name not in _NOT_FOR_THE_MODEL}
        if settings.pop("anneal"):
            first_rate = settings["learning_rate"]
            settings["learning_rate"] = lambda remaining: first_rate * max(remaining, _LAST_RATE_SHARE)
        # Without a seed it will only act, perhaps in a cell that its ranges do not fit.
        randomize = None if seed is None else self.settings.get("randomize")
        ranges = Ranges(self._drawn_network or self.scenario, randomize)
        settings |= {"seed": seed, "device": "cpu"}
        seeding = seeded(0) if seed is None else contextlib.nullcontext()  # with a seed, SB3 does it
        with seeding, _options_blamed(self._builtin_name):
            model = self._new_training(ranges, settings)
        model.num_timesteps = self.trained_slots * model.env.steps_per_slot
        if arrays:
            restore_model(model, arrays)
            for name, array in model.env.state.items():
                if self._is_kept(arrays.get(name), array):
                    array[...] = arrays[name]
        self._model = model

    def _arrays(self) -> dict[str, np.ndarray]:
        return self._stored if self._model is None else model_arrays(self._model) | self._model.env.state

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        self._stored, self._model = arrays, None
        self._build(None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored": self._arrays(), "_model": None}


@contextlib.contextmanager
def _options_blamed(name: str) -> Iterator[None]:
    """SB3 refuses options by an assertion, and torch reports a lack of memory as a `RuntimeError`."""
    try:
        yield
    except (AssertionError, MemoryError, RuntimeError) as error:
        raise UsageError(f"{name} cannot be built with these options: {error}") from error


class _ToTensorBoard(KVWriter):
    def __init__(self, folder: Path) -> None:
        from ofdma_agents.core.event_log import EventLog  # only `train` needs TensorBoard

        self._log = EventLog(folder)

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0) -> None:
        shown = [name for name in key_values if "tensorboard" not in (key_excluded[name] or ())]
        self._log.add(step, {name: float(key_values[name]) for name in shown})


class _Monitor(BaseCallback):
    """Reports between rollouts, where the weights are whole and a checkpoint may be taken."""

    def __init__(self, agent: DeepAgent, end_slots: int, progress: Progress) -> None:
        super().__init__()
        self._agent, self._end_slots, self._progress = agent, end_slots, progress
        self._point_slots = agent.trained_slots

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        agent, slots = self._agent, self.model.num_timesteps // self._agent._model.env.steps_per_slot
        added, agent.trained_slots = slots - agent.trained_slots, slots
        is_due = slots >= min(
            self._end_slots, self._point_slots + max(_LEAST_CURVE_SLOTS, slots // _STRETCHES_SO_FAR)
        )
        if added and is_due:
            agent.curve.append(agent._model.env.take_point(slots))
            self._point_slots = slots
        self._progress(added)

    def _on_training_end(self) -> None:
        self._on_rollout_start()
