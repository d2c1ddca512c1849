"""From the totals of a run to its scores: for the cell, for each user, and for the packets' delays."""

import math

import numpy as np

from ofdma_env import Scenario
from ofdma_env.engine import (
    DOWNLINK_SUBBANDS,
    DROPPED,
    FAILED_BLOCKS,
    NEW_BLOCKS,
    SUMMED_MCS,
    USED_SUBBANDS,
    FullBuffer,
    Tally,
    bin_delays_slots,
    delay_quantile_slots,
    histogram_quantile,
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
        "backlog": (scenario.per_user("weights") * ~scenario.uses(FullBuffer))
        @ site_mean(tally.queued, scenario)
        / slots,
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
        "peak_power_ratio": histogram_quantile(tally.power_histogram, 0.99),
    }
    scores |= _throughput_scores(scenario, tally, slots) | _file_scores(scenario, tally) | _link_scores(tally)
    if scenario.sites > 1:  # a network's means can hide a user at the edge of a cell who is hardly served
        users = user_scores(scenario, tally, slots)
        scores |= {f"worst_{name}": np.fmax.reduce(users[name]) for name in ("delay_s", "drop_rate")}
    return {name: float(value) for name, value in scores.items()}


def _throughput_scores(scenario: Scenario, tally: Tally, slots: int) -> dict[str, float]:
    """Over the users with traffic, of every site or drop."""
    has_traffic = (scenario.per_user("arrival_rate") > 0) | scenario.uses(FullBuffer)
    bits, drops = tally.delivered_bits.reshape(-1, scenario.users), _count_drops(scenario, tally)
    rates_bps = bits[:, has_traffic] * drops / (slots * scenario.slot_s)
    if not rates_bps.size:
        return {}
    geometric_bps = np.exp(np.log(rates_bps).mean()) if rates_bps.all() else 0.0
    return {"throughput_p5_bps": np.quantile(rates_bps, 0.05), "throughput_geomean_bps": geometric_bps}


def _file_scores(scenario: Scenario, tally: Tally) -> dict[str, float]:
    """A file's throughput is its size over its delay, and 0 if it was dropped."""
    dropped = int(tally.packets[DROPPED] @ tally.has_files)
    if not (files := dropped + tally.file_histogram.sum()):
        return {}
    return {
        "file_throughput_bps": tally.file_rates[0] / files / scenario.slot_s,
        "file_throughput_p5_bps": histogram_quantile(tally.file_histogram, 0.05, dropped) / scenario.slot_s,
    }


def _link_scores(tally: Tally) -> dict[str, float]:
    counts, blocks = tally.link, tally.link[NEW_BLOCKS] or math.nan
    if not counts[DOWNLINK_SUBBANDS]:
        return {}
    return {
        "bler": counts[FAILED_BLOCKS] / blocks,
        "mean_mcs": counts[SUMMED_MCS] / blocks,
        "subband_use": counts[USED_SUBBANDS] / counts[DOWNLINK_SUBBANDS],
    }


def _count_drops(scenario: Scenario, tally: Tally) -> int:
    """Those that the tally keeps apart."""
    return tally.queued.size // (scenario.sites * scenario.users)


def user_scores(scenario: Scenario, tally: Tally, slots: int) -> dict[str, list[float]]:
    """In a deployment, each user's over all drops."""
    totals = *tally.packets[:3], tally.queued, tally.delay_slots, tally.delivered_bits
    arrived, delivered, dropped, queued, delay_slots, bits = (
        one.reshape(_count_drops(scenario, tally), -1).sum(axis=0) for one in totals
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = {
            "queued": queued / slots,
            "delay_s": scenario.slot_s * delay_slots / delivered,
            "drop_rate": np.where(arrived > 0, dropped / arrived, math.nan),
            "throughput_bps": bits / (slots * scenario.slot_s),
        }
    return {name: values.tolist() for name, values in scores.items()}


def delay_tail(tally: Tally) -> list[int]:
    """How many delivered packets took at least each delay of `DELAY_GRID_SLOTS`, while any did."""
    at_least = np.append(np.cumsum(tally.delay_histogram[::-1])[::-1], 0)
    counts = at_least[np.searchsorted(bin_delays_slots(), DELAY_GRID_SLOTS)]
    return counts[counts > 0].tolist()
