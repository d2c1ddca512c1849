"""The attributes and methods of sub-envs, as single envs under a `Monitor` would have them."""

import difflib
import functools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from gymnasium.wrappers import OrderEnforcing, TimeLimit

from ofdma_env.envs.base import ENV_KEYWORDS, check_generator
from ofdma_env.envs.shapes import row_of
from ofdma_env.envs.singles.resets import Infos, reset_some
from ofdma_env.envs.specs import single_spec
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.support.errors import UsageError, unknown_name

_ASSIGNABLE = ("power_price", "render_mode", "np_random")
_WITH_ROWS = ("queue_lengths", "offered_bits", "gains")
_LOGGED = {
    "get_episode_rewards": "episode_returns",
    "get_episode_lengths": "episode_lengths",
    "get_episode_times": "episode_times",
    "get_total_steps": "total_steps",
}
_METHODS = (
    *("reset", "step", "render", "close", "action_masks"),
    *("get_wrapper_attr", "has_wrapper_attr", "set_wrapper_attr", *_LOGGED),
)
_SHARED = "It applies to all sub-envs, since they share one batch and its wrappers."


class _NoAttribute(UsageError, AttributeError):
    """`hasattr` and `has_attr` look for an `AttributeError`."""


class Singles:
    """Some sub-envs of a vector env, wrapped or not. Each answer is a list with an entry for each of them.

    `tags` holds, by name and then by sub-env, the attributes that the caller has added.
    """

    def __init__(self, env: Any, indices: Iterable[int], tags: dict[str, dict[int, Any]]) -> None:
        self._env, self._native, self._tags = env, env.unwrapped, tags
        self._indices = [range(env.num_envs)[index] for index in indices]
        self._sites = env.num_envs // self._native.num_envs  # sub-envs for each row of the native env

    def get(self, name: str) -> list[Any]:
        owner, indices = self._owner(name), self._indices
        if name in _METHODS:
            return [functools.partial(self._only(index)._call_one, name) for index in indices]
        if name in self._tags and self._tags[name].keys() >= set(indices):
            return [self._tags[name][index] for index in indices]
        if name in _WITH_ROWS and hasattr(type(self._native), name):
            return self._rows(getattr(owner, name))
        if owner is self._native or hasattr(VectorWrapper, name):
            return [self._own(name, index) for index in indices]
        return [getattr(owner, name)] * len(indices)

    def _own(self, name: str, index: int) -> Any:
        """An attribute that no wrapper adds."""
        env, native, row = self._env, self._native, index // self._sites
        match name:
            case "scenario":
                return native.scenarios[row]
            case "power_price":
                return power_price(native.scenarios[row])
            case "np_random":
                return native._sub_env_seeds().generator(row)
            case "np_random_seed":
                return native._sub_env_seeds().numbers[row]
            case "action_space" | "observation_space":
                return getattr(env, f"single_{name}")
            case "metadata":
                return {key: value for key, value in env.metadata.items() if key != "autoreset_mode"}
            case "spec":
                return native.spec and single_spec(native.spec, native._limits.episode_slots)
            case "unwrapped":
                return _SubEnv(self._only(index))
            case "rewards":
                raise _NoAttribute("An episode's rewards are not listed. Their sums are in episode_returns.")
        if name in _LOGGED.values():
            return self._logged(name, index)
        if not hasattr(owner := self._owner(name), name):
            raise _NoAttribute(f"Sub-env {index} has no attribute {name!r}.")
        return getattr(owner, name)

    def has(self, name: str) -> bool:
        try:
            self.get(name)
        except AttributeError:
            return False
        return True

    def set(self, name: str, value: Any) -> None:
        # Gymnasium's wrappers pass on the render mode, but take none.
        owner = self._native if name == "render_mode" else self._owner(name)
        if name == "np_random":
            self._assign_generator(value)
        elif not hasattr(owner, name) and name not in (*_METHODS, *_LOGGED.values()):
            self._tag(name, value)
        elif name in ("action_space", "observation_space") or not _is_assignable(owner, name):
            raise UsageError(f"{name} can only be read.")
        elif self._are_all():
            setattr(owner, name, value)
        else:
            raise UsageError(f"All sub-envs share one {name}, so it cannot be set for only some of them.")

    def _assign_generator(self, generator: Any) -> None:
        check_generator(generator)
        rows = dict.fromkeys(index // self._sites for index in self._indices)
        if len(rows) * self._sites != len({*self._indices}):
            raise UsageError("The sites of a network share one np_random, so set it for all of them.")
        for row in rows:
            self._native._sub_env_seeds().assign(row, generator)

    def _tag(self, name: str, value: Any) -> None:
        if name.partition(".")[0] in {*ENV_KEYWORDS, "info"}:
            raise UsageError(
                f"{name} cannot be assigned. Make a new env, or change a scenario's field with set_options."
            )
        if difflib.get_close_matches(name, _ASSIGNABLE, cutoff=0.85):
            raise unknown_name("attribute", name, _ASSIGNABLE)
        self._tags.setdefault(name, {}).update(dict.fromkeys(self._indices, value))

    def call(self, name: str, /, *args: Any, **keywords: Any) -> list[Any]:
        match name:
            case "get_wrapper_attr":
                return self.get(*args, **keywords)
            case "has_wrapper_attr":
                return [self._only(index).has(*args, **keywords) for index in self._indices]
            case "set_wrapper_attr":
                return [self._set_if_forced_or_there(*args, **keywords)] * len(self._indices)
            case "reset":
                return self._reset(*args, **keywords)
            case "render" if all(type(one).render is VectorWrapper.render for one in self._wrappers()):
                return [self._native.render_one(index // self._sites) for index in self._indices]
            case "step":
                raise UsageError("Sub-envs run on one clock, and step together. Call step on the whole env.")
            case "close" if not self._are_all():
                raise UsageError("Sub-envs are rows of one batch, and close together. Leave out the indices.")
        if name in _LOGGED:
            return [self._logged(_LOGGED[name], index) for index in self._indices]
        if not hasattr(owner := self._owner(name), name):
            raise _NoAttribute(f"Sub-envs have no method {name!r}.")
        result = getattr(owner, name)(*args, **keywords)
        if result is None and not self._are_all():
            warnings.warn(f"{name} was called once, without the indices. {_SHARED}", stacklevel=3)
        return self._rows(result)

    def _call_one(self, name: str, /, *args: Any, **keywords: Any) -> Any:
        return self.call(name, *args, **keywords)[0]

    def _set_if_forced_or_there(self, name: str, value: Any, *, force: bool = True) -> bool:
        if is_set := force or self.has(name):
            self.set(name, value)
        return is_set

    def _reset(self, *, seed: int | None = None, options: Any = None) -> list[Any]:
        mask = np.isin(np.arange(self._env.num_envs), self._indices)
        infos: Infos = [{}] * len(mask)
        observation = reset_some(self._env, mask, infos, [seed if one else None for one in mask], options)
        return [(row_of(observation, index), infos[index]) for index in self._indices]

    def are_wrapped(self, kind: type, *implied: type) -> list[bool]:
        """`implied` are wrappers whose work the caller does, as the env does that of `gym.make`'s."""
        limit = [TimeLimit] if self._native._limits.episode_slots else []
        kinds = [*implied, OrderEnforcing, *limit, *map(type, self._wrappers())]
        return [any(issubclass(one, kind) for one in kinds)] * len(self._indices)

    def _logged(self, name: str, index: int) -> Any:
        value = getattr(self._owner("_episode_log")._episode_log, name)
        return value[index] if isinstance(value, list) else value

    def _rows(self, value: Any) -> list[Any]:
        """Each sub-env's row, if the value has one for each, or else all of it."""
        is_array = isinstance(value, Sized) and np.iterable(value) and not isinstance(value, str | Mapping)
        has_rows = is_array and len(value) == self._env.num_envs
        return [value[index] if has_rows else value for index in self._indices]

    def _wrappers(self) -> Iterator[Any]:
        env = self._env
        while isinstance(env, VectorWrapper):
            yield env
            env = env.env

    def _owner(self, name: str) -> Any:
        """The outermost wrapper that has this attribute, or else the env itself."""
        return next((wrapper for wrapper in self._wrappers() if hasattr(wrapper, name)), self._native)

    def _only(self, index: int) -> "Singles":
        return Singles(self._env, [index], self._tags)

    def _are_all(self) -> bool:
        return len({*self._indices}) == self._env.num_envs


def _is_assignable(owner: Any, name: str) -> bool:
    found = getattr(type(owner), name, None)
    return hasattr(owner, name) and not (isinstance(found, property) and found.fset is None)


class _SubEnv:
    """What a sub-env gives as its `unwrapped`."""

    _one: Singles

    def __init__(self, one: Singles) -> None:
        vars(self)["_one"] = one

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._one.get(name)[0]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("power_price", "render_mode") and not self._one._are_all():
            setattr(self._one._native, name, value)
            warnings.warn(f"{name} was set on one sub-env. {_SHARED}", stacklevel=2)
        else:
            self._one.set(name, value)
