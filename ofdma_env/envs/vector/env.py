"""The native vector environment: every sub-env is a cell in one batch."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_env.envs.base import DownlinkBase
from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.rendering.renderer import Renderer, render_metadata
from ofdma_env.envs.shard import Shard
from ofdma_env.envs.singles.log import EpisodeLog
from ofdma_env.envs.singles.seeds import Seeds
from ofdma_env.envs.specs import is_made_without_limit
from ofdma_env.envs.vector.autoreset import DEFAULT_MODE, autoreset_mode_named, final_info, only
from ofdma_env.envs.vector.sub_envs import SubEnvs
from ofdma_env.envs.vector.time_limits import TimeLimits
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.scenarios.ranges import Family
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.tally import NEVER
from ofdma_env.support.errors import UsageError, truth, whole_number

EPISODE_SLOTS = 2000  # ten seconds of the paper's cell, long beside the time that its queues take to fill


class _Unstated(int):
    """A default that can be told from the same number, given by the caller."""


_DEFAULT_LIMIT = _Unstated(EPISODE_SLOTS)


class DownlinkVectorEnv(DownlinkBase, VectorEnv):
    """`num_envs` copies of `DownlinkEnv` in one batch, equal step for step to a `SyncVectorEnv` of them.

    This is what `gym.make_vec` gives. Actions, observations, rewards and the arrays in `info` have a
    first axis of `num_envs`; `help(DownlinkEnv)` describes them.

    Args:
        num_envs: How many independent cells to run.
        scenario, action, observation, observe_bits, info, randomize, render_mode: As for `DownlinkEnv`.
        max_episode_steps: The slots after which an episode is truncated; −1 for no limit. `None` means no
            limit too, and warns. With a spec in place of an id, the default is that spec's limit.
        autoreset_mode: Gymnasium's "NextStep" (the default), "SameStep" or "Disabled".
        threads: How many threads share the work of a large batch, without changing its results. They
            work in pairs: one steps a part of the batch, and the other draws that part's next gains and
            packets. So your own models may be called between steps, and an error of theirs is raised by the
            call that needs the draw. From 16,384 queues a thread, every thread steps a part.
        disable_env_checker: Has no effect; `gym.make_vec` may pass it, and no checker takes a vector env.
        **fields: Changes to the scenario, such as `users=4`.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("ofdma_env:ofdma/Downlink-v0", num_envs=8)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, _, _, info = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape, info["dropped"].shape
        ((8, 12), (8,), (8, 2))
    """

    _episode_log: EpisodeLog | None = None  # kept only for an adapter that asks

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "two-users",
        *,
        action: str = "levels",
        observation: str = "flat",
        observe_bits: bool = False,
        info: str = "basic",
        randomize: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = _DEFAULT_LIMIT,
        autoreset_mode: AutoresetMode | str | None = None,
        threads: int = 1,
        disable_env_checker: bool | None = None,
        **fields: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs)
        interface = Interface(action, observation, truth("observe_bits", observe_bits))
        blueprint = self._configure(scenario, fields, interface, info, randomize, self.num_envs)
        self._mode = (
            AutoresetMode.NEXT_STEP if autoreset_mode is None else autoreset_mode_named(autoreset_mode)
        )
        self.autoreset_mode = DEFAULT_MODE if autoreset_mode is None else self._mode
        self.metadata = render_metadata() | {"autoreset_mode": self._mode}
        self.render_mode = render_mode
        if max_episode_steps is None:
            warnings.warn(
                "max_episode_steps=None means no limit here, but the id's own limit in gym.make. "
                f"Pass -1 for no limit, or {EPISODE_SLOTS}.",
                stacklevel=1,
            )
        unlimited = max_episode_steps in (None, -1)
        episode_slots = NEVER if unlimited else whole_number("max_episode_steps", max_episode_steps)
        self._limits = TimeLimits(self.num_envs, episode_slots)
        self._has_default_limit, self._given_seeds = max_episode_steps is _DEFAULT_LIMIT, Seeds()
        self._leading = (self.num_envs, *self._site_axis)
        self.single_action_space, self.single_observation_space = self._spaces()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        holder, threads = self._episodes.usual.busiest, whole_number("threads", threads)
        self._sub_envs = SubEnvs(blueprint, self.scenario, holder, self.num_envs, threads)
        self._for_each_renderer(lambda renderer: renderer.set_mode(render_mode))
        self._all_stepped = np.ones((len(self._sub_envs.blueprint.blank_info), self.num_envs), bool)
        self._guard = Guard()

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenario of each sub-env's current episode."""
        return self._sub_envs.scenarios

    @property
    def queue_lengths(self) -> np.ndarray:
        """Packets queued now, shape (num_envs, users)."""
        return self._by_queue(attrgetter("queues.length"))

    @property
    def rewards(self) -> np.ndarray:
        """The last slot's rewards, before any wrapper changed them, shape (num_envs,)."""
        return self._sub_envs.gather(lambda shard: shard.batch.outcome.reward)

    @property
    def offered_bits(self) -> np.ndarray:
        """Bits that the last step's allocation could carry, used or not, shape (num_envs, users)."""
        return self._by_queue(attrgetter("outcome.offered_bits"))

    def _by_queue(self, pick: Callable[[Batch], np.ndarray]) -> np.ndarray:
        shape = -1, *self._site_axis, self.scenario.users
        return self._sub_envs.gather(lambda shard: pick(shard.batch).reshape(shape))

    def action_masks(self) -> np.ndarray:
        """For `action="assignment"`: a row for each sub-env, as `DownlinkEnv.action_masks` gives it."""
        return self._sub_envs.gather(lambda shard: self._masks_of(shard.batch))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        mask, seeds, guard = self._reset_mask(options), self._seeds(seed), self._guard
        family = self._episodes.family(options, mask)
        with guard.lock:
            if not mask.all():
                guard.check("a reset of only some sub-envs")
            guard.is_whole, guard.was_reset = False, True
            own, cells = self._sub_env_seeds(), np.flatnonzero(mask).tolist()
            own.give({i: given for i in cells if (given := seeds[i]) is not None})
            if seeds[0] is not None:
                super().reset(seed=seeds[0])
                self._seeded_from = self.np_random
            keys = {i: key_from_seed(own.due[i]) for i in cells if i in own.due}
            observation = self._restart(mask, keys, family)
            own.due = {i: due for i, due in own.due.items() if i not in keys}
            guard.is_whole = True
        return observation, only(self._with_masks(self._sub_envs.blueprint.blank((self.num_envs,))), mask)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        with (guard := self._guard).lock:
            guard.check("step()")
            if self._limits.waiting is not None and self._mode is AutoresetMode.DISABLED:
                raise ResetNeeded(
                    "Sub-envs were truncated: call reset(options={'reset_mask': truncated}) first."
                )
            rows = self._actions.read(actions, self._leading)
            if len(self._sub_envs.shards) > 1:  # or else one might step before another refuses
                self._actions.check(rows)
            guard.is_whole = False
            observation, reward, truncated, info = self._step_and_restart(rows)
            self._sub_envs.draw_ahead()
            guard.is_whole = True
        if self.render_mode == "human":
            self.render_one(0)
        return observation, reward, np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> Any:
        return tuple(self.render_one(index) for index in range(self.num_envs))

    def render_one(self, index: int) -> Any:
        """The frame of the sub-env `index` alone."""
        if self.render_mode is not None:
            self._guard.check("render()")
        return self._sub_envs.render(range(self.num_envs)[index], self.metadata)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_sub_envs"):  # Gymnasium also closes an env whose settings were refused
            self._sub_envs.close()

    def _take_spec(self, spec: EnvSpec) -> EnvSpec:
        if is_made_without_limit(spec) and self._has_default_limit:
            self._limits.lift()
        return super()._take_spec(spec)

    def _sub_env_seeds(self) -> Seeds:
        """A new `np_random` first gives every sub-env a seed, for its next reset."""
        if (first := self._seed_of_new_generator()) is not None:
            self._given_seeds.give(dict(enumerate(range(first, first + self.num_envs))))
            self._seeded_from = self.np_random
        return self._given_seeds

    def _for_each_renderer(self, work: Callable[[Renderer], None]) -> None:
        self._sub_envs.run(lambda shard: work(shard.renderer))

    def _reprice(self, changed: Callable[[Scenario], Scenario]) -> None:
        self._sub_envs.reprice(changed)

    def _step_and_restart(self, rows: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, dict[str, Any]]:
        sub_envs = self._sub_envs
        sub_envs.run(lambda shard: self._step_shard(shard, rows))
        observation, reward = sub_envs.take_observation(), self.rewards
        info = self._with_masks(sub_envs.gather(lambda shard: shard.info))
        self._limits.tick()
        if self._episode_log is not None:
            self._episode_log.add(reward)
        if (restarting := self._limits.waiting) is not None:
            observation, reward[restarting] = self._restart(restarting, {}, self._episodes.usual), 0
            info = only(info, ~restarting)
        if (truncated := self._limits.note_ends()) is None:
            return observation, reward, np.zeros(self.num_envs, bool), info
        if self._mode is AutoresetMode.SAME_STEP:
            info = only(info, ~truncated) | final_info(observation, info, truncated)
            observation = self._restart(truncated, {}, self._episodes.usual)
        return observation, reward, truncated.copy(), info

    def _step_shard(self, shard: Shard, rows: np.ndarray) -> None:
        if not shard.step(rows[shard.span]):
            self._guard.is_whole = len(self._sub_envs.shards) == 1
            shard.actions.refuse()

    def _with_masks(self, values: dict[str, np.ndarray]) -> dict[str, Any]:
        info, masks = {}, self._all_stepped.copy()
        for row, key in enumerate(values):
            info[key], info["_" + key] = values[key], masks[row]
        return info

    def _restart(self, mask: np.ndarray, keys: dict[int, np.uint64], family: Family) -> Any:
        self._limits.restart(mask)
        if self._episode_log is not None:
            self._episode_log.restart(mask)
        self._sub_envs.restart(mask, keys, family, self.render_mode)
        first, *others = self.scenarios
        self._show(first if all(one is first for one in others) else self._episodes.made)
        return self._sub_envs.take_observation()

    def _reset_mask(self, options: Any) -> np.ndarray:
        has_mask = isinstance(options, Mapping) and "reset_mask" in options
        mask = np.array(options["reset_mask"]) if has_mask else np.ones(self.num_envs, bool)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise UsageError(
                f"reset_mask must be {self.num_envs} booleans, not {mask.dtype} of shape {mask.shape}."
            )
        return mask

    def _seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole_number("seed", seed, least=0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise UsageError(f"seed must be one number or a list of {self.num_envs}, not of {len(seed)}.")
        return [None if own is None else whole_number("seed", own, least=0) for own in seed]


def batch_of(envs: DownlinkVectorEnv) -> Batch:
    """The one batch of an env that has one thread and one scenario."""
    (shard,) = envs._sub_envs.shards
    return shard.batch
