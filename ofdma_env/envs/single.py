"""The single Gymnasium environment."""

from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded

from ofdma_env.envs.actions import action_form
from ofdma_env.envs.interface import Forms
from ofdma_env.envs.observations import observation_form, row_of
from ofdma_env.envs.rendering import RENDER_METADATA, Renderer
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.scenarios.loading import ScenarioSource, load_scenario
from ofdma_env.simulator.batch import Cells
from ofdma_env.simulator.slot import ARRIVED, DELIVERED, DROPPED, LATE


class DownlinkEnv(gym.Env):
    """A base station shares subbands and power among users with packet queues. A step is one slot.

    ## Actions
    `action="levels"` (default) is a water level per user in [−1, 1]. The others are `"raw"`,
    `"assignment"`, `"discrete"` and `"allocation"`. A bad action raises and changes nothing.

    ## Observations
    `observation="flat"` (default) is a float32 vector of scaled gains, queue lengths and waits.
    `"dict"` has `csi`, `qsi` and `age`. `observe_bits=True` adds the queued bits.

    ## Reward
    Minus the slot's cost in seconds: Σ weight·queue/arrival rate, plus power and drops at their prices.

    ## Episode end
    The task never terminates. Registered ids truncate after 2,000 slots.

    ## Arguments
    `scenario` is a name, a file or a `Scenario`. Any other keyword changes that field of it.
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
        self.forms = Forms(action, observation, observe_bits)
        self._cells = Cells(self.scenario, 1)
        self._actions = action_form(action, self.scenario)
        self._observations = observation_form(observation, self.scenario, observe_bits)
        self.action_space, self.observation_space = self._actions.space, self._observations.space
        self.power_price = self._cells.rules.power_price
        self._has_deadlines = self.scenario.has_deadlines
        self._started = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        if seed is not None or not self._started:
            self._cells.keys[0] = key_from_seed(seed)
        super().reset(seed=None if seed is None else int(seed))
        self._cells.reset()
        self._started = True
        if self.render_mode is not None:
            self._renderer.after_reset(self._cells)
        return row_of(self._observations.batch(self._cells), 0), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("Call reset() before step().")
        cells = self._cells
        self._actions.apply(self._actions.check(action, ()), cells)
        if self.render_mode is not None:
            self._renderer.before_advance(cells)
        cells.advance()
        outcome = cells.outcome
        packets = outcome.packets.copy()
        info = {
            "power": outcome.power.item(),
            "arrived": packets[ARRIVED],
            "delivered": packets[DELIVERED],
            "dropped": packets[DROPPED],
        }
        if self._has_deadlines:
            info["late"] = packets[LATE]
        if self.render_mode == "human":
            self.render()
        return row_of(self._observations.batch(cells), 0), outcome.reward.item(), False, False, info

    def render(self) -> Any:
        return self._renderer.render(self._cells, 0)

    def close(self) -> None:
        self._renderer.close()
