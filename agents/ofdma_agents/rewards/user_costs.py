"""A cost for each user, which counts the harm that it does to the others.

A user that wins a subband takes it from the runner-up. Charging it for that lets every user learn from
its own cost alone, in which the other users' luck and exploration play almost no part.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.params import build_params
from ofdma_agents.mdp.departures import Departures, new_departures, packets_per_nat, set_mean_departures
from ofdma_agents.rewards.load_potential import LoadPotential
from ofdma_env.engine import DROPPED, LOG_SPAN, Batch, Levels, PricedLevels, coupling_of, row_in_block
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.phy.interference import nats_lost, priced_link, transmitter
from ofdma_env.phy.links import Link
from ofdma_env.phy.water_filling import IDLE, Allocation, water_fill


class RunnersUp(NamedTuple):
    """Who would have had each subband but for its winner, and on what terms. All are (cells, subbands)."""

    user: np.ndarray  # IDLE for none
    bid: np.ndarray
    power: np.ndarray
    nats: np.ndarray


class _Auctions:
    """Runs a batch's auctions, and keeps who came second."""

    def __init__(self, batch: Batch, heeds_prices: bool = False) -> None:
        self._is_priced, self._coupling = heeds_prices and batch.scenario.sites > 1, coupling_of(batch)
        self._batch, self._params = batch, build_params(batch.scenario)
        self._levels = (PricedLevels if heeds_prices else Levels)(batch.scenario).attach(batch)
        shape = batch.allocation.user.shape
        self._runners_up = RunnersUp(np.zeros(shape, np.int64), *np.zeros((3, *shape)))
        self.state: dict[str, np.ndarray] = {}

    def _decide(self, levels: np.ndarray) -> np.ndarray:
        """Returns the nats that each user has won, shape (cells, users)."""
        batch, won_nats = self._batch, np.zeros(levels.shape)
        self._levels.apply(levels, (batch.count,), batch)
        link, gains = self._params.link, batch.csi
        if self._is_priced:  # as that auction saw them
            link, gains = priced_link(link), self._coupling.scratch[0]
        _find_runners_up(link, gains, batch.allocation, self._runners_up, won_nats)
        return won_nats

    def _queued(self) -> np.ndarray:
        return self._batch.queues.length.reshape(self._batch.count, -1).copy()


class UserCosts(_Auctions):
    """A user's delay and drops, and at the price of power: its power, the runners-up's bids, and in a
    network what its interference took from the other sites' users.
    """

    def advance(self, levels: np.ndarray, price: float) -> np.ndarray:
        """Run the batch's slot. Returns seconds, shape (cells, users)."""
        batch, queued = self._batch, self._queued()
        self._decide(levels)
        prices = price / self._rise(levels)
        row, coupling = row_in_block(batch.state, batch.slot), self._coupling
        gains = (batch.block.gain[row], coupling.drawn[row]) if batch.scenario.sites > 1 else ()
        batch.advance()
        params, outcome, bills = self._params, batch.outcome, batch.allocation.power + self._runners_up.bid
        if gains:
            _add_harm(params.link, *gains, coupling.interference, batch.allocation, bills)
        paid = np.bincount(outcome.holder.astype(np.int64), bills.ravel(), queued.size).reshape(queued.shape)
        dropped = outcome.packets[DROPPED].reshape(queued.shape)
        return params.holding_cost_s * queued + params.drop_cost_s * dropped + prices * paid

    def _rise(self, levels: np.ndarray) -> Any:
        """By how much a limit on the slot's power has raised each cell's levels, and so cut its price."""
        batch = self._batch
        if batch.scenario.power_limit != "slot":
            return 1
        used = batch.allocation.level
        asked = (used > 0) * self._levels.unit * np.exp(LOG_SPAN * levels.clip(-1, 1))
        return np.maximum(used.max(axis=1), 1e-30)[:, None] / np.maximum(asked.max(axis=1), 1e-30)[:, None]


class Service(NamedTuple):
    """One slot of a batch of cells, as the potential values it."""

    outlooks_s: np.ndarray  # (users, cells, buffer + 1)
    queued: np.ndarray  # (cells, users)
    packets: np.ndarray  # (cells, users) the bits offered, in mean packets
    packets_per_nat: np.ndarray  # (users,)
    departures: Departures


