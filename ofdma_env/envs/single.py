"""The single Gymnasium environment."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_env.envs.base import DownlinkBase
from ofdma_env.envs.details import details, no_details
from ofdma_env.envs.forms import for_sites
from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.observations import row_of
from ofdma_env.envs.rendering import Renderer, render_metadata
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import LASTING
from ofdma_env.simulator.tally import ARRIVED, COUNTS, DELIVERED, DROPPED, LATE
from ofdma_env.support.errors import truth, whole_number
from ofdma_env.support.interrupts import interrupts_held


class DownlinkEnv(DownlinkBase, gym.Env):
    """A base station shares N subbands and its power among K users with packet queues. A step is one slot.

    docs/primer.md explains the task without assuming any radio, and docs/environment.md is the reference.

    ## Actions

    | `action=` | space | meaning |
    |---|---|---|
    | "levels" | Box(−1, 1), (K,) | how hard to serve each user; the env then picks subbands and powers |
    | "raw" | Box(−1, 1), (K·N,) | a power bid for each user and subband; the highest takes the subband |
    | "assignment" | MultiDiscrete, (N,) | a user for each subband, at equal power; K leaves it idle |
    | "discrete" | Discrete | one number whose digits pick each user's level |
    | "allocation" | Dict | `assignment` (N,), −1 for idle, and `power` (N,) in units of the noise |

    A level a stands for a water level of e^(3a) times the one that spends the power budget, so 0 is a
    fair start, and −1 is silence. A bad action raises `UsageError` and changes nothing.

    ## Observations

    "flat" is a float32 vector: K·N gains in units of 20 dB, K queue lengths over the buffer, and K waits
    scaled to [0, 1]. "dict" has `csi` (K, N) linear gains, `qsi` (K,) packets and `age` (K,) seconds.
    "users" is a float32 array (K, 15): each user's queue, channel and traits, in the same units in any cell.

    ## Reward

    Minus the slot's cost in seconds: Σ weight·queue length / arrival rate, whose mean is the users'
    summed delay, plus the power and the dropped packets at their prices. `info` has the slot's `power`
    and, of shape (K,), the packets that `arrived` and were `delivered` or `dropped`.

    ## Episode end

    The task never terminates. Registered ids truncate after 2,000 slots, so bootstrap through that.
    `reset(options={"snr_db": 20})` changes fields of the scenario for that one episode.

    Args:
        scenario: A scenario's name, its file, or a `Scenario`.
        action: One of the five types above.
        observation: "flat", "dict" or "users".
        observe_bits: Whether to add the bits in each queue, as K more entries, as `bits` or as a column.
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
        self._configure(scenario, fields, interface, info, randomize, cells=1)
        self.render_mode, self._renderer = render_mode, Renderer(render_mode)
        self._batch, _, _, self._actions, self._observations = self._new_shard(
            self.scenario, slice(0, 1), self._renderer
        )
        self.action_space, self.observation_space = (
            for_sites(form.space, self._site_axis) for form in (self._actions, self._observations)
        )
        self._guard = Guard()

    @property
    def queue_lengths(self) -> np.ndarray:
        """Packets queued now, shape (users,)."""
        return self._batch.queues.length.reshape(*self._site_axis, -1).copy()

    @property
    def offered_bits(self) -> np.ndarray:
        """Bits that the last step's allocation could carry, used or not, shape (users,)."""
        return self._batch.outcome.offered_bits.reshape(*self._site_axis, -1).copy()

    def action_masks(self) -> np.ndarray:
        """For `action="assignment"`: for each subband, whether each user has packets, then True."""
        return self._masks_of(self.queue_lengths)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        changes = self._episodes.changes(options)
        seed = None if seed is None else whole_number("seed", seed, least=0)
        with (guard := self._guard).lock:
            guard.is_whole, guard.was_reset = False, True
            super().reset(seed=seed)
            if (seed := self._seed_of_new_generator()) is not None:
                self._batch.keys[0], self._seeded_from = key_from_seed(seed), self.np_random
            if (scenario := self._episodes.scenarios(self._batch.keys, changes)[0]) is not self.scenario:
                self._move_to(scenario)
            self._batch.reset()
            self._renderer.after_reset(self._batch)
            self._observations.write(self._batch, observation := self._observations.empty(self._site_axis))
            guard.is_whole = True
        return observation, self._blank_info()

    def _move_to(self, scenario: Scenario) -> None:
        shard = self._new_shard(scenario, slice(0, 1), self._renderer)
        for pick in LASTING:
            pick(shard.batch)[:] = pick(self._batch)
        with interrupts_held():
            self._batch, _, _, self._actions, self._observations = shard
            self._show(scenario)

    def _blank_info(self) -> dict[str, Any]:
        """Of an empty slot. Libraries take the structure of `info` from it."""
        users, counts = self.scenario.users, COUNTS if self._has_deadlines else COUNTS[:LATE]
        info = {"power": np.float64(0)} | {count: np.zeros(users, np.int64) for count in counts}
        return info | (row_of(no_details(1, users, self.scenario.subbands), 0) if self._has_details else {})

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        with (guard := self._guard).lock:
            batch = self._batch
            if not guard.is_whole:
                guard.check("step()")
            rows = self._actions.read(action, self._site_axis)
            seen = None if self.render_mode is None else batch.csi
            guard.is_whole = False
            if not self._actions.step(rows, batch):
                guard.is_whole = True
                self._actions.refuse(rows)
            if seen is not None:
                self._renderer.keep(seen)
            self._observations.write(batch, observation := self._observations.empty(self._site_axis))
            outcome = batch.outcome
            reward, power, packets = outcome.reward.item(0), outcome.power[0], outcome.packets.copy()
            info = {
                "power": power,
                "arrived": packets[ARRIVED],
                "delivered": packets[DELIVERED],
                "dropped": packets[DROPPED],
            }
            if self._has_deadlines:
                info["late"] = packets[LATE]
            if self._has_details:
                info |= self._details()
            guard.is_whole = True
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, False, info

    def _details(self) -> dict[str, Any]:
        return row_of(details(self._batch), 0)

    def render(self) -> Any:
        if self.render_mode is not None:
            self._guard.check("render()")
        return self._renderer.render(self._batch, 0, self.metadata)

    def _for_each_renderer(self, work: Callable[[Renderer], None]) -> None:
        work(self._renderer)

    def _reprice(self, changed: Callable[[Scenario], Scenario]) -> None:
        self._batch.set_power_price(power_price(changed(self.scenario)))

    def close(self) -> None:
        self._renderer.close()
