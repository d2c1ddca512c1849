"""Run a frozen agent in one seed's world, and turn the totals into scores."""

import math
import time
from typing import NamedTuple

import numpy as np

from ofdma_agents import Agent, Solution
from ofdma_agents.core.isolation import seeded
from ofdma_agents.exact.control_variate import ControlVariate
from ofdma_bench.protocol.scores import cell_scores
from ofdma_env import Scenario
from ofdma_env.engine import NEVER, Cells, Tally, bytes_needed, child_keys, key_from_seed, total_objective_s

_MOST_CELLS = 256
SLOTS_PER_CELL = 15_000
_LEAST_WARMUP_SLOTS = 2_000
_TIMED_CELLS, _TIMED_SLOTS = 64, 200
_BATCH_BYTES = 2**28


class Measurement(NamedTuple):
    """The last two estimate the long-run means: by the control variate, given an optimum."""

    tally: Tally
    slots: int
    objective_s: float
    power_ratio: float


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


def simulate(
    agent: Agent,
    scenario: Scenario,
    seed: int,
    slots: int,
    least_per_cell: int = SLOTS_PER_CELL,
    optimum: Solution | None = None,
) -> Measurement:
    """Run `slots` slots, split among parallel cells so that a network can act in batches.

    Each cell first runs a warm-up of a fifth of its length.
    """
    count = max(1, min(_most_cells(scenario), slots // least_per_cell))
    slots_per_cell = math.ceil(slots / count)
    warmup_slots = max(slots_per_cell // 5, min(slots_per_cell, _LEAST_WARMUP_SLOTS))
    variate = ControlVariate(scenario, optimum, warmup_slots) if optimum else None
    with seeded(seed):
        cells = start_cells(scenario, seed, count, warmup_slots)
        agent._play(cells, warmup_slots + slots_per_cell, variate.watch if variate else None)
    tally, slots = cells.tally, count * slots_per_cell
    plain = total_objective_s(tally, scenario) / slots, float(tally.power[0]) / slots
    objective_s, power = variate.means() if variate else plain
    return Measurement(tally, slots, objective_s, power / scenario.power_budget)


def measure(agent: Agent, scenario: Scenario, seed: int, slots: int) -> dict[str, float]:
    measurement = simulate(agent, scenario, seed, slots)
    return cell_scores(scenario, measurement.tally, measurement.slots)


def decision_time_us(agent: Agent, scenario: Scenario, seed: int, slots: int) -> float:
    """The median time of one cell's decision in a batch, without the simulator, from at most `slots`."""
    count = max(1, min(_most_cells(scenario), _TIMED_CELLS, slots // _TIMED_SLOTS))
    cells = start_cells(scenario, seed, count)
    decide, times_s = agent._decider(cells), []
    for _ in range(min(slots, _TIMED_SLOTS)):
        start = time.perf_counter()
        decide()
        times_s.append(time.perf_counter() - start)
        cells.advance()
    return float(np.median(times_s)) / cells.count * 1e6
