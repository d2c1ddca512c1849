"""Run a frozen agent in one seed's world, and turn the totals into scores."""

import math
import time
import warnings
from typing import NamedTuple

import numpy as np

from ofdma_agents import Solution
from ofdma_agents.core.driver import Driver
from ofdma_agents.core.isolation import seeded
from ofdma_agents.core.worlds import Worlds, start_batch
from ofdma_agents.exact.control_variate import ControlVariate
from ofdma_env import Scenario
from ofdma_env.engine import Tally, bytes_needed, spent_budgets, total_objective_s

_MOST_CELLS = 256  # a neural net gains nothing from a larger batch
_MOST_BATCH_BYTES = 2**28  # for each worker
SLOTS_PER_CELL = 15_000  # long beside the warm-up, which is not scored
_LEAST_PLACEMENTS = 100  # of the users in a deployment
_WARMUPS_PER_RUN, _LEAST_WARMUP_SLOTS = 5, 2_000  # at least an episode, for the queues to fill
_TIMED_CELLS, _TIMED_SLOTS = 64, 200  # enough for a steady median
_DEFAULT_SLOTS, _DEFAULT_LINKS, _LEAST_DEFAULT_SLOTS = 1_000_000, 64, 2_000


class Measurement(NamedTuple):
    """The last two estimate the long-run means: by the control variate, given an optimum."""

    tally: Tally
    slots: int
    objective_s: float
    power_ratio: float


def default_slots(scenario: Scenario) -> int:
    """A million slots per seed, and fewer in cells past 64 links, whose slots cost more."""
    links = max(scenario.links, _DEFAULT_LINKS)
    least = _LEAST_PLACEMENTS * _LEAST_WARMUP_SLOTS if scenario.deployment else _LEAST_DEFAULT_SLOTS
    return max(_DEFAULT_SLOTS * _DEFAULT_LINKS // links, least)


def warn_of_short_placements(scenario: Scenario, slots: int) -> None:
    if scenario.deployment and (each := math.ceil(slots / _LEAST_PLACEMENTS)) < _LEAST_WARMUP_SLOTS:
        warnings.warn(
            f"slots: that gives each of {_LEAST_PLACEMENTS} placements only {each:,} slots. Queues and link "
            "adaptation do not settle in so few. "
            f"Take at least {_LEAST_PLACEMENTS * _LEAST_WARMUP_SLOTS:,}.",
            stacklevel=1,
        )


def _most_cells(scenario: Scenario) -> int:
    return max(1, min(_MOST_CELLS, _MOST_BATCH_BYTES * _MOST_CELLS // bytes_needed(scenario, _MOST_CELLS)))


def worlds_of(scenario: Scenario, seed: int, slots: int, least_per_cell: int = SLOTS_PER_CELL) -> Worlds:
    """The slots are split among parallel cells, so that a neural net can act in batches.

    Each cell first runs a warm-up of a fifth of its length.
    """
    count = max(
        1, min(_most_cells(scenario), slots // least_per_cell), _LEAST_PLACEMENTS * bool(scenario.deployment)
    )
    slots_per_cell = math.ceil(slots / count)
    warmup_slots = max(slots_per_cell // _WARMUPS_PER_RUN, min(slots_per_cell, _LEAST_WARMUP_SLOTS))
    return Worlds(seed, count, warmup_slots, slots_per_cell)


def simulate(
    driver: Driver,
    scenario: Scenario,
    seed: int,
    slots: int,
    least_per_cell: int = SLOTS_PER_CELL,
    optimum: Solution | None = None,
) -> Measurement:
    _, count, warmup_slots, slots_per_cell = worlds_of(scenario, seed, slots, least_per_cell)
    variate = ControlVariate(scenario, optimum, warmup_slots) if optimum else None
    with seeded(seed):
        batch = start_batch(scenario, seed, count, warmup_slots)
        driver.play(batch, warmup_slots + slots_per_cell, variate.watch if variate else None)
    tally, slots = batch.tally, count * slots_per_cell
    if variate is None:
        return Measurement(
            tally, slots, total_objective_s(tally, scenario) / slots, spent_budgets(tally, scenario, slots)
        )
    objective_s, power = variate.means()
    return Measurement(tally, slots, objective_s, power / scenario.power_budget)


def decision_time_us(driver: Driver, scenario: Scenario, seed: int, slots: int) -> float:
    """The median time of one cell's decision in a batch, without the simulator, from at most `slots`."""
    count = max(1, min(_most_cells(scenario), _TIMED_CELLS, slots // _TIMED_SLOTS))
    batch = start_batch(scenario, seed, count)
    decide, times_s = driver.decider(batch), []
    for _ in range(min(slots, _TIMED_SLOTS)):
        start = time.perf_counter()
        decide()
        times_s.append(time.perf_counter() - start)
        batch.advance()
    return float(np.median(times_s)) / batch.count * 1e6
