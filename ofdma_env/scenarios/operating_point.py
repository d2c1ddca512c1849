"""Cheap estimates of where a scenario operates: its water level and its power price.

They assume Rayleigh fading and M/M/1/N queues whatever the scenario has. Actions and rewards of
the registered ids depend on them, so their values must never change. Those for rows have the shape (rows, 1).
"""

import numpy as np

from ofdma_env.phy.links import build_link
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario

_QUANTILES = (np.arange(256) + 0.5) / 256  # equally likely gains, in place of an integral
_ROWS_AT_ONCE = 64  # so that their quantiles stay in the processor's cache


def _water_fill(fading: np.ndarray, gap: np.ndarray, gain: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The level that spends a mean `power` over equally likely, rising gains, and its mean nat/s/Hz."""
    floors = gap / (fading[::-1] * gain)
    # Each count of wet gains gives a level; the lowest is the one that fits its count.
    levels = (power * fading.size + np.cumsum(floors, axis=1)) / np.arange(1, fading.size + 1)
    level = levels.min(axis=1, keepdims=True)
    nats = np.log(np.maximum(level / floors, 1)).mean(axis=1, keepdims=True)
    return np.array([level, np.maximum(nats, 1e-30)])  # the rate is a divisor


def _snr_gaps(rows: ScenarioRows) -> np.ndarray:
    return rows.stacked(lambda scenario: build_link(scenario.link, 1).snr_gap, "link")[:, None]


def _water_fill_strongest(rows: ScenarioRows) -> np.ndarray:
    """The budget, spent on the strongest of equal users."""
    fading = -np.log1p(-(_QUANTILES ** (1 / rows.users)))
    columns = np.array(np.broadcast_arrays(_snr_gaps(rows), typical_gains(rows), rows.power_share))
    parts = np.split(columns, range(_ROWS_AT_ONCE, columns.shape[1], _ROWS_AT_ONCE), axis=1)
    return np.concatenate([_water_fill(fading, *part) for part in parts], axis=1)


def lone_user_levels(scenario: Scenario, budgets: np.ndarray) -> np.ndarray:
    """The level at which each user, alone in the cell, would spend its entry of `budgets`."""
    rows, powers = ScenarioRows([scenario]), budgets[:, None] * scenario.power_share
    levels = _water_fill(-np.log1p(-_QUANTILES), _snr_gaps(rows), rows.mean_gains.T, powers)[0]
    return np.where(powers, levels, 0).ravel()


def typical_gains(rows: ScenarioRows) -> np.ndarray:
    return np.exp(np.log(rows.mean_gains).mean(axis=1, keepdims=True))


def budget_levels(rows: ScenarioRows) -> np.ndarray:
    """The water level that spends the power budget when no queue is empty."""
    return _water_fill_strongest(rows)[0]


def default_power_prices(rows: ScenarioRows) -> np.ndarray:
    """How fast the cost falls with power: d cost / d ln(load) times d ln(capacity) / d power."""
    (level, nats), rates = _water_fill_strongest(rows), rows.per_user("arrival_rate")
    offered_bits = (rows.slot_s * rates * rows.per_user("packet_bits")).sum(axis=1, keepdims=True)
    load = np.where(offered_bits, offered_bits, 1) / (rows.subbands * rows.bits_per_nat * nats)
    rooms = np.minimum(rows.buffer, np.ceil(rates * rows.deadline_slots * rows.slot_s)).astype(int)
    slope_s = np.zeros((1, 1))
    for room in np.unique(rooms):
        lengths = np.arange(room + 1)
        pmf = np.exp(np.log(load) * (lengths - room * (load > 1)))
        pmf /= pmf.sum(axis=1, keepdims=True)
        mean = pmf @ lengths[:, None]
        variance = (pmf * (lengths - mean) ** 2).sum(axis=1, keepdims=True)
        blocking_slope = pmf[:, -1:] * (pmf @ (room - lengths[:, None]))
        slopes_s = rows.holding_cost_s * (variance + rows.drop_penalty_s * rates * blocking_slope)
        slope_s = slope_s + (slopes_s * (rooms == room)).sum(axis=1, keepdims=True)
    # Six digits, so that the last bits of a platform's logarithm do not reach the reward.
    rounded = [
        [float(f"{price:.6g}")] for price in (slope_s / (rows.subbands * level * nats)).ravel().tolist()
    ]
    return np.where(offered_bits, rounded, 1 / rows.power_budget)


def power_prices(rows: ScenarioRows) -> np.ndarray:
    """The price of power in the reward: the scenario's own, the derived one, or 0 under a hard limit."""
    if rows.scenarios[0].power_limit != "mean":
        return np.zeros((1, 1))
    is_derived = np.isnan(rows.power_price)
    return (
        np.where(is_derived, default_power_prices(rows), rows.power_price)
        if is_derived.any()
        else rows.power_price
    )


def budget_level(scenario: Scenario) -> float:
    return budget_levels(ScenarioRows([scenario])).item()


def default_power_price(scenario: Scenario) -> float:
    return default_power_prices(ScenarioRows([scenario])).item()


def power_price(scenario: Scenario) -> float:
    return power_prices(ScenarioRows([scenario])).item()
