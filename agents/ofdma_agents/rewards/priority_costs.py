"""A cost for each user where subbands go by priority at a fixed power, so that power has no price.

A priority is read as what a nat is worth to its user. The holder of a subband pays what the best of the
users left wanting would have given for it, as in a second-price auction. So it does best to say the truth.

A discount hides the end of a long job from its user. So on the 5G link a new block is credited at once
with the waiting that it takes off the cell. Over a packet's life that credit is nearly the same whenever it
is earned, so it moves a user only as far as the discount has blinded it.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.engine import (
    DROPPED,
    PRIORITIES_AND_MARGINS,
    Batch,
    Interface,
    State,
    trust_in_reports,
    trusted_nats,
    view_of,
)
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import LN2
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.links import rate_nats
from ofdma_env.phy.water_filling import IDLE

_PER_OTHER_USER = 1.25  # packets that wait for a slot's work: its oldest, and some that are yet to come


class _Bills(NamedTuple):
    paid: np.ndarray  # (cells, users) in priority × nats
    nats: np.ndarray  # (users, subbands) scratch, as are the next two
    wanted: np.ndarray  # (users,) the nats that each still lacks
    lacking: np.ndarray  # (users,) the same, were one holder's subbands handed on


class PriorityCosts:
    """A user's delay and drops, and the bids that it displaced, also by its retransmissions."""

    def __init__(self, batch: Batch) -> None:
        scenario, self._batch = batch.scenario, batch
        action = PRIORITIES_AND_MARGINS if scenario.is_nr else "levels"
        self._actions = Interface(action, observe_bits=True).actions(scenario).attach(batch)
        by_user = np.zeros((2, scenario.users))
        self._bills: Any = Table(
            _Bills(np.zeros(batch.allocation.level.shape), np.zeros(batch.csi.shape[1:]), *by_user)
        )
        self._billing = batch.program(Step(_bill, self._bills))
        self._holding_s, self._drop_s = scenario.holding_cost_s, scenario.drop_cost_s
        # At the central action, one nat on every subband is worth a typical packet's slot of waiting.
        busy_s = self._holding_s[self._holding_s > 0]
        typical_s = np.exp(np.log(busy_s).mean()) if busy_s.size else 0.0
        self._price_s = typical_s / scenario.subbands / (1 if scenario.is_nr else self._actions.unit)
        self._share, self._band_bits = scenario.power_share, scenario.subbands * scenario.bits_per_nat
        self.state: dict[str, np.ndarray] = {}

    def advance(self, actions: np.ndarray, price: float) -> np.ndarray:
        """Run the batch's slot. Returns seconds, shape (cells, users)."""
        batch, shape = self._batch, self._bills.paid.shape
        waiting_s = self._holding_s * batch.queues.length.reshape(shape)
        self._actions.apply(actions, (batch.count,), batch)
        self._billing.run(batch.slot)
        credit_s = self._advance_with_credit(waiting_s)
        return (
            waiting_s
            + self._drop_s * batch.outcome.packets[DROPPED].reshape(shape)
            + self._price_s * self._bills.paid
            - credit_s
        )

    def _advance_with_credit(self, waiting_s: np.ndarray) -> Any:
        """Each slot of the whole band's work that is done spares the user's packets, and some others'."""
        batch, station = self._batch, self._batch.state.station
        if station is None:
            batch.advance()
            return 0.0
        sinrs = batch.csi.mean(axis=2) * self._share * 10 ** (-station.offset_db / 10)
        band_bits = self._band_bits * np.log1p(sinrs / batch.state.link.snr_gap).clip(
            *LN2 * station.mcs.bits_per_element[[0, -1]]
        )
        unsent_bits, heads_s = station.unsent_bits.copy(), self._holding_s * (waiting_s > 0)
        batch.advance()
        spared_s = waiting_s + _PER_OTHER_USER * (heads_s.sum(axis=1, keepdims=True) - heads_s)
        return spared_s * np.minimum(station.scheduled_bits, unsent_bits) / band_bits


@kernel
def _bill(own: _Bills, state: State, slot: int) -> None:
    csi, allocation = view_of(state, slot).csi, state.allocation
    cells, users, subbands = csi.shape
    for cell in range(cells):
        for k in range(users):
            own.wanted[k] = _note_rates(state, state.station, csi[cell, k], cell, k, own.nats[k])
            for n in range(subbands):
                own.wanted[k] -= own.nats[k, n] * (allocation.user[cell, n] == k)
        for holder in range(users):
            own.paid[cell, holder] = 0
            for k in range(users):
                own.lacking[k] = own.wanted[k] * (k != holder)
            for n in range(subbands):
                if holder in (allocation.user[cell, n], _resender(state.station, cell, n)):
                    own.paid[cell, holder] += _hand_on(own, allocation.level[cell], n)


@inline
def _note_rates(
    state: State, station: Any, gains: np.ndarray, cell: int, user: int, nats: np.ndarray
) -> float:
    """Returns the nats that the user could use. Only the 5G link stops at its bits."""
    share = state.params.power_budget[cell] / nats.size
    if station is None:
        for n in range(nats.size):
            nats[n] = rate_nats(state.link, share * gains[n])
        return 1e30
    worth = station.resource_elements[cell, 0] / LN2 / state.bits_per_nat
    power = share * trust_in_reports(station, cell, user)
    for n in range(nats.size):
        nats[n] = worth * trusted_nats(state.link, station, power * gains[n])
    return station.may_send[cell, user] * station.unsent_bits[cell, user] / state.bits_per_nat


@inline
def _resender(station: Any, cell: int, subband: int) -> int:
    if station is None:
        return IDLE
    return station.resent_user[cell, subband]


@inline
def _hand_on(own: _Bills, priorities: np.ndarray, subband: int) -> float:
    best, taker = 0.0, 0
    for k in range(priorities.size):
        bid = priorities[k] * min(own.nats[k, subband], own.lacking[k])
        best, taker = max(bid, best), k if bid > best else taker
    own.lacking[taker] -= own.nats[taker, subband] * (best > 0)
    return best
