"""From the totals of a run to its scores: for the cell, for each user, and for the packets' delays."""

import math

import numpy as np

from ofdma_env import Scenario
from ofdma_env.engine import (
    Tally,
    bin_delays_slots,
    delay_quantile_slots,
    site_mean,
    spent_budgets,
    total_objective_s,
)

SATISFIED_SHARE = 0.99  # of a user's packets on time, as in 3GPP TR 38.835
# Every delay up to 8 slots, then steps of a tenth, to past the histogram's last bin.
DELAY_GRID_SLOTS = np.unique(np.round(1.1 ** np.arange(192)))


def cell_scores(scenario: Scenario, tally: Tally, slots: int) -> dict[str, float]:
    arrived, delivered, dropped, _ = tally.packets
    served, kept = (part[arrived > 0] / arrived[arrived > 0] for part in (delivered, arrived - dropped))
    slot_s = scenario.slot_s if delivered.any() else math.nan
    drop_rate = dropped.sum() / max(arrived.sum(), 1)
    scores = {
        "backlog": scenario.per_user("weights") @ site_mean(tally.queued, scenario) / slots,
        "delay_s": slot_s * tally.delay_slots.sum() / max(delivered.sum(), 1),
        "delay_p95_s": slot_s * delay_quantile_slots(tally, 0.95),
        "delay_p99_s": slot_s * delay_quantile_slots(tally, 0.99),
        "drop_rate": drop_rate,
        "power_ratio": spent_budgets(tally, scenario, slots),
        "objective_s": total_objective_s(tally, scenario) / slots,
        "on_time": 1 - drop_rate if scenario.has_deadlines else math.nan,
        "fairness": served.sum() ** 2 / (served.size * served @ served) if served.any() else math.nan,
        "throughput_bps": tally.delivered_bits.sum() / (scenario.sites * slots * scenario.slot_s),
        "satisfied_users": np.mean(kept > SATISFIED_SHARE)
        if scenario.has_deadlines and kept.size
        else math.nan,
    }
    if scenario.sites > 1:  # a network's means can hide a user at the edge of a cell who is hardly served
        users = user_scores(scenario, tally, slots)
        scores |= {f"worst_{name}": np.fmax.reduce(users[name]) for name in ("delay_s", "drop_rate")}
    return {name: float(value) for name, value in scores.items()}


def user_scores(scenario: Scenario, tally: Tally, slots: int) -> dict[str, list[float]]:
    arrived, delivered, dropped, _ = tally.packets
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = {
            "queued": tally.queued / slots,
            "delay_s": scenario.slot_s * tally.delay_slots / delivered,
            "drop_rate": np.where(arrived > 0, dropped / arrived, math.nan),
            "throughput_bps": tally.delivered_bits / (slots * scenario.slot_s),
        }
    return {name: values.tolist() for name, values in scores.items()}


def delay_tail(tally: Tally) -> list[int]:
    """How many delivered packets took at least each delay of `DELAY_GRID_SLOTS`, while any did."""
    at_least = np.append(np.cumsum(tally.delay_histogram[::-1])[::-1], 0)
    counts = at_least[np.searchsorted(bin_delays_slots(), DELAY_GRID_SLOTS)]
    return counts[counts > 0].tolist()