class DifferenceCosts(_Auctions):
    """By how much the cell's cost and its next potential are higher than at that user's usual level.

    The potential stands for all later slots, so these costs need no discounted sum. What remains is the
    effect of the user's exploration alone: the luck of the slot is the same on both sides.
    """

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        scenario = batch.scenario
        self.potential = LoadPotential(scenario, batch.count)
        self.state = self.potential.state
        self._packet_bits, self._packets_per_nat = scenario.per_user("packet_bits"), packets_per_nat(scenario)
        self._departures = new_departures(np.ones(1, np.int64), scenario.buffer)

    def advance(self, levels: np.ndarray, price: float, usual_levels: np.ndarray) -> np.ndarray:
        """Run the batch's slot on `levels`. Returns seconds, shape (cells, users)."""
        batch, queued = self._batch, self._queued()
        usual_packets = self._decide(usual_levels) * self._packets_per_nat
        outlooks_s = self.potential.outlooks_s(queued, usual_packets * self._packet_bits)
        service = Service(outlooks_s, queued, usual_packets, self._packets_per_nat, self._departures)
        usual_s = self._over_silence_s(service, price)
        self._decide(levels)
        batch.advance()
        bits = batch.outcome.offered_bits.reshape(queued.shape)
        self.potential.learn(queued, bits, queued @ self._params.holding_cost_s + price * batch.outcome.power)
        return self._over_silence_s(service._replace(packets=bits / self._packet_bits), price) - usual_s

    def _over_silence_s(self, service: Service, price: float) -> np.ndarray:
        """The same difference, for the last auction, but from a slot in which that user is silent."""
        costs_s = np.zeros(service.queued.shape)
        _add_differences(service, self._batch.allocation, self._runners_up, price, costs_s)
        return costs_s


@kernel
def _find_runners_up(
    link: Link, gains: np.ndarray, allocation: Allocation, found: RunnersUp, won_nats: np.ndarray
) -> None:
    cells, users, subbands = gains.shape
    for cell in range(cells):
        for n in range(subbands):
            found.user[cell, n], found.bid[cell, n] = IDLE, 0.0
        for k in range(users):
            level = allocation.level[cell, k]
            for n in range(subbands if level > 0 else 0):
                power, nats = water_fill(link, level, gains[cell, k, n])
                bid = level * nats - power
                won_nats[cell, k] += nats * (allocation.user[cell, n] == k)
                if allocation.user[cell, n] not in (k, IDLE) and bid > found.bid[cell, n]:
                    found.user[cell, n], found.bid[cell, n] = k, bid
                    found.power[cell, n], found.nats[cell, n] = power, nats


@kernel
def _add_harm(
    link: Link,
    gain: np.ndarray,
    cross: np.ndarray,
    interference: np.ndarray,
    allocation: Allocation,
    bills: np.ndarray,
) -> None:
    """The rate that each site's power has cost the others' users, at their levels."""
    cells, others, _, subbands = cross.shape
    for cell in range(cells):
        site = cell % (others + 1)
        for n in range(subbands):
            k = allocation.user[cell, n]
            signal = allocation.power[cell, n] * gain[cell, k, n]
            for other in range(others if k != IDLE else 0):
                source = cell - site + transmitter(site, other)
                caused = cross[cell, other, k, n] * allocation.power[source, n]
                lost_nats = nats_lost(link, signal, interference[cell, k, n], caused)
                bills[source, n] += allocation.level[cell, k] * lost_nats


@inline
def _outlook_s(service: Service, cell: int, user: int, packets: float) -> float:
    departures, queued, total_s = service.departures, service.queued[cell, user], 0.0
    departures.queued[0] = queued
    set_mean_departures(departures, 0, packets)
    for count in range(departures.terms[0]):
        total_s += departures.pmf[0, count] * service.outlooks_s[user, cell, queued - count]
    return total_s


@kernel
def _add_differences(
    service: Service, allocation: Allocation, runners_up: RunnersUp, price: float, costs_s: np.ndarray
) -> None:
    for cell in range(len(costs_s)):
        for k in range(costs_s.shape[1]):
            if service.packets[cell, k] > 0:
                served_s = _outlook_s(service, cell, k, service.packets[cell, k])
                costs_s[cell, k] += served_s - _outlook_s(service, cell, k, 0.0)
        for n in range(allocation.user.shape[1]):
            winner, rival = allocation.user[cell, n], runners_up.user[cell, n]
            if winner != IDLE:
                costs_s[cell, winner] += price * allocation.power[cell, n]
            if rival != IDLE:
                nats = 0.0  # from the winner's earlier subbands
                for earlier in range(n):
                    is_same = (
                        allocation.user[cell, earlier] == winner and runners_up.user[cell, earlier] == rival
                    )
                    nats += runners_up.nats[cell, earlier] * is_same
                before = service.packets[cell, rival] + service.packets_per_nat[rival] * nats
                after = before + service.packets_per_nat[rival] * runners_up.nats[cell, n]
                saved_s = _outlook_s(service, cell, rival, before) - _outlook_s(service, cell, rival, after)
                costs_s[cell, winner] += saved_s - price * runners_up.power[cell, n]
