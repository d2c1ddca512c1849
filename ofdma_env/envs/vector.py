"""The native vector environment: every sub-env is a cell in one batch."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_env.envs.actions import action_type
from ofdma_env.envs.base import DownlinkBase, warn_of_options
from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.observations import observation_type, row_of
from ofdma_env.envs.rendering import RENDER_METADATA, Renderer
from ofdma_env.envs.results import Results
from ofdma_env.envs.shards import Shard, Shards
from ofdma_env.envs.time_limits import TimeLimits
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.scenarios.loading import ScenarioSource, load_scenario
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.memory import check_memory
from ofdma_env.simulator.tally import COUNTS, NEVER
from ofdma_env.support.errors import UsageError, truth, unknown_name, whole_number

EPISODE_SLOTS = 2000  # ten seconds of the paper's cell, long beside the time that its queues take to fill


class DownlinkVectorEnv(DownlinkBase, VectorEnv):
    """`num_envs` copies of `DownlinkEnv` in one batch, equal step for step to a `SyncVectorEnv` of them.

    This is what `gym.make_vec` gives. Actions, observations, rewards and the arrays in `info` have a
    first axis of `num_envs`; `help(DownlinkEnv)` describes them.

    Args:
        num_envs: How many independent cells to run.
        scenario, action, observation, observe_bits, render_mode: As for `DownlinkEnv`.
        max_episode_steps: The slots after which an episode is truncated; −1 for no limit.
        autoreset_mode: Gymnasium's "NextStep", "SameStep" or "Disabled".
        threads: How many threads share the work of a large batch, without changing its results.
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

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "two-users",
        *,
        action: str = "levels",
        observation: str = "flat",
        observe_bits: bool = False,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        disable_env_checker: bool | None = None,
        **fields: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs)
        self.scenario = load_scenario(scenario, **fields)
        check_memory(self.scenario, self.num_envs)
        self._mode = _autoreset_mode(autoreset_mode)
        self.metadata = RENDER_METADATA | {"autoreset_mode": self._mode}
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
        self.interface = Interface(action, observation, truth("observe_bits", observe_bits))
        self._actions = action_type(action, self.scenario)
        self._observations = observation_type(observation, self.scenario, observe_bits)
        self.single_action_space = self._actions.space
        self.single_observation_space = self._observations.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._shards = Shards(self.scenario, self.num_envs, whole_number("threads", threads), render_mode)
        self.power_price = power_price(self.scenario)
        self._results_shape = self.num_envs, self.scenario.users, self.scenario.has_deadlines
        self._all_stepped = np.ones((len(COUNTS) + 1, self.num_envs), bool)
        self._guard = Guard()

    @property
    def queue_lengths(self) -> np.ndarray:
        """Packets queued now, shape (num_envs, users)."""
        return self._shards.gather(lambda batch: batch.queues.length).reshape(self.num_envs, -1)

    @property
    def rewards(self) -> np.ndarray:
        """The last slot's rewards, before any wrapper changed them, shape (num_envs,)."""
        return self._shards.gather(lambda batch: batch.outcome.reward)

    @property
    def offered_bits(self) -> np.ndarray:
        """Bits that the last step's allocation could carry, used or not, shape (num_envs, users)."""
        return self._shards.gather(lambda batch: batch.outcome.offered_bits).reshape(self.num_envs, -1)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        warn_of_options(options, known=("reset_mask",))
        mask, seeds, guard = self._reset_mask(options or {}), self._seeds(seed), self._guard
        with guard.lock:
            if not mask.all():
                guard.check("a reset of only some sub-envs")
            guard.is_whole, guard.was_reset = False, True
            if isinstance(seeds, range):
                super().reset(seed=seeds[0])
            if (first := self._seed_of_new_generator()) is not None:
                seeds = [first + i if own is None else own for i, own in enumerate(seeds)]
            keys = {i: key_from_seed(seeds[i]) for i in np.flatnonzero(mask).tolist() if seeds[i] is not None}
            observation = self._restart(mask, keys)
            self._seeded_from, guard.is_whole = self.np_random, True
        return observation, {}

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        with (guard := self._guard).lock:
            guard.check("step()")
            if self._limits.waiting is not None and self._mode is AutoresetMode.DISABLED:
                raise ResetNeeded(
                    "Sub-envs were truncated: call reset(options={'reset_mask': truncated}) first."
                )
            rows = self._actions.check(actions, (self.num_envs,))
            guard.is_whole = False
            observation, reward, truncated, info = self._step_and_restart(rows)
            self._shards.draw_ahead()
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
        return self._shards.render(range(self.num_envs)[index])

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_shards"):  # Gymnasium also closes an env whose settings were refused
            self._shards.close()

    def _for_each_batch(self, work: Callable[[Batch, Renderer], None]) -> None:
        self._shards.run(lambda shard: work(shard.batch, shard.renderer))

    def _step_and_restart(self, rows: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, dict[str, Any]]:
        observation, results = self._observations.empty((self.num_envs,)), Results(*self._results_shape)
        self._shards.run(lambda shard: self._step_shard(shard, rows, observation, results))
        reward, info = results.reward, results.info(self._all_stepped.copy())
        self._limits.tick()
        if (restarting := self._limits.waiting) is not None:
            observation, reward[restarting] = self._restart(restarting, {}), 0
            info = _only(info, ~restarting)
        if (truncated := self._limits.note_ends()) is None:
            return observation, reward, np.zeros(self.num_envs, bool), info
        if self._mode is AutoresetMode.SAME_STEP:
            info = _only(info, ~truncated) | _final(observation, info, truncated)
            observation = self._restart(truncated, {})
        return observation, reward, truncated.copy(), info

    def _step_shard(self, shard: Shard, rows: np.ndarray, observation: Any, results: Results) -> None:
        batch, span, renderer = shard
        if self.render_mode is not None:
            renderer.keep(batch.csi)
        if batch.count < self.num_envs:
            rows, observation = rows[span], row_of(observation, span)
        self._actions.step(rows, batch)
        self._observations.write(batch, observation)
        results.write(batch, span.start)

    def _restart(self, mask: np.ndarray, keys: dict[int, np.uint64]) -> Any:
        observation = self._observations.empty((self.num_envs,))

        def restart_shard(shard: Shard) -> None:
            batch, cells = shard.batch, np.flatnonzero(mask[shard.span])
            if keys:
                batch.keys[:] = [keys.get(i, key) for i, key in enumerate(batch.keys, shard.span.start)]
            if len(cells):
                batch.reset(cells)
                shard.renderer.after_reset(batch, cells)
            self._observations.write(batch, row_of(observation, shard.span))

        self._limits.restart(mask)
        self._shards.run(restart_shard)
        return observation

    def _reset_mask(self, options: dict[str, Any]) -> np.ndarray:
        mask = np.array(options.get("reset_mask", np.ones(self.num_envs, bool)))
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


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown_name("autoreset_mode", mode, [known.value for known in AutoresetMode]) from None


def _only(info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    """`info` for the sub-envs in `mask`, laid out as Gymnasium's own vector envs do."""
    return {key: (values.T * mask).T for key, values in info.items()} if mask.any() else {}


def _final(observation: Any, info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    last = np.full(len(mask), None, object)
    for index in np.flatnonzero(mask).tolist():
        last[index] = row_of(observation, index)
    return {
        "final_obs": last,
        "_final_obs": mask.copy(),
        "final_info": _only(info, mask),
        "_final_info": mask.copy(),
    }
