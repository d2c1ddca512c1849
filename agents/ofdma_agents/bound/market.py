"""The prices of subbands and of power, which rise where the queues ask for more than there is.

Any prices give a true bound: the queues' least costs, less the price of all that the cell has to sell.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ofdma_agents.bound.queues import (
    LEAST_COST_S,
    SHED_NATS,
    Demand,
    Prices,
    Problem,
    buy_at_prices,
    new_scratch,
    users_of,
)
from ofdma_agents.bound.surplus import least_price_steps, new_surplus, plain_worths_s
from ofdma_agents.bound.worlds import LOG_STEP, Hindsight
from ofdma_env import Scenario
from ofdma_env.engine import budget_level

# Each falls from its first value to its last over the rounds.
_PACE, _BLUR_SLOTS, _BLUR_SHARE = (1.0, 0.1), (0.5, 0.05), (0.3, 0.05)
_MOMENTUM, _COMMON_PACE, _POWER_PACE = 0.7, 0.6, 0.5
_MOST_RATIO = 2.7  # of demand to supply, that moves all prices together
_LEAST_SHARE = 1e-3  # of the mean price; from further down, a price would take too long to come back
_FIRST_WORTH = 4.0  # in plain ones


class Round(NamedTuple):
    bounds_s: np.ndarray  # (worlds,) each one's mean over its slots
    power_price: float
    shed_share: float  # of the offered bits, which the queues chose to let overflow


class _Goods:
    """The prices of one kind of good in one world. There is one of each, in units of its own."""

    def __init__(self, shape: tuple[int, ...], first_s: float) -> None:
        self.price_s, self._rise = np.full(shape, first_s, np.float32), np.zeros(shape, np.float32)

    def follow(self, demand: np.ndarray, pace: float) -> None:
        self._rise += (1 - _MOMENTUM) * (np.minimum(demand - 1, 2) - self._rise)
        self.price_s *= np.exp(pace * self._rise)
        np.clip(self.price_s, _LEAST_SHARE * self.price_s.mean() + 1e-30, 1e30, out=self.price_s)


class Market:
    """Under a limit on the mean power all worlds share one price, since power may be moved between them."""

    def __init__(self, scenario: Scenario, worlds: list[Hindsight]) -> None:
        self._scenario, self._worlds, self._surplus = scenario, worlds, new_surplus(scenario)
        _, self._slots, subbands = worlds[0].gain_steps.shape
        self._scratch = new_scratch(self._surplus, self._slots, max(one.nats.size for one in worlds))
        self._least_steps = least_price_steps(self._surplus, max(int(one.gain_steps.max()) for one in worlds))
        worth_s = _FIRST_WORTH * float(np.exp(np.log(plain_worths_s(scenario)).mean()))
        self._budget_s = worth_s * scenario.power_budget / budget_level(scenario)  # a slot's budget's price
        self._subbands = [_Goods((self._slots, subbands), worth_s / 2) for _ in worlds]
        self._slot_powers = [_Goods((self._slots,), 1) for _ in worlds]  # as factors on `_budget_s`

    def rounds(self, count: int) -> Iterator[Round]:
        for done in np.linspace(0, 1, count).tolist():
            yield self._trade(
                *(first * (last / first) ** done for first, last in (_PACE, _BLUR_SLOTS, _BLUR_SHARE))
            )

    def _trade(self, pace: float, blur_slots: float, blur_share: float) -> Round:
        bounds_s, totals, limit = [], np.zeros(2), self._scenario.power_limit
        asked_s, offered_s = np.zeros((2, 2))  # of subbands, and of power
        for world, subbands, powers in zip(self._worlds, self._subbands, self._slot_powers, strict=True):
            steps, budgets_s = self._power_prices(powers.price_s)
            demand = self._demand_at(world, Prices(subbands.price_s, steps, blur_slots, blur_share))
            sold_s = subbands.price_s.sum(dtype=float), budgets_s.sum()
            bounds_s.append((demand.totals[LEAST_COST_S] - sum(sold_s)) / self._slots)
            totals, offered_s = totals + demand.totals, offered_s + sold_s
            asked_s += np.vdot(demand.subbands, subbands.price_s), demand.power_s.sum()
            subbands.follow(demand.subbands, pace)
            if limit == "slot":
                powers.follow(demand.power_s / budgets_s, _POWER_PACE * pace)
        price = offered_s[1] / (len(self._worlds) * self._slots * self._scenario.power_budget)
        self._move_together(asked_s, offered_s)
        offered_nats = sum(world.nats.sum() for world in self._worlds)
        return Round(np.array(bounds_s), float(price), totals[SHED_NATS] / (offered_nats or 1))

    def _power_prices(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each slot's on the tables' grid, and what its budget costs at just that price."""
        if self._surplus.has_fixed_power:
            return np.zeros(self._slots, np.int64), np.zeros(self._slots)
        budget = self._scenario.power_budget
        steps = np.rint(np.log(factors.astype(float) * (self._budget_s / budget)) / LOG_STEP)
        steps = np.maximum(steps, self._least_steps).astype(np.int64)
        return steps, budget * np.exp(LOG_STEP * steps)

    def _demand_at(self, world: Hindsight, prices: Prices) -> Demand:
        demand = Demand(np.zeros_like(prices.subband_s), np.zeros(self._slots), np.zeros(2))
        buy_at_prices(Problem(users_of(self._scenario), self._surplus, world, prices, demand, self._scratch))
        return demand

    def _move_together(self, asked_s: np.ndarray, offered_s: np.ndarray) -> None:
        """Prices that each follow their own demand find their common level only slowly."""
        factor = _factor(asked_s.sum(), offered_s.sum())
        for subbands in self._subbands:
            subbands.price_s *= factor
        is_shared = self._scenario.power_limit == "mean"
        self._budget_s *= _factor(asked_s[1], offered_s[1]) if is_shared else factor
        self._budget_s = max(self._budget_s, 1e-100)


def _factor(asked_s: float, offered_s: float) -> float:
    return float(np.clip(asked_s / offered_s, 1 / _MOST_RATIO, _MOST_RATIO) ** _COMMON_PACE)
