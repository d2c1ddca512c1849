"""A cost for each user under "priorities-and-levels", which counts what it takes from the others.

A priority is read as what a nat is worth to its user. A user's **gain** from a slot is that worth times the
nats that it sends, less the price of its power. Each user pays for its own power, and for how much more
the others would have gained had it been silent. That is Clarke's pivot rule, under which it does best
to say the truth. The slot is decided again without each user that holds a subband.

Each nat that it sends is credited with what its nats have cost on average. A packet earns as much whenever
it is sent, so that leaves the best policy as it is. But the critic need not learn first what a nat saves.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.rewards.priority_costs import central_worth_s
from ofdma_env.engine import DROPPED, PRIORITIES_AND_LEVELS, Batch, Interface, State, queued_bits, view_of
from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import smaller
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.links import rate_nats
from ofdma_env.phy.water_filling import IDLE

_MEMORY_SLOTS = 50_000  # of a nat's mean cost
_WORTH_AT_BUDGET_LEVEL = 2.0  # in central worths, as a first guess


class _Shares(NamedTuple):
    """What each user gets of the allocation. Both are (cells, users)."""

    nats: np.ndarray
    power: np.ndarray


class DisplacementCosts:
    def __init__(self, batch: Batch) -> None:
        scenario, self._batch = batch.scenario, batch
        self._actions = Interface(PRIORITIES_AND_LEVELS, observe_bits=True).actions(scenario).attach(batch)
        self._shares: Any = Table(_Shares(*np.zeros((2, *batch.allocation.level.shape))))
        self._sharing = batch.program(Step(_sum_by_user, self._shares))
        self._holding_s, self._drop_s = scenario.holding_cost_s, scenario.drop_cost_s
        self._pays_for_power, self._worth_s = scenario.power_limit == "mean", central_worth_s(scenario)
        # The env's own guess at the price of power can be forty times too high where users differ much.
        self.first_price = _WORTH_AT_BUDGET_LEVEL * self._worth_s / self._actions.unit
        self.state = {"costs_and_nats": np.zeros((2, scenario.users))}

    def advance(self, actions: np.ndarray, price: float) -> np.ndarray:
        """Run the batch's slot. Returns seconds, shape (cells, users)."""
        batch, shape = self._batch, self._shares.nats.shape
        costs_s = self._holding_s * batch.queues.length.reshape(shape)
        costs_s += self._bills_s(actions, price * self._pays_for_power)
        self._decide(actions)
        batch.advance()
        sums, nats = self.state["costs_and_nats"], self._shares.nats
        sums *= math.exp(-batch.count / _MEMORY_SLOTS)
        sums += costs_s.sum(axis=0), nats.sum(axis=0)
        credit_s = nats * sums[0] / np.maximum(sums[1], 1e-30)
        return costs_s + self._drop_s * batch.outcome.packets[DROPPED].reshape(shape) - credit_s

    def _bills_s(self, actions: np.ndarray, price: float) -> np.ndarray:
        gains_s = self._gains_s(actions, price)
        bills_s, unbilled = price * self._shares.power, self._shares.power > 0
        while (cells := np.flatnonzero(unbilled.any(axis=1))).size:
            users = unbilled[cells].argmax(axis=1)
            without = np.full_like(actions, -1)  # cells that are done stay silent, which takes no time
            without[cells] = actions[cells]
            without[cells, users], unbilled[cells, users] = -1, False
            others_s = gains_s[cells].sum(axis=1) - gains_s[cells, users]
            bills_s[cells, users] += self._gains_s(without, price)[cells].sum(axis=1) - others_s
        return bills_s

    def _gains_s(self, actions: np.ndarray, price: float) -> np.ndarray:
        self._decide(actions)
        return self._worth_s * self._batch.state.priority * self._shares.nats - price * self._shares.power

    def _decide(self, actions: np.ndarray) -> None:
        self._actions.apply(actions, (self._batch.count,), self._batch)
        self._sharing.run(self._batch.slot)


@kernel
def _sum_by_user(own: _Shares, state: State, slot: int) -> None:
    csi, allocation = view_of(state, slot).csi, state.allocation
    cells, users, subbands = csi.shape
    for cell in range(cells):
        for k in range(users):
            own.nats[cell, k] = own.power[cell, k] = 0
        for n in range(subbands):
            k, power = allocation.user[cell, n], allocation.power[cell, n]
            if k != IDLE:
                own.nats[cell, k] += rate_nats(state.link, power * csi[cell, k, n])
                own.power[cell, k] += power
        for k in range(users):
            if own.nats[cell, k] > 0:
                queued_nats = queued_bits(state.queues, cell * users + k) / state.bits_per_nat
                own.nats[cell, k] = smaller(own.nats[cell, k], queued_nats)
