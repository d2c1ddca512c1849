"""A cost for each user where subbands go by priority at a fixed power, so that power has no price.

A priority is read as what a nat is worth to its user. The holder of a subband pays what the best of the
users left wanting would have given for it, as in a second-price auction. So it does best to say the truth.

A discount hides the end of a long job from its user. So on the 5G link a new block is credited at once
with the waiting that it takes off the cell. Over a packet's life that credit is nearly the same whenever it
is earned, so it moves a user only as far as the discount has blinded it.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env import Scenario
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
from ofdma_env.phy.limits import total_of
from ofdma_env.phy.links import rate_nats
from ofdma_env.phy.water_filling import IDLE

_PER_OTHER_USER = 1.25  # packets that wait for a slot's work: its oldest, and some that are yet to come
_PER_USER_BEHIND = 3.0  # further ones, for each user whose turn comes later


class _Bills(NamedTuple):
    paid: np.ndarray  # (cells, users) in priority × nats
    nats: np.ndarray  # (users, subbands) scratch, as are the next two
    wanted: np.ndarray  # (users,) the nats that each still lacks
    lacking: np.ndarray  # (users,) the same, were one holder's subbands handed on


class _Band(NamedTuple):
    bits: np.ndarray  # (cells, users) what all subbands would carry in a mean slot, at its mean report


def central_worth_s(scenario: Scenario) -> float:
    """Of a nat at the central action: one on every subband is worth a typical packet's slot of waiting."""
    busy_s = scenario.holding_cost_s[scenario.holding_cost_s > 0]
    return np.exp(np.log(busy_s).mean()) / scenario.subbands if busy_s.size else 0.0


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
        self._has_no_deadline = np.isinf(scenario.per_user("deadline_s"))
        self._price_s = central_worth_s(scenario) / (1 if scenario.is_nr else self._actions.unit)
        self._band: Any = Table(_Band(np.zeros(batch.allocation.level.shape)))
        self._rating = batch.program(*[Step(_rate_band, self._band)] * scenario.is_nr)
        self.state: dict[str, np.ndarray] = {}

    def advance(self, actions: np.ndarray, price: float) -> np.ndarray:
        """Run the batch's slot. Returns seconds, shape (cells, users)."""
        batch, shape = self._batch, self._bills.paid.shape
        waiting_s = self._holding_s * batch.queues.length.reshape(shape)
        self._rating.run(batch.slot)  # before the action, whose margin must not change the credit's unit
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
        unsent_bits, heads_s = station.unsent_bits.copy(), self._holding_s * (waiting_s > 0)
        spared_s = waiting_s + _PER_OTHER_USER * (heads_s.sum(axis=1, keepdims=True) - heads_s)
        spared_s += self._held_up_s(waiting_s, heads_s, station.head_bits)
        batch.advance()
        return spared_s * np.minimum(station.scheduled_bits, unsent_bits) / self._band.bits

    def _held_up_s(self, waiting_s: np.ndarray, heads_s: np.ndarray, head_bits: np.ndarray) -> np.ndarray:
        """Without deadlines, the shortest job for its cost should go first. So it holds up its own queue
        and all longer jobs. A credit that counted all users alike would share a crowded cell's time equally.
        """
        heads_s = heads_s * self._has_no_deadline
        merit = heads_s * self._band.bits / np.maximum(head_bits, 1)
        behind_s = ((merit[:, None] < merit[..., None]) * heads_s[:, None]).sum(axis=2)
        return waiting_s * self._has_no_deadline + _PER_USER_BEHIND * behind_s


@kernel
def _rate_band(own: _Band, state: State, slot: int) -> None:
    reports = view_of(state, slot).csi
    cells, users, subbands = reports.shape
    for cell in range(cells):
        share = state.params.power_budget[cell] / subbands
        for k in range(users):
            sinr = share * trust_in_reports(state.station, cell, k) * total_of(reports[cell, k]) / subbands
            own.bits[cell, k] = subbands * state.bits_per_nat * trusted_nats(state.link, state.station, sinr)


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
