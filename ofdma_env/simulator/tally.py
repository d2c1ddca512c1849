"""Running totals over a batch of cells, in memory that does not grow with the run."""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.histograms import BINS, add_to_histogram
from ofdma_env.traffic.poisson import Ftp3

COUNTS = ("arrived", "delivered", "dropped", "late")
ARRIVED, DELIVERED, DROPPED, LATE = range(len(COUNTS))
NEW_BLOCKS, FAILED_BLOCKS, SUMMED_MCS, USED_SUBBANDS, DOWNLINK_SUBBANDS = range(5)
NEVER = np.iinfo(np.int64).max
_EXACT_SLOTS = 2048  # each shorter delay has a bin of its own
_BINS_PER_E_FOLD = 200  # longer ones share bins 0.5% wide
_BINS = 2 * _EXACT_SLOTS


class Tally(NamedTuple):
    """Its users are those of one network, site after site. In a deployment they are those of every drop."""

    first_slot: int  # earlier slots are warm-up
    has_files: np.ndarray  # (users,)
    power: np.ndarray  # (sites,)
    packets: np.ndarray  # (4, users) in the order of COUNTS
    queued: np.ndarray  # (users,) packet-slots
    delay_slots: np.ndarray  # (users,) summed over delivered packets
    delivered_bits: np.ndarray  # (users,) of whole packets
    delay_histogram: np.ndarray
    power_histogram: np.ndarray  # of each cell's slots, in budgets
    file_histogram: np.ndarray  # of each delivered file's bits a slot
    file_rates: np.ndarray  # (1,) the sum of those
    link: np.ndarray  # (5,) what only the 5G link counts


def new_tally(scenario: Scenario, cells: int, first_slot: int) -> Tally:
    has_files = np.tile(scenario.uses(Ftp3), scenario.sites if scenario.deployment is None else cells)
    users, bins = len(has_files), BINS * (first_slot != NEVER)
    return Tally(
        int(first_slot),
        has_files,
        np.zeros(scenario.sites),
        np.zeros((len(COUNTS), users), np.int64),
        np.zeros(users, np.int64),
        np.zeros(users, np.int64),
        np.zeros(users),
        np.zeros(_BINS, np.int64),
        np.zeros(bins, np.int64),
        np.zeros(bins, np.int64),
        np.zeros(1),
        np.zeros(5, np.int64),
    )


@inline
def record_delivery(tally: Tally, queue: Any, slot: int, delay_slots: int, bits: float) -> None:
    if slot < tally.first_slot:
        return
    user = np.uint32(queue) % np.uint32(tally.queued.size)
    tally.delay_slots[user] += delay_slots
    tally.delivered_bits[user] += bits
    if tally.has_files[user]:
        tally.file_rates[0] += bits / delay_slots
        add_to_histogram(tally.file_histogram, bits / delay_slots)
    if delay_slots >= _EXACT_SLOTS:
        beyond = round(math.log(delay_slots / _EXACT_SLOTS) * _BINS_PER_E_FOLD)
        delay_slots = min(_EXACT_SLOTS + beyond, _BINS - 1)
    tally.delay_histogram[delay_slots] += 1


def bin_delays_slots() -> np.ndarray:
    """The delay that each bin of `delay_histogram` stands for."""
    wide = _EXACT_SLOTS * np.exp(np.arange(_BINS - _EXACT_SLOTS) / _BINS_PER_E_FOLD)
    return np.append(np.arange(_EXACT_SLOTS), wide)


def delay_quantile_slots(tally: Tally, share: float) -> float:
    """The least delay that `share` of the delivered packets meet."""
    cumulative = np.cumsum(tally.delay_histogram)
    return float(bin_delays_slots()[np.searchsorted(cumulative, share * cumulative[-1])])


def total_objective_s(tally: Tally, scenario: Scenario) -> float:
    """The summed cost without its power term, as a mean over the sites."""
    queued, dropped = (site_mean(totals, scenario) for totals in (tally.queued, tally.packets[DROPPED]))
    return float(scenario.holding_cost_s @ queued + scenario.drop_cost_s @ dropped)


def site_mean(totals: np.ndarray, scenario: Scenario) -> np.ndarray:
    return totals.reshape(-1, scenario.users).sum(axis=0) / scenario.sites


def spent_budgets(tally: Tally, scenario: Scenario, slots: int) -> float:
    """The mean power in budgets. Each site has its own budget, so the one that spends most counts."""
    return float(tally.power.max()) / slots / scenario.power_budget


def clear_tally(tally: Tally) -> None:
    for name in set(Tally._fields) - {"first_slot", "has_files"}:
        getattr(tally, name)[...] = 0
