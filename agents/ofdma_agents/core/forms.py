"""An agent's decisions as actions of another type than its own."""

from collections.abc import Callable
from typing import Any

from ofdma_agents.core.agent import Agent
from ofdma_agents.core.driver import Driver, driver_for
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import STOPPING_AT_BITS, Batch, Interface, Levels


def _actions(name: str, scenario: Scenario) -> Any:
    return Interface(name, observe_bits=True).actions(scenario)


class InForm(Agent):
    """It decides by `agent` itself, and so follows its learning and shares its `power_scale`."""

    def __init__(self, agent: Agent, action: str) -> None:
        super().__init__(agent.scenario)
        self.agent, self.action, self.actions = agent, action, _actions(action, agent.scenario)
        self.observation, self.observe_bits = agent.observation, agent.observe_bits
        self.observe_neighbours, self.knows_queue_model = agent.observe_neighbours, agent.knows_queue_model
        self.fits_any_cell, self.trained_slots = agent.fits_any_cell, agent.trained_slots
        if (isinstance(self.actions, Levels) or action in STOPPING_AT_BITS) and not driver_for(
            agent
        ).sets_levels:
            raise UsageError(
                f"This agent picks subbands itself, so it has no water levels for action={action!r}. "
                "Its forms are 'allocation', which is exact, 'assignment' and 'raw'."
            )

    @property
    def power_scale(self) -> float:
        return self.agent.power_scale

    @power_scale.setter
    def power_scale(self, value: float) -> None:
        self.agent.power_scale = value


@driver_for.register(InForm)
class FormDriver(Driver):
    agent: InForm

    @property
    def has_levels(self) -> bool:
        return driver_for(self.agent.agent).has_levels

    def actor(self, batch: Batch) -> Callable[[], Any]:
        """A function that gives the actions for the current slot, with the `power_scale` in them."""
        inner = driver_for(self.agent.agent)
        actions = _actions(self.agent.action, batch.scenario).attach(batch)
        inner.shows_power_scale = self.shows_power_scale
        decide = inner.decider(batch)

        def act() -> Any:
            batch.state.priority[:] = 0  # the last slot's action left its own
            decide()
            nearest = actions.nearest(batch.allocation)
            if batch.scenario.is_nr:  # only the action may bring a margin
                batch.state.station.margin_db[:] = 0
            return nearest

        return act

    def decider(self, batch: Batch) -> Callable[[], None]:
        act, actions = self.actor(batch), _actions(self.agent.action, batch.scenario).attach(batch)
        return lambda: actions.apply(act(), (batch.count,), batch)
