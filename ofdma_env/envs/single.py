"""The single Gymnasium environment."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

from ofdma_env.envs.actions import action_type
from ofdma_env.envs.base import DownlinkBase, warn_of_options
from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.observations import observation_type
from ofdma_env.envs.rendering import RENDER_METADATA, Renderer
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.scenarios.loading import ScenarioSource, load_scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.tally import ARRIVED, DELIVERED, DROPPED, LATE
from ofdma_env.support.errors import truth, whole_number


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

    Args:
        scenario: A scenario's name, its file, or a `Scenario`.
        action: One of the five types above.
        observation: "flat", "dict" or "users".
        observe_bits: Whether to add the bits in each queue, as K more entries, as `bits` or as a column.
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

    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: ScenarioSource = "two-users",
        *,
        action: str = "levels",
        observation: str = "flat",
        observe_bits: bool = False,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **fields)
        self.render_mode, self._renderer = render_mode, Renderer(render_mode)
        self.interface = Interface(action, observation, truth("observe_bits", observe_bits))
        self._batch = Batch(self.scenario, 1)
        self._actions = action_type(action, self.scenario)
        self._observations = observation_type(observation, self.scenario, observe_bits)
        self.action_space, self.observation_space = self._actions.space, self._observations.space
        self.power_price = self._batch.params.power_price
        self._has_deadlines = self.scenario.has_deadlines
        self._guard = Guard()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        warn_of_options(options)
        seed = None if seed is None else whole_number("seed", seed, least=0)
        guard, batch = self._guard, self._batch
        with guard.lock:
            guard.is_whole, guard.was_reset = False, True
            super().reset(seed=seed)
            if (seed := self._seed_of_new_generator()) is not None:
                batch.keys[0], self._seeded_from = key_from_seed(seed), self.np_random
            batch.reset()
            self._renderer.after_reset(batch)
            self._observations.write(batch, observation := self._observations.empty(()))
            guard.is_whole = True
        return observation, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        guard, batch = self._guard, self._batch
        with guard.lock:
            if not guard.is_whole:
                guard.check("step()")
            rows = self._actions.read(action, ())
            seen = None if self.render_mode is None else batch.csi
            guard.is_whole = False
            if not self._actions.step(rows, batch):
                guard.is_whole = True
                self._actions.refuse(rows)
            if seen is not None:
                self._renderer.keep(seen)
            self._observations.write(batch, observation := self._observations.empty(()))
            outcome = batch.outcome
            reward, power, packets = outcome.reward.item(), outcome.power.item(), outcome.packets.copy()
            guard.is_whole = True
        info = {
            "power": power,
            "arrived": packets[ARRIVED],
            "delivered": packets[DELIVERED],
            "dropped": packets[DROPPED],
        }
        if self._has_deadlines:
            info["late"] = packets[LATE]
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, False, info

    def render(self) -> Any:
        if self.render_mode is not None:
            self._guard.check("render()")
        return self._renderer.render(self._batch, 0)

    def _for_each_batch(self, work: Callable[[Batch, Renderer], None]) -> None:
        work(self._batch, self._renderer)

    def close(self) -> None:
        self._renderer.close()
