"""How an agent sees and steers a batch of cells while the harness turns its `power_scale`.

Where the action is a water level, the factor multiplies it. Where the action sets powers, the factor
is the agent's unit of power: its powers are multiplied by it, and it is shown the gains per that unit.
So every SNR that it aims at is the one that it gets, and a power set on a rate step stays on that step.
For a water-filling policy the two ways are the same.

A policy that aims at a fixed SNR would undo a factor that it can see. It is shown the true gains.
"""

import math
from typing import Any, NamedTuple

from numpy import float32 as f32

from ofdma_agents.core.agent import Agent, interface_of
from ofdma_agents.core.params import Params, build_params
from ofdma_env import UsageError
from ofdma_env.engine import (
    AllocationWithLevels,
    Batch,
    State,
    copied,
    link_gains,
    view_of,
    with_leading,
)
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.links import least_power
from ofdma_env.phy.water_filling import IDLE

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples spread evenly modulo 1


class Controls:
    """Observations and actions have a row for each cell; for a central agent, for each network."""

    def __init__(self, batch: Batch, agent: Agent, is_seen: bool) -> None:
        self._batch, self._scale = batch, float(agent.power_scale)
        self.leading: tuple[int, ...] = (
            (batch.networks, batch.scenario.sites) if agent.is_central else (batch.count,)
        )
        self._shows_gains = agent.observe_gains
        if agent.observe_gains and not (agent.is_central and agent.observation == "dict"):
            raise UsageError("observe_gains needs is_central = True and observation = 'dict'.")
        self._actions = interface_of(agent).actions(batch.scenario).attach(batch)
        self._gain_scale, self._scaling = self._scale if is_seen else 1.0, batch.program()
        if self._actions.scale_power(self._scale):
            self._gain_scale = 1.0
        else:
            own = Table(_Scaling(build_params(batch.scenario), self._scale, is_seen))
            self._scaling = batch.program(Step(_scale_powers, own))
        self._observations = interface_of(agent).observations(batch.scenario, self._gain_scale).attach(batch)

    def observe(self) -> Any:
        self._observations.write(batch := self._batch)
        observations = copied(with_leading(self._observations.rows, self.leading))
        if self._shows_gains:
            observations["gains"] = link_gains(batch, batch.slot) * f32(self._gain_scale)
        return observations

    def apply(self, actions: Any) -> None:
        try:
            self._actions.apply(actions, self.leading, batch := self._batch)
        except UsageError as error:
            if "shape" not in str(error):
                raise
            raise UsageError(
                f"{error} Their first axis counts the cells that run side by side. "
                "Your `act` returns one cell's action, so its shape is the rest."
            ) from None
        self._scaling.run(batch.slot)
        if isinstance(self._actions, AllocationWithLevels):
            batch.allocation.level[:] *= self._scale


class _Scaling(NamedTuple):
    params: Params
    scale: float
    is_seen: bool


@inline
def _power_of_two_near(scale: float, turn: int) -> float:
    """One of the two around `scale`, which is their mean over turns.

    An unseen factor just below 1 would take every power off its rate step at once. This takes a few.
    """
    lower = 2.0 ** math.floor(math.log2(scale))
    return 2 * lower if turn * GOLDEN_RATIO % 1 < scale / lower - 1 else lower


@kernel
def _scale_powers(own: _Scaling, state: State, slot: int) -> None:
    link, scale, allocation, csi = own.params.link, own.scale, state.allocation, view_of(state, slot).csi
    cells, _, subbands = csi.shape
    for cell in range(cells):
        for n in range(subbands):
            user = allocation.user[cell, n]
            gain, factor = csi[cell, max(user, 0), n], scale
            if own.is_seen:
                factor = (gain * f32(scale)) * 1.0 / gain  # with the rounding of the gain that was shown
            elif link.step_snr.size:
                factor = _power_of_two_near(scale, slot + n)
            power = min(allocation.power[cell, n] * factor, link.power_cap)
            if own.params.exact_csi:
                power = least_power(link, power, gain * (user != IDLE))
            allocation.power[cell, n] = power
