"""What a subband is worth to a packet, in tables.

    w    what one nat is worth to the packet, in seconds of cost
    γ    the price of power

At the best power p, the subband brings w·rate(p·gain) − γ·p. That surplus is w times a **net rate** which
depends only on w·gain / γ. All three lie on logarithmic grids, so one short table has every net rate.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.bound.worlds import LOG_STEP
from ofdma_env import Scenario
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import larger
from ofdma_env.phy.links import Link, build_link, rate_nats
from ofdma_env.phy.water_filling import water_fill

STEPS_PER_WORTH = 12  # so neighbouring worths are 6% apart. Twice as many raise the bound by under 1%
_BELOW_PLAIN, _ABOVE_PLAIN = 2.5, 6.5  # the range of ln w, around what a nat saves a lone packet
_MOST_WORTHS = 1024
_MOST_LOG_SNR = 60.0  # of w·gain / γ over the link's gap; the rates' float32 ends at 69
_MOST_GAIN_STEPS = math.ceil(math.log(1e30) / LOG_STEP) + 1


class Surplus(NamedTuple):
    """Row r and column c of a table stand for c · STEPS_PER_WORTH + r steps, so that worths are adjacent."""

    worth_s: np.ndarray  # (worths,) float32, rising
    net_nats: np.ndarray  # the rate, less the power's cost over w
    spent: np.ndarray  # the power's cost over w
    zero_step: int  # the table's entry for a gain of 1, a price of 1 and the least worth
    has_fixed_power: bool  # then the entry depends on the gain alone, and power costs nothing


def plain_worths_s(scenario: Scenario) -> np.ndarray:
    """For each user with packets: its holding cost, over the nats of a slot with the whole band."""
    snr = scenario.power_share * scenario.mean_gains / build_link(scenario.link, 1).snr_gap
    worths_s = scenario.holding_cost_s / (scenario.subbands * np.log1p(snr))
    return worths_s[worths_s > 0]


def new_surplus(scenario: Scenario) -> Surplus:
    link, plain = build_link(scenario.link, np.inf), np.log(plain_worths_s(scenario)).clip(-50, 50)
    most = math.ceil((plain.max() + _ABOVE_PLAIN) / (STEPS_PER_WORTH * LOG_STEP))
    least = max(math.floor((plain.min() - _BELOW_PLAIN) / (STEPS_PER_WORTH * LOG_STEP)), most - _MOST_WORTHS)
    worths_s = np.exp(STEPS_PER_WORTH * LOG_STEP * np.arange(least, most + 1)).astype(np.float32)
    if scenario.power_limit == "subband":
        first, last, zero_step = -_MOST_GAIN_STEPS, _MOST_GAIN_STEPS, _MOST_GAIN_STEPS
    else:  # below the gap nothing is worth sending, so the first entries are 0 for every worth
        at_gap = math.floor(math.log(link.snr_gap) / LOG_STEP)
        first, last = at_gap - STEPS_PER_WORTH * worths_s.size, at_gap + round(_MOST_LOG_SNR / LOG_STEP)
        zero_step = STEPS_PER_WORTH * least - first
    steps = first + np.arange(0, last - first + 1, STEPS_PER_WORTH) + np.arange(STEPS_PER_WORTH)[:, None]
    net_nats, spent = np.zeros((2, *steps.shape), np.float32)
    surplus = Surplus(worths_s, net_nats, spent, zero_step, scenario.power_limit == "subband")
    _fill_in(surplus, link, np.exp(LOG_STEP * steps), scenario.power_share)
    return surplus


def least_price_steps(surplus: Surplus, most_gain_steps: int) -> int:
    """That of the lowest price of power at which every gain and worth is within the table."""
    columns = surplus.net_nats.shape[1] - surplus.worth_s.size
    return most_gain_steps + surplus.zero_step - STEPS_PER_WORTH * columns


@kernel
def _fill_in(surplus: Surplus, link: Link, gains: np.ndarray, power_share: float) -> None:
    for row in range(gains.shape[0]):
        for column in range(gains.shape[1]):
            if surplus.has_fixed_power:
                power, nats = 0.0, float(rate_nats(link, power_share * gains[row, column]))
            else:
                power, nats = water_fill(link, 1.0, gains[row, column])
            surplus.net_nats[row, column], surplus.spent[row, column] = nats - power, power


@inline
def entry_of(surplus: Surplus, steps: int) -> tuple[np.int64, np.int64]:
    """The row, and the least worth's column, for that many steps of gain over the price of power."""
    place = np.uint64(larger(steps + surplus.zero_step, 0))
    return np.int64(place % np.uint64(STEPS_PER_WORTH)), np.int64(place // np.uint64(STEPS_PER_WORTH))


@inline
def take_profits(surplus: Surplus, steps: int, price_s: np.float32, bills_s: np.ndarray) -> None:
    """From the bill at each of the lowest worths, take what this subband brings beyond its price."""
    (row, first), worth_s = entry_of(surplus, steps), surplus.worth_s
    if surplus.has_fixed_power:
        nats = surplus.net_nats[row, first]
        for j in range(bills_s.size):
            bills_s[j] -= larger(worth_s[j] * nats - price_s, np.float32(0))
    else:
        net_nats = surplus.net_nats[row, first:]
        for j in range(bills_s.size):
            bills_s[j] -= larger(worth_s[j] * net_nats[j] - price_s, np.float32(0))


@inline
def offer_at(surplus: Surplus, steps: int, place: float) -> tuple[float, float]:
    """The surplus and the power's cost, in seconds, at a `place` between two worths."""
    (row, first), j = entry_of(surplus, steps), min(int(place), surplus.worth_s.size - 2)
    low_s, high_s = (j + 1 - place) * surplus.worth_s[j], (place - j) * surplus.worth_s[j + 1]
    low, high = (first, first) if surplus.has_fixed_power else (first + j, first + j + 1)
    return (
        low_s * surplus.net_nats[row, low] + high_s * surplus.net_nats[row, high],
        low_s * surplus.spent[row, low] + high_s * surplus.spent[row, high],
    )
