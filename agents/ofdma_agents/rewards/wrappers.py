"""One rule for a reward, as a wrapper of a vector env and as a wrapper of a single env."""

import re
import warnings
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from ofdma_agents.rewards.cells import Beneath, Slot
from ofdma_env import UsageError


class RewardRule:
    """The part that both forms share. `state` holds, in place, all that it has learned."""

    state: dict[str, np.ndarray]
    _cells: Beneath

    def _reward(self, reward: np.ndarray, slot: Slot) -> np.ndarray:
        raise NotImplementedError


def _warn_if_twice(kind: type, env: Any) -> None:
    """Gymnasium's envs name their wrappers when printed, those in other processes too."""
    name = kind.__name__.removeprefix("Single")
    sub_envs = env.unwrapped.call("__str__") if hasattr(env.unwrapped, "call") else ()
    if any(re.search(rf"<(Single)?{name}\b", text) for text in (str(env), *sub_envs)):
        warnings.warn(f"The env already has {name}, so its change to the reward counts twice.", stacklevel=4)


class SingleReward(gym.Wrapper, RecordConstructorArgs, RewardRule):
    def __init__(self, env: gym.Env, **settings: Any) -> None:
        RecordConstructorArgs.__init__(self, **settings)
        gym.Wrapper.__init__(self, env)
        self._cells = Beneath(env)
        _warn_if_twice(type(self), env)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        terms, queued = self._cells.terms(True), self._cells.rows("queue_lengths")
        observation, reward, terminated, truncated, info = self.env.step(action)
        rows = {key: np.asarray(info[key])[None] for key in ("power", "arrived", "delivered", "dropped")}
        rewards = self._reward(np.array([reward]), Slot(terms, queued, np.ones(1, bool), rows))
        return observation, rewards.item(), terminated, truncated, info


class VectorReward(VectorWrapper, RewardRule):
    """Called on a single env, a subclass gives its `single_form` in place of itself."""

    single_form: ClassVar[type[SingleReward]]

    def __new__(cls, env: Any = None, *settings: Any, **keywords: Any) -> Any:
        if not isinstance(env, gym.Env):
            return super().__new__(cls)
        if "single_form" not in vars(cls):  # its parent's would leave out the subclass's own code
            raise UsageError(f"{cls.__name__} wraps vector envs. Make this one with gym.make_vec.")
        return cls.single_form(env, *settings, **keywords)

    def __init__(self, env: VectorEnv, **settings: Any) -> None:
        # Gymnasium records the settings only of a single env's wrappers.
        self._cells = Beneath(env)
        super().__init__(env)
        _warn_if_twice(type(self), env)
        self._restarting, self._has_new_episodes = np.zeros(self.num_envs, bool), True

    @property
    def autoreset_mode(self) -> Any:
        """TorchRL asks the outermost wrapper."""
        return self.unwrapped.autoreset_mode  # type: ignore[attr-defined]

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = options.get("reset_mask", True) if isinstance(options, dict) else True  # Gymnasium pops it
        result = self.env.reset(seed=seed, options=options)
        self._restarting, self._has_new_episodes = self._restarting & np.logical_not(mask), True
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        terms, queued = self._cells.terms(self._has_new_episodes), self._cells.rows("queue_lengths")
        observation, reward, terminated, truncated, info = self.env.step(actions)
        if not isinstance(info, dict):
            raise UsageError("This wrapper reads info as a dict of arrays. Put DictInfoToList outside it.")
        slot, done = Slot(terms, queued, ~self._restarting, info), terminated | truncated
        # The native env's masks also show what a wrapper beneath has done; Gymnasium's are True on a reset.
        if self._cells.is_native:
            slot = slot._replace(ran=np.broadcast_to(slot.of("_power"), self.num_envs).astype(bool))
        elif self.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP:
            self._restarting = done
        self._has_new_episodes = done.any() or not slot.ran.all()
        return observation, self._reward(reward, slot), terminated, truncated, info
