"""What we add to Algorithms 1 and 2. Each safeguard is an option, and scales itself to the scenario.

As printed, both can stop for good: a ΔV of 0 or less gives a user no power, its queue fills, the empty
state is never seen again, and so the period never ends and V is never corrected.

    floor           a non-empty queue has at least the level that would spend this share of the budget
    ceiling         the policy uses a ΔV of at most about this many typical ones
    period_cap      a period ends after this many slots, and only the states that it visited move
    least_visits    a state with fewer visits takes a shorter step, and the reference in (14) is
                    the running mean cost
    warm_start      V starts as the linear function whose policy is plain water-filling, and not at 0
"""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.mdp.departures import packets_per_nat
from ofdma_env import Scenario
from ofdma_env.engine import NEVER, budget_level, default_power_price, lone_user_levels
from ofdma_env.support.settings import Number, Positive, Whole

_LEAST_FLOOR_SHARE = 0.1  # of `floor`, even for a user whose packets are worth almost nothing
_LEAST_PERIOD_CAP_SLOTS = 2000  # a small table's common states then get their `least_visits`
_PERIOD_CAP_SLOTS_PER_STATE = 10  # an update sweeps the table, which must stay a small part of the work


class SafeguardOptions(AgentOptions):
    floor: Annotated[Number, Field(ge=0, le=1)] = 0.2
    ceiling: Literal[False] | Positive = 30.0
    period_cap: Literal["auto", False] | Annotated[Whole, Field(ge=1)] = "auto"
    least_visits: Annotated[Whole, Field(ge=1)] = 100
    warm_start: bool = True


class Safeguards(NamedTuple):
    least_level: np.ndarray  # (users,)
    most_increment_s: np.ndarray  # (users,)
    period_cap_slots: int
    least_visits: int


def build_safeguards(scenario: Scenario, options: SafeguardOptions, states: int) -> Safeguards:
    least_level = lone_user_levels(scenario, options.floor * _level_shares(scenario).clip(_LEAST_FLOOR_SHARE))
    # Lemma 2 values departures past the end of the queue, so where many fit in a slot ΔV is held low.
    linearity = np.exp(-scenario.subbands * packets_per_nat(scenario))
    most_increment_s = typical_increments_s(scenario) * (1 + options.ceiling * linearity)
    cap_slots = options.period_cap or NEVER
    if cap_slots == "auto":
        cap_slots = max(_LEAST_PERIOD_CAP_SLOTS, _PERIOD_CAP_SLOTS_PER_STATE * states)
    return Safeguards(
        least_level, most_increment_s + (0 if options.ceiling else np.inf), cap_slots, options.least_visits
    )


def typical_increments_s(scenario: Scenario) -> np.ndarray:
    """The ΔV at which each user gets its share of the budget's level, at the derived price."""
    worth_per_nat_s = budget_level(scenario) * default_power_price(scenario)
    return _level_shares(scenario) * worth_per_nat_s / packets_per_nat(scenario)


def _level_shares(scenario: Scenario) -> np.ndarray:
    """In proportion to what a nat saves each user, up to 1 for what it saves the mean offered bit."""
    worth = scenario.holding_cost_s * packets_per_nat(scenario)
    load = scenario.per_user("arrival_rate") / packets_per_nat(scenario)
    return np.minimum(worth * load.sum() / (worth @ load or 1), 1)
