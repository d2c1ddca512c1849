"""The single Gymnasium environment."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_env.envs.base import DownlinkBase
from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.rendering.renderer import Renderer, render_metadata
from ofdma_env.envs.shard import Shard
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.support.errors import truth, whole_number
from ofdma_env.support.interrupts import interrupts_held


class DownlinkEnv(DownlinkBase, gym.Env):
    """A base station shares N subbands and its power among K users with packet queues. A step is one slot.

    docs/primer.md explains the task without assuming any radio, and docs/environment.md is the reference.

    Actions:
        The argument `action` picks one of these types. A bad action raises `UsageError` and changes nothing.

        - "levels", Box(−1, 1) of shape (K,): how hard to serve each user. The env then picks the subbands
          and powers. A level a stands for e^(3a) times the water level that spends the power budget,
          so 0 is a fair start, and −1 is silence.
        - "raw", Box(−1, 1) of shape (K·N,): a bid of power for each user and subband. The highest wins.
        - "assignment", MultiDiscrete of shape (N,): a user for each subband, at equal power. K is no user.
        - "discrete", Discrete: one number whose digits pick each user's level.
        - "allocation", Dict: `assignment` (N,), −1 for idle, and `power` (N,) in units of the noise.
        - "priorities-and-levels", Box(−1, 1) of shape (2K,), with `observe_bits`: whom to serve first,
          and how hard.
        - "priorities-and-margins", Box(−1, 1) of shape (2K,), on the 5G link: whom to serve first, and
          how safely.

    Observations:
        - "flat", a float32 vector: K·N gains in units of 20 dB, K queue lengths over the buffer, and
          K waits scaled to [0, 1].
        - "dict": `csi` (K, N) linear gains, `qsi` (K,) packets and `age` (K,) seconds.
        - "users", a float32 array (K, 15): each user's queue, channel and traits, in the same units in
          any cell.

        On the 5G link the gains are the users' reports, and each type also holds what else a base station
        knows. docs/5g.md lists that.

    Reward:
        Minus the slot's cost in seconds: Σ weight·queue length / arrival rate, whose mean is the users'
        summed delay, plus the power and the dropped packets at their prices. `info` has the slot's `power`
        and, of shape (K,), the packets that `arrived` and were `delivered` or `dropped`.

    Episode end:
        The task never terminates. Registered ids truncate after 2,000 slots, so bootstrap through that.
        `reset(options={"snr_db": 20})` changes fields of the scenario for that one episode.
        `reset(seed=env.unwrapped.np_random_seed)` repeats a first reset that had no seed.

    Args:
        scenario: A scenario's name, its file, or a `Scenario`.
        action: One of the types above.
        observation: "flat", "dict" or "users".
        observe_bits: Whether to add the bits in each queue: as K more entries of "flat", as the key `bits`
            of "dict", or as a column of "users".
        info: "basic", or "full" to add what an objective of your own may need.
        randomize: Fields to draw anew at each reset, such as `{"snr_db": [20, 30]}`.
        render_mode: "ansi", "rgb_array", "human" or None.
        **fields: Changes to the scenario, such as `users=4`. `help(Scenario)` lists them.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("ofdma_env:ofdma/Downlink-v0", users=3)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.0, 0.2, -1.0])
        >>> observation.shape, sorted(info)
        ((18,), ['arrived', 'delivered', 'dropped', 'power'])
    """

    metadata = render_metadata()

    def __init__(
        self,
        scenario: ScenarioSource = "two-users",
        *,
        action: str = "levels",
        observation: str = "flat",
        observe_bits: bool = False,
        info: str = "basic",
        randomize: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        interface = Interface(action, observation, truth("observe_bits", observe_bits))
        blueprint = self._configure(scenario, fields, interface, info, randomize, cells=1)
        self.render_mode = render_mode
        self._shard = Shard(blueprint, self._episodes.usual.busiest, slice(0, 1), Renderer(render_mode))
        self.action_space, self.observation_space = self._spaces()
        self._guard = Guard()

    @property
    def _batch(self) -> Batch:
        return self._shard.batch

    @property
    def queue_lengths(self) -> np.ndarray:
        """Packets queued now, shape (users,)."""
        return self._batch.queues.length.reshape(*self._site_axis, -1).copy()

    @property
    def offered_bits(self) -> np.ndarray:
        """Bits that the last step's allocation could carry, used or not, shape (users,).

        On the 5G link these are the bits that were decoded, padding included.
        """
        return self._batch.outcome.offered_bits.reshape(*self._site_axis, -1).copy()

    def action_masks(self) -> np.ndarray:
        """For `action="assignment"`: for each subband, whether each user can be served, and True for idle.

        On the 5G link it does not show how many more users `link.max_users` allows.
        """
        return self._masks_of(self._batch)[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        family = self._episodes.family(options)
        seed = None if seed is None else whole_number("seed", seed, least=0)
        with (guard := self._guard).lock:
            guard.is_whole, guard.was_reset, shard = False, True, self._shard
            super().reset(seed=seed)
            if (seed := self._seed_of_new_generator()) is not None:
                shard.batch.keys[0], self._seeded_from = key_from_seed(seed), self.np_random
            (scenario,) = family.scenarios(shard.batch.keys)
            if not shard.batch.fits(holder := family.holder or scenario):
                shard = Shard(shard.blueprint, holder, shard.span, shard.renderer)
                shard.take_over(self._shard.lasting())
            with interrupts_held():
                self._shard = shard
                self._show(scenario)
            shard.reset(np.arange(1), [scenario])
            shard.observations.write(shard.batch)
            observation, guard.is_whole = shard.take_observation(), True
        return observation, shard.blueprint.blank(())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        with (guard := self._guard).lock:
            if not guard.is_whole:
                guard.check("step()")
            shard = self._shard
            rows = shard.actions.read(action, self._site_axis)
            guard.is_whole = False
            if not shard.step(rows):
                guard.is_whole = True
                shard.actions.refuse()
            observation, reward = shard.take_observation(), shard.batch.outcome.reward.item(0)
            info = {key: fresh() for key, fresh in shard.fresh_info}
            guard.is_whole = True
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, False, info

    def render(self) -> Any:
        if self.render_mode is not None:
            self._guard.check("render()")
        return self._shard.renderer.render(self._batch, 0, self.metadata)

    def _for_each_renderer(self, work: Callable[[Renderer], None]) -> None:
        work(self._shard.renderer)

    def _reprice(self, changed: Callable[[Scenario], Scenario]) -> None:
        self._batch.reprice(changed)

    def close(self) -> None:
        self._shard.renderer.close()
