"""The harness's whole interface to an agent: a driver runs it, frozen, in a batch of cells.

It is a class apart from `Agent`, so that its names cannot collide with those of a user's subclass.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.agent import Agent
from ofdma_agents.core.controls import Controls
from ofdma_env.engine import PRICED_LEVELS, STOPPING_AT_BITS, Batch


class SlotLog(NamedTuple):
    """What consecutive slots of a batch began with and were given, a row for each slot."""

    first_slot: int
    qsi: np.ndarray  # (slots, cells · users)
    offered_bits: np.ndarray  # (slots, cells · users)
    power: np.ndarray  # (slots, cells)


Watcher = Callable[[SlotLog], None]


class Driver:
    """Asks the agent for each slot's actions, and applies them at its `power_scale`."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.shows_power_scale = True  # in the gains, to an agent that sets powers; see `Controls`

    @property
    def has_levels(self) -> bool:
        """Whether `power_scale` acts inside the policy, rather than on the powers that it returns."""
        return self.sets_levels

    @property
    def sets_levels(self) -> bool:
        """Whether its decisions leave water levels in the allocation."""
        return self.agent.action in ("levels", "discrete", PRICED_LEVELS, *STOPPING_AT_BITS)

    def controls(self, batch: Batch) -> Controls:
        return Controls(batch, self.agent, self.shows_power_scale)

    def decider(self, batch: Batch) -> Callable[[], Any]:
        """A function that writes the agent's decision for the current slot into `batch`."""
        controls = self.controls(batch)
        act = self.agent.batch_actor(controls.leading[0])
        return lambda: controls.apply(act(controls.observe()))

    def play(self, batch: Batch, slots: int, watch: Watcher | None = None) -> None:
        """Schedule `batch` for `slots` slots without learning."""
        decide, outcome = self.decider(batch), batch.outcome
        for slot in range(batch.slot, batch.slot + slots):
            decide()
            qsi = batch.queues.length.copy()
            batch.advance()
            if watch:
                watch(SlotLog(slot, qsi[None], outcome.offered_bits[None], outcome.power[None]))


@functools.singledispatch
def driver_for(agent: Agent) -> Driver:
    """A kind of agent that is run in another way registers its own driver here."""
    return Driver(agent)
