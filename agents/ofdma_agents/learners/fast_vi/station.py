"""`fast-vi` on the 5G link. Its tables give each user a priority: what one more nat saves it.

A deployment moves the users for each episode, so a table cannot belong to a user. It belongs to a
**class**: a kind of traffic, at one of a few rates. A user reads and updates the table of the
class nearest to its mean rate, and counts its nats as if it had just that rate.
A subband carries the rate that its report promises, at one share of power, unless it is being resent.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.margins import TUNED, MarginAgent
from ofdma_agents.core.params import Params, build_params
from ofdma_agents.core.station import mean_reported_nats
from ofdma_agents.learners.fast_vi import per_user_acting
from ofdma_agents.learners.fast_vi.agent import PerUserFastVI
from ofdma_agents.learners.fast_vi.per_user_acting import nearest_known
from ofdma_agents.learners.fast_vi.per_user_learning import open_block, update_block
from ofdma_agents.learners.fast_vi.tables import BID, count_arrivals_of, level_for
from ofdma_agents.mdp.user_service import Spot, read_at
from ofdma_agents.mdp.user_states import Crowd, block_start, others_of, wait_and_work
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Traffic, trust_in_reports, trusted_nats
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import LN2, fill
from ofdma_env.phy.water_filling import IDLE, Allocation, View

_CLASS_BITS = np.array([1.0, 2.0, 3.2, 4.6, 6.0, 7.2])  # for a resource element
_LEAST_PRIORITY = 1e-30  # a subband that nobody else wants is free, whatever it saves
_NEWEST_WEIGHT = 0.005  # in a user's mean rate, which must outlast its fading
_LEARNING_SLOTS = 400_000


class _Slot(NamedTuple):
    """Of the cell that was last decided. All but the first have an entry for each user."""

    nats: np.ndarray  # (users, subbands) in mean slots' worth; 0 where it can get no new block
    rows: np.ndarray  # its class
    class_share: np.ndarray  # the class's rate over its own
    qsi: np.ndarray
    unsent_bits: np.ndarray
    may_send: np.ndarray


class Policy(NamedTuple):
    by_class: per_user_acting.Policy  # whose users are the classes, as are those of the next
    params: Params
    first_row: np.ndarray  # (users,) the slowest class of its kind
    class_nats: np.ndarray
    mean_nats: np.ndarray  # (cells, users) of the reports; 0 before the first
    packet_bits: np.ndarray  # (users,)
    power_share: float
    bits_per_nat: float
    slot: _Slot


@inline
def _decide(policy: Policy, params: Params, view: View, allocation: Allocation) -> None:
    own, states, slot = policy.by_class, policy.by_class.states, policy.slot
    for cell in range(len(view.qsi)):
        _note_slot(policy, params, view, cell)
        crowd = _crowd(policy, view.qsi[cell])
        for k in range(slot.rows.size):
            row, queued, allocation.level[cell, k] = slot.rows[k], slot.qsi[k], 0
            if queued:
                block, next_share = nearest_known(
                    states, own.tables, row, *others_of(states, crowd, row, queued)
                )
                sent_packets = max(queued - slot.unsent_bits[k] / policy.packet_bits[k], 0.0)
                wait, work = wait_and_work(states, row, queued, sent_packets, view.wait_slots[cell, k])
                spot = Spot(row, wait, work, block_start(states, row, block), next_share)
                saving_s = read_at(states, own.tables.saving_s[BID, :, 0], spot, 0)
                level = level_for(own.tables, saving_s, own.packets_per_nat[row] * slot.class_share[k])
                allocation.level[cell, k] = max(level, _LEAST_PRIORITY)


@inline
def _note_slot(policy: Policy, params: Params, view: View, cell: int) -> None:
    station, slot = params.station, policy.slot
    for k in range(slot.rows.size):
        now, mean = mean_reported_nats(params, view, cell, k, policy.power_share), policy.mean_nats[cell, k]
        policy.mean_nats[cell, k] = mean = mean + _NEWEST_WEIGHT * (now - mean) if mean else now
        nearest = 0
        for slower in range(policy.class_nats.size - 1):
            nearest += 2 * mean > policy.class_nats[slower] + policy.class_nats[slower + 1]
        slot.rows[k], slot.class_share[k] = policy.first_row[k] + nearest, policy.class_nats[nearest] / mean
        slot.qsi[k], slot.unsent_bits[k] = view.qsi[cell, k], station.unsent_bits[cell, k]
        slot.may_send[k] = station.may_send[cell, k]
        worth = station.resource_elements[cell, 0] / LN2 / policy.bits_per_nat
        worth *= slot.may_send[k] > 0 or slot.qsi[k] == 0
        power = policy.power_share * trust_in_reports(station, cell, k)
        for n in range(slot.nats.shape[1]):
            nats = trusted_nats(params.link, station, power * view.csi[cell, k, n])
            slot.nats[k, n] = worth * nats * (station.resent_user[cell, n] == IDLE)


@inline
def _crowd(policy: Policy, qsi: np.ndarray) -> Crowd:
    load, longest, second = 0.0, 0, 0
    for k in range(qsi.size):
        load += policy.by_class.states.load_per_packet[policy.slot.rows[k]] * qsi[k]
        longest, second = max(longest, qsi[k]), max(second, min(longest, qsi[k]))
    return Crowd(load, longest, second)


@inline
def _observe(policy: Policy, params: Params, transition: Transition) -> None:
    own, slot, next_qsi = policy.by_class, policy.slot, transition.seen.qsi[0]
    crowd, next_crowd = _crowd(policy, slot.qsi), _crowd(policy, next_qsi)
    clock = own.tables.price.slots[0]
    for k in range(slot.rows.size):
        row = slot.rows[k]
        for other in range(policy.first_row[k], policy.first_row[k] + policy.class_nats.size):
            count_arrivals_of(own.tables, other, transition.arrived[k], 1 / min(clock + 1, own.memory_slots))
        if (clock + k) % own.sweep_period[row] == 0:
            _find_rival_bids(policy, transition.allocation, k)
            channel = slot.nats[k], slot.class_share[k]
            now = open_block(own, crowd, row, slot.qsi[k])
            later = open_block(own, next_crowd, row, next_qsi[k])
            update_block(own, policy.params, row, slot.qsi[k], (now, later), _imagine, channel)
    own.tables.price.slots[0] += 1


@inline
def _find_rival_bids(policy: Policy, allocation: Allocation, user: int) -> None:
    """On each subband its holder's bid; or, on the user's own, the highest among those left wanting."""
    slot, bids = policy.slot, policy.by_class.rival_bids[0]
    fill(bids, 0)
    for k in range(slot.rows.size):
        if k == user or not slot.may_send[k]:
            continue
        level, wanted_nats = allocation.level[0, k], slot.unsent_bits[k] / policy.bits_per_nat
        for n in range(bids.size):
            if allocation.user[0, n] == k:
                bids[n], wanted_nats = level * slot.nats[k, n], wanted_nats - slot.nats[k, n]
        for n in range(bids.size):
            if allocation.user[0, n] == user and wanted_nats > 0:
                bids[n] = max(bids[n], level * slot.nats[k, n])


@inline
def _imagine(
    own: per_user_acting.Policy, params: Params, channel: Any, row: int, entry: int, work_packets: float
) -> tuple[float, float, int]:
    """As in `per_user_learning`, at a fixed power, and only until the work is covered."""
    nats, per_nat = channel[0], own.packets_per_nat[row] * channel[1]
    level = max(level_for(own.tables, own.tables.saving_s[BID, entry, 0], per_nat), _LEAST_PRIORITY)
    paid, packets, held = 0.0, 0.0, 0
    for n in range(nats.size):
        if packets < work_packets and level * nats[n] > own.rival_bids[0, n]:
            paid, packets, held = paid + own.rival_bids[0, n], packets + per_nat * nats[n], held + 1
    return paid, packets, held


class StationFastVI(MarginAgent, PerUserFastVI):
    """`fast-vi` on the 5G link: tables for each kind of traffic and rate, and then a search for its margin.

    Options:
        load_bins, packet_detail, memory_slots: As on other links; `help(make_agent("fast-vi"))`.
        margin_db: A margin of up to ±6 dB on every block, or "tuned" (the latter, under a hard limit).

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("fast-vi", "nr-xr").potential.shape
        (6, 11)
    """

    _builtin_name = "fast-vi"
    default_train_slots = _LEARNING_SLOTS
    _default_margin, _sets_priorities = TUNED, True
    _decide = _decide
    _observe = _observe

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        return scenario.is_nr

    def _check(self, options: dict[str, Any]) -> None:
        if self.settings.table == "joint" or "refine" in options:
            raise UsageError(
                "On the 5G link fast-vi has a table for each class of user, and no search to refine."
            )
        scenario, fields = self.scenario, ("arrival_rate", "packet_bits", "weights", "deadline_s")
        traits = zip(*map(scenario.per_user, fields), map(_manner, scenario.traffic_models), strict=True)
        kinds: dict[Any, int] = {}
        self._first_row = len(_CLASS_BITS) * np.array([kinds.setdefault(one, len(kinds)) for one in traits])
        standing = np.unique(self._first_row, return_index=True)[1].repeat(len(_CLASS_BITS)).tolist()
        own = {field: tuple(scenario.per_user(field)[standing].tolist()) for field in fields}
        own["traffic"] = tuple(_stand_in(scenario.traffic_models[k]) for k in standing)
        self._tabled = scenario.model_copy(update=own | {"users": len(standing)})

    def _lay_out(self, shape: Any) -> None:
        super()._lay_out(shape)
        # The others' load is the time that their packets would take.
        states, rates = self._states, np.resize(_CLASS_BITS, self._tabled.users)
        per_packet = states.load_per_packet * np.median(_CLASS_BITS) / rates
        most_load = (states.load_per_packet * shape.packets)[self._first_row].sum()
        self._states = states._replace(
            load_per_packet=per_packet, bins_per_log_load=(shape.loads[0] - 1) / math.log1p(most_load / 2)
        )

    def _fit_training_to(self, swept_entries: float) -> None:
        """Here the drops that it must meet decide how long it trains, and not its tables."""

    def update(self, observation: Any, info: dict[str, Any]) -> None:
        self._show_station(observation, self._view_from(observation))
        super().update(observation, info)

    def _policy(self, cells: int) -> Policy:
        scenario, users = self.scenario, self.scenario.users
        by_user = (np.zeros(users, kind) for kind in (np.int64, float, np.int64, float, np.int64))
        return Policy(
            per_user_acting.new_policy(self._tabled, self.settings, self.tables, self._states, 1.0, 1),
            build_params(self._tabled),
            self._first_row,
            LN2 * _CLASS_BITS,
            np.zeros((cells, users)),
            scenario.per_user("packet_bits"),
            self.power_scale * scenario.power_share,
            scenario.bits_per_nat,
            _Slot._make([np.zeros((users, scenario.subbands)), *by_user]),
        )


def _manner(model: Any) -> tuple[bool, float]:
    """Whether its sizes are fixed, and its burstiness. Nothing is known of a user's own model."""
    return (model.has_fixed_sizes(), model.burstiness()) if isinstance(model, Traffic) else (False, 1.0)


class _StandIn(Traffic):
    """A class's traffic, which never draws. A trace's own would look for a user of that number."""

    manner: tuple[bool, float]

    def has_fixed_sizes(self) -> bool:
        return self.manner[0]

    def burstiness(self) -> float:
        return self.manner[1]


def _stand_in(model: Any) -> _StandIn:
    return _StandIn(manner=_manner(model))
