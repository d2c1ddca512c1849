"""Cheap estimates of where a scenario operates: its water level and its power price.

They assume Rayleigh fading and M/M/1/N queues whatever the scenario has. Actions and rewards of
the registered ids depend on them, so their values must never change.
"""

import numpy as np

from ofdma_env.phy.links import build_link
from ofdma_env.scenarios.scenario import Scenario

_QUANTILES = (np.arange(256) + 0.5) / 256  # equally likely gains, in place of an integral


def _water_fill(scenario: Scenario, gains: np.ndarray, power: float) -> tuple[float, float]:
    """The level that spends a mean `power` over equally likely gains, and its mean nat/s/Hz."""
    floors = np.sort(build_link(scenario.link, scenario.power_cap).snr_gap / gains)
    # Each count of wet gains gives a level; the lowest is the one that fits its count.
    level = np.min((power * floors.size + np.cumsum(floors)) / np.arange(1, floors.size + 1))
    # The rate is a divisor.
    return float(level), max(float(np.log(np.maximum(level / floors, 1)).mean()), 1e-30)


def _water_fill_strongest(scenario: Scenario) -> tuple[float, float]:
    """The budget, spent on the strongest of equal users."""
    gains = -np.log1p(-(_QUANTILES ** (1 / scenario.users))) * typical_gain(scenario)
    return _water_fill(scenario, gains, scenario.power_share)


def lone_user_levels(scenario: Scenario, budgets: np.ndarray) -> np.ndarray:
    """The level at which each user, alone in the cell, would spend its entry of `budgets`."""
    fading, powers = -np.log1p(-_QUANTILES), budgets * scenario.power_share
    pairs = zip(scenario.mean_gains, powers, strict=True)
    return np.array(
        [_water_fill(scenario, gain * fading, power)[0] if power else 0 for gain, power in pairs], float
    )


def typical_gain(scenario: Scenario) -> float:
    return float(np.exp(np.log(scenario.mean_gains).mean()))


def budget_level(scenario: Scenario) -> float:
    """The water level that spends the power budget when no queue is empty."""
    return _water_fill_strongest(scenario)[0]


def default_power_price(scenario: Scenario) -> float:
    """How fast the cost falls with power: d cost / d ln(load) times d ln(capacity) / d power."""
    level, nats = _water_fill_strongest(scenario)
    rates = scenario.per_user("arrival_rate")
    if not rates.any():
        return 1 / scenario.power_budget
    offered_bits = scenario.slot_s * rates @ scenario.per_user("packet_bits")
    load = offered_bits / (scenario.subbands * scenario.bits_per_nat * nats)
    rooms = np.minimum(scenario.buffer, np.ceil(rates * scenario.deadline_slots * scenario.slot_s)).astype(
        int
    )
    slope_s = 0.0
    for room in np.unique(rooms):
        lengths = np.arange(room + 1)
        pmf = np.exp(np.log(load) * (lengths - room * (load > 1)))
        pmf /= pmf.sum()
        variance = pmf @ (lengths - pmf @ lengths) ** 2
        blocking_slope = pmf[-1] * (pmf @ (room - lengths))
        slopes_s = scenario.holding_cost_s * (variance + scenario.drop_penalty_s * rates * blocking_slope)
        slope_s += slopes_s[rooms == room].sum()
    # Six digits, so that the last bits of a platform's logarithm do not reach the reward.
    return float(f"{slope_s / (scenario.subbands * level * nats):.6g}")


def power_price(scenario: Scenario) -> float:
    """The price of power in the reward: the scenario's own, or the derived one."""
    return default_power_price(scenario) if scenario.power_price is None else scenario.power_price
