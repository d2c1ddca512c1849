"""Run a frozen agent in one seed's world, and turn the totals into scores."""

import math
import time

import numpy as np

from ofdma_agents import Agent
from ofdma_env import Scenario
from ofdma_env.cells import Cells, bytes_needed
from ofdma_env.streams import child_keys, key_from_seed
from ofdma_env.tally import NEVER, Tally, delay_quantile_slots, total_objective_s

_MOST_CELLS = 256
SLOTS_PER_CELL = 15_000
_LEAST_WARMUP_SLOTS = 2_000
_TIMED_CELLS = 64
_BATCH_BYTES = 2**28


def default_slots(scenario: Scenario) -> int:
    """A million slots per seed, and fewer in cells past 64 links, whose slots cost more."""
    return max(2_000, min(1_000_000, 64_000_000 // (scenario.users * scenario.subbands)))


def start_cells(scenario: Scenario, seed: int, count: int, tally_from_slot: int = NEVER) -> Cells:
    cells = Cells(scenario, count, tally_from_slot)
    cells.keys[:] = child_keys(np.array([key_from_seed(seed)]), count)[0]
    cells.reset()
    return cells


def _most_cells(scenario: Scenario) -> int:
    return max(1, min(_MOST_CELLS, _BATCH_BYTES * _MOST_CELLS // bytes_needed(scenario, _MOST_CELLS)))


def measure(
    agent: Agent, scenario: Scenario, seed: int, slots: int, least_per_cell: int = SLOTS_PER_CELL
) -> dict[str, float]:
    """Scores over `slots` slots, split among parallel cells so that a network can act in batches.

    Each cell first runs a warm-up of a fifth of its length.
    """
    count = max(1, min(_most_cells(scenario), slots // least_per_cell))
    slots_per_cell = math.ceil(slots / count)
    warmup_slots = max(slots_per_cell // 5, min(slots_per_cell, _LEAST_WARMUP_SLOTS))
    cells = start_cells(scenario, seed, count, warmup_slots)
    agent._play(cells, warmup_slots + slots_per_cell)
    return _scores(scenario, cells.tally, count * slots_per_cell)


def _scores(scenario: Scenario, tally: Tally, slots: int) -> dict[str, float]:
    arrived, delivered, dropped, _ = tally.packets
    served = delivered[arrived > 0] / arrived[arrived > 0]
    slot_s = scenario.slot_s if delivered.any() else math.nan
    scores = {
        "backlog": scenario.per_user("weights") @ tally.queued / slots,
        "delay_s": slot_s * tally.delay_slots.sum() / max(delivered.sum(), 1),
        "delay_p95_s": slot_s * delay_quantile_slots(tally, 0.95),
        "delay_p99_s": slot_s * delay_quantile_slots(tally, 0.99),
        "drop_rate": dropped.sum() / max(arrived.sum(), 1),
        "power_ratio": tally.power[0] / slots / scenario.power_budget,
        "objective_s": total_objective_s(tally, scenario) / slots,
        "on_time": 1 - dropped.sum() / max(arrived.sum(), 1) if scenario.has_deadlines else math.nan,
        "fairness": served.sum() ** 2 / (served.size * served @ served) if served.any() else math.nan,
    }
    return {name: float(value) for name, value in scores.items()}


def decision_time_us(agent: Agent, scenario: Scenario, seed: int) -> float:
    """The median time that one cell's decision takes in a batch, without the simulator."""
    cells = start_cells(scenario, seed, min(_most_cells(scenario), _TIMED_CELLS))
    decide, times_s = agent._decider(cells), []
    for _ in range(200):
        start = time.perf_counter()
        decide()
        times_s.append(time.perf_counter() - start)
        cells.advance()
    return float(np.median(times_s)) / cells.count * 1e6
