"""The options, safeguards and policy that Algorithms 1 and 2 have in common."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.price import Price, new_price
from ofdma_agents.learners.base import PotentialLearner
from ofdma_agents.learners.periods import Potentials, Schedule, new_potentials
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import (
    NEVER,
    NonNegative,
    Number,
    Positive,
    Settings,
    Whole,
    budget_level,
    default_power_price,
    inline,
    lone_user_levels,
    power_price,
)


class RegenerativeTables(NamedTuple):
    potentials: Potentials
    price: Price


class RegenerativePolicy(NamedTuple):
    potentials: Potentials
    price: Price
    schedule: Schedule
    learns_price: bool
    packets_per_nat: np.ndarray  # (users,) the paper's τ/N̄, with the subband's width
    least_level: np.ndarray  # (users,)
    most_increment_s: np.ndarray  # (users,)
    strides: np.ndarray  # (users,) of the joint table
    scale: float


@inline
def water_level(policy: RegenerativePolicy, user: int, increment_s: float) -> float:
    """The level in (21) and (25) for a non-empty queue whose potential increment is ΔV."""
    level = (
        policy.packets_per_nat[user] * min(increment_s, policy.most_increment_s[user]) / policy.price.value[0]
    )
    return policy.scale * max(level, policy.least_level[user])


class RegenerativeLearner(PotentialLearner):
    class Options(Settings):
        floor: Annotated[Number, Field(ge=0, le=1)] = 0.2
        ceiling: Literal[False] | Positive = 30.0
        period_cap: Literal["auto", False] | Annotated[Whole, Field(ge=1)] = "auto"
        least_visits: Annotated[Whole, Field(ge=1)] = 100
        step_delay: Positive = 100.0
        step_exponent: Annotated[Number, Field(gt=0.5, le=1)] = 0.6
        warm_start: bool = True
        learn_price: bool = True
        tolerance_s: NonNegative = 1e-6

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._packets_per_nat = scenario.bits_per_nat / scenario.per_user("packet_bits")
        first_price = default_power_price(scenario) if self.settings.learn_price else power_price(scenario)
        if first_price == 0:
            raise UsageError("learn_price=false needs a power_price above 0.")
        # Levels in proportion to what a nat saves each user, up to the budget's level for the mean bit.
        worth = scenario.holding_cost_s * self._packets_per_nat
        load = scenario.per_user("arrival_rate") / self._packets_per_nat
        shares = np.minimum(worth * load.sum() / (worth @ load or 1), 1)
        self._least_level = lone_user_levels(scenario, self.settings.floor * shares.clip(0.1))
        level_cost_s = budget_level(scenario) * default_power_price(scenario)
        typical_increment_s = shares * level_cost_s / self._packets_per_nat
        # Lemma 2 values departures past the end of the queue, so where many fit in a slot ΔV is held low.
        linearity = np.exp(-scenario.subbands * self._packets_per_nat)
        ceiling = self.settings.ceiling
        self._most_increment_s = typical_increment_s * (1 + ceiling * linearity) + (0 if ceiling else np.inf)
        value = self._linear_potential(typical_increment_s * self.settings.warm_start)
        self.tables = RegenerativeTables(new_potentials(value), new_price(first_price, scenario.power_budget))

    def _linear_potential(self, increments_s: np.ndarray) -> np.ndarray:
        """The tables, shape (tables, states), of the potential Σ increment·Q."""
        raise NotImplementedError

    def _strides(self) -> np.ndarray:
        return np.zeros(0, np.int64)

    @property
    def periods(self) -> float:
        return float(self.tables.potentials.periods.mean())

    @property
    def converged(self) -> bool:
        """Whether the stopping rule has fired."""
        return bool(self.tables.potentials.stopped.all())

    def _policy(self, cells: int) -> RegenerativePolicy:
        settings, potentials = self.settings, self.tables.potentials
        cap = settings.period_cap or NEVER
        if cap == "auto":
            cap = max(2000, 10 * potentials.value.shape[1])
        steps = settings.step_delay, settings.step_exponent
        return RegenerativePolicy(
            potentials,
            self.tables.price,
            Schedule(*steps, cap, settings.least_visits, settings.tolerance_s),
            settings.learn_price,
            self._packets_per_nat,
            self._least_level,
            self._most_increment_s,
            self._strides(),
            self.power_scale,
        )
