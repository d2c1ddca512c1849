"""`tuned-rule` on the 5G link: its formula gains what a base station knows, and the search gains a margin.

    ln w = the plain rule's + θ·(ln unsent bits, ln the oldest packet's unsent bits, ln rate)

The rate is the mean over the user's reports, at one share of power and less the outer loop's offset.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.baselines.tuned_rule import TERMS, RulePolicy, TunedRule, decide_from_site
from ofdma_agents.core.params import Params
from ofdma_agents.core.station import mean_reported_nats
from ofdma_env import Scenario
from ofdma_env.engine import MOST_MARGIN_DB
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View

_BITS, _HEAD_BITS, _RATE, _MARGIN = range(len(TERMS), len(TERMS) + 4)
_LEVELS = 1e-30, 1e30  # so that any θ gives a float32
_MOST_PACKETS = 1e3  # a full buffer has no end
_TRAINING_SLOTS = 24_000_000  # each trial has eighty drops


class _Policy(NamedTuple):
    plain: RulePolicy
    power_share: float
    packet_bits: np.ndarray  # (users,)


@inline
def _decide(policy: _Policy, params: Params, view: View, allocation: Allocation) -> None:
    decide_from_site(policy.plain, params, view, allocation, 0)
    station, exponents = params.station, policy.plain.exponents
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            if station.may_send[cell, k]:
                log_factor = exponents[_BITS] * _log_packets(station.unsent_bits[cell, k], policy, k)
                log_factor += exponents[_HEAD_BITS] * _log_packets(station.head_bits[cell, k], policy, k)
                nats = mean_reported_nats(params, view, cell, k, policy.power_share)
                factor = math.exp(log_factor + exponents[_RATE] * math.log(nats))
                allocation.level[cell, k] = min(
                    max(allocation.level[cell, k] * factor, _LEVELS[0]), _LEVELS[1]
                )


@inline
def _log_packets(bits: float, policy: _Policy, user: int) -> float:
    return math.log(min(bits / policy.packet_bits[user], _MOST_PACKETS))


class StationTunedRule(TunedRule):
    """`tuned-rule` on the 5G link: it also weighs the unsent bits and the rate, and searches its margin.

    Example:
        >>> from ofdma_agents import make_agent
        >>> list(make_agent("tuned-rule", "nr-xr").exponents)[-4:]
        ['unsent_bits', 'head_bits', 'rate', 'margin_db']
    """

    _builtin_name = "tuned-rule"
    _decide = _decide
    _further_steps = (("unsent_bits", 0.5), ("head_bits", 0.5), ("rate", 1.0), ("margin_db", 3.0))

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        return scenario.is_nr

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self.default_train_slots = _TRAINING_SLOTS

    def _margin_of(self, exponents: np.ndarray) -> float:
        return float(np.clip(exponents[_MARGIN], -MOST_MARGIN_DB, MOST_MARGIN_DB))

    def _rule(self, exponents: np.ndarray, power_scale: float) -> Any:
        scenario = self.scenario
        return _Policy(
            super()._rule(exponents, power_scale), scenario.power_share, scenario.per_user("packet_bits")
        )
