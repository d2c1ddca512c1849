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

from ofdma_agents.core.agent import BuiltInAgent, Progress, interface_of, no_progress
from ofdma_agents.core.isolation import one_thread, seeded
from ofdma_agents.deep.options import (
    SETTINGS,
    check_trainable,
    options_help,
    resolve_options,
    uses_differences,
)
from ofdma_agents.deep.per_user_env import PerUserEnv, Training
from ofdma_agents.deep.per_user_models import Sizes, usual_actions
from ofdma_agents.deep.training_env import TrainingEnv
from ofdma_agents.deep.user_inputs import as_user_rows, count_inputs, user_inputs
from ofdma_agents.deep.weights import model_arrays, restore_model
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import PRICED_LEVELS, Ranges, action_type, check_memory, interrupts_held, whole_number

# A point of the learning curve for each eighth more training, and at least two of PPO's rollouts.
_STRETCHES_SO_FAR, _LEAST_CURVE_SLOTS = 8, 16_384
_LAST_RATE_SHARE = 0.01  # the last rollout runs past the end, where a linear rate would be negative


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
        super().__init__(scenario if self.settings.get("per_user") else scenario.lone_cell())
        if self.scenario.sites < scenario.sites and "randomize" in self.settings:
            self._drawn_network = scenario
        self.options = self.settings  # a saved agent keeps its own, whatever the defaults become
        self.default_train_slots = self.settings["train_slots"]
        self._is_per_user = self.settings.get("per_user", False)
        if self._is_per_user:  # past the guard, which keeps them fixed from here on
            vars(self).update(
                observation="users", observe_bits=self.settings["observe_bits"], fits_any_cell=True
            )
        action_type(self.action, scenario)
        if self.settings.get("observe_neighbours"):
            vars(self).update(action=PRICED_LEVELS, observe_neighbours=True)
        check_memory(self.scenario, self.settings["num_envs"])
        self._stored: dict[str, np.ndarray] = {}
        self._model: Any = None

    def _new_model(self, env: TrainingEnv, settings: dict[str, Any]) -> Any:
        """`settings` has the keywords for SB3, and this algorithm's own to be taken out first."""
        raise NotImplementedError

    def _new_per_user_model(self, env: PerUserEnv, sizes: Sizes, settings: dict[str, Any]) -> Any:
        raise NotImplementedError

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
        if self._is_per_user:
            return self._levels(observation, is_batch=False)
        return self._policy().predict(observation, deterministic=True)[0]

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        if type(self).act is not DeepAgent.act:
            return super().batch_actor(cells)
        if self._is_per_user:
            return functools.partial(self._levels, is_batch=True)
        policy = self._policy()

        @torch.inference_mode()
        def act(observations: np.ndarray) -> np.ndarray:
            # `predict` costs as much again in checks, and its rescaling does nothing on [−1, 1].
            return policy._predict(torch.from_numpy(observations), deterministic=True).numpy()

        return act

    def _levels(self, observations: Any, is_batch: bool) -> np.ndarray:
        rows = as_user_rows(observations, self.scenario, interface_of(self), is_batch)
        actions = usual_actions(self._policy(), user_inputs(rows.reshape(-1, *rows.shape[-2:])))
        return (
            (actions + self._model.env.state["level_shift"])
            .clip(-1, 1)
            .astype(np.float32)
            .reshape(rows.shape[:-1])
        )

    def _policy(self) -> Any:
        if self._model is None:
            self._build(None)
        return self._model.policy

    def _build(self, seed: int | None) -> None:
        """A new model and env, holding all that has been learned."""
        arrays, settings = self._arrays(), dict(self.settings)
        for name in ("train_slots", "per_user", "observe_bits", "observe_neighbours", "randomize"):
            settings.pop(name, None)
        cells, reduce_variance, learn_price = map(
            settings.pop, ("num_envs", "reduce_variance", "learn_price")
        )
        if settings.pop("anneal"):
            first_rate = settings["learning_rate"]
            settings["learning_rate"] = lambda remaining: first_rate * max(remaining, _LAST_RATE_SHARE)
        # Without a seed it will only act, perhaps in a cell that its ranges do not fit.
        randomize = None if seed is None else self.settings.get("randomize")
        ranges = Ranges(self._drawn_network or self.scenario, randomize)
        settings |= {"seed": seed, "device": "cpu"}
        seeding = seeded(0) if seed is None else contextlib.nullcontext()  # with a seed, SB3 does it
        with seeding, _options_blamed(self._builtin_name):
            if self._is_per_user:
                by_differences = uses_differences(self.scenario, self.settings)
                training = Training(by_differences, learn_price, self.observe_neighbours)
                env: Any = PerUserEnv(self.scenario, ranges, cells, training)
                inputs = (count_inputs(bits, self.observe_neighbours) for bits in (self.observe_bits, True))
                sizes = Sizes._make([*inputs, settings.pop("hidden")])
                model = self._new_per_user_model(env, sizes, settings)
                env.usual_actions = functools.partial(usual_actions, model.policy)
            else:
                env = TrainingEnv(self.scenario, ranges, self.action, cells, reduce_variance, learn_price)
                model = self._new_model(env, settings)
        model.num_timesteps = self.trained_slots * env.steps_per_slot
        if arrays:
            restore_model(model, arrays)
            for name, array in env.state.items():
                # What a per-user agent's env had learned of another kind of cell starts anew.
                if not self._is_per_user or (name in arrays and arrays[name].shape == array.shape):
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
