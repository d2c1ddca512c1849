"""E[U after departures] for many users: exact in each user's own, and to second order across users.

    E[U(Q − D)] ≈ U(Q) + Σ E[own[k, D[k]]] + Σ cross[k, j]·E[D[k]]·E[D[j]]        over k, and over j < k

The search for a slot's best action minimises this. The action's transitions are then the true ones.
"""

from typing import NamedTuple

import numpy as np

from ofdma_agents.mdp.departures import Departures, slopes_from_conditional, terms_needed
from ofdma_agents.mdp.sorted_states import SortedStates
from ofdma_env.jit.kernels import inline


class Pairs(NamedTuple):
    own_s: np.ndarray  # (users, buffer + 1) the change in U when that many of a user's packets leave
    cross_s: np.ndarray  # (users, users) what two users' departures add to that, for each pair of packets
    highest_saving_s: np.ndarray  # (users,) a bound on what any departure saves
    rise: np.ndarray  # (users,) by what share a saving can grow with each departure, up to 1
    mean_own_s: np.ndarray  # (users,) under the allocation that is being tried
    mean_departures: np.ndarray  # (users,)


def new_pairs(users: int, buffer: int) -> Pairs:
    return Pairs(np.zeros((users, buffer + 1)), np.zeros((users, users)), *np.zeros((4, users)))


@inline
def _after(states: SortedStates, state: int, queued: int, leaving: int) -> int:
    for length in range(queued, queued - leaving, -1):
        state = states.shorter[state, length]
    return state


@inline
def expand_around(
    pairs: Pairs, states: SortedStates, after_service: np.ndarray, state: int, queued: np.ndarray, burst: int
) -> None:
    """Set `pairs` up for one state. The cross terms are measured over `burst` departures of each user."""
    users, base_s = len(pairs.own_s), after_service[state]
    for k in range(users):
        shorter = state
        for left in range(queued[k]):
            shorter = states.shorter[shorter, queued[k] - left]
            pairs.own_s[k, left + 1] = after_service[shorter] - base_s
    for k in range(users):
        own_burst = min(queued[k], burst)
        shorter = _after(states, state, queued[k], own_burst)
        for j in range(k):
            other_burst = min(queued[j], burst)
            both_s = after_service[_after(states, shorter, queued[j], other_burst)] - base_s
            extra_s = both_s - pairs.own_s[k, own_burst] - pairs.own_s[j, other_burst]
            pairs.cross_s[k, j] = pairs.cross_s[j, k] = extra_s / max(own_burst * other_burst, 1)
    for k in range(users):
        _bound_savings(pairs, k, queued[k], burst)


@inline
def _bound_savings(pairs: Pairs, user: int, queued: int, burst: int) -> None:
    """They spare the search most of its trials."""
    own_s, boost_s, cross_s = pairs.own_s[user], 0.0, 0.0
    for other in range(len(pairs.own_s)):
        boost_s = max(boost_s, -pairs.cross_s[user, other])
        cross_s = max(cross_s, abs(pairs.cross_s[user, other]))
    highest_s, growth_s = 0.0, 0.0
    for left in range(queued):
        highest_s = max(highest_s, own_s[left] - own_s[left + 1])
        if 0 < left <= burst + 1:
            growth_s = max(growth_s, 2 * own_s[left] - own_s[left - 1] - own_s[left + 1])
    pairs.highest_saving_s[user] = highest_s + boost_s * burst
    first_s = -own_s[min(queued, 1)]
    pairs.rise[user] = (growth_s + cross_s) / first_s if growth_s + cross_s < first_s else 1.0


@inline
def note_departures(pairs: Pairs, departures: Departures, user: int) -> None:
    own_s, mean = 0.0, 0.0
    for left in range(1, departures.terms[user]):
        own_s += departures.pmf[user, left] * pairs.own_s[user, left]
        mean += departures.pmf[user, left] * left
    pairs.mean_own_s[user], pairs.mean_departures[user] = own_s, mean


@inline
def change_and_slopes(pairs: Pairs, departures: Departures, user: int) -> tuple[float, float, float]:
    """As `value_and_slopes`, less U(Q)."""
    others_s, per_packet_s = 0.0, 0.0
    for k in range(len(pairs.own_s)):
        if k != user and pairs.mean_departures[k] > 0:
            others_s += pairs.mean_own_s[k]
            per_packet_s += pairs.cross_s[user, k] * pairs.mean_departures[k]
            for j in range(k):
                others_s += (
                    (j != user) * pairs.cross_s[k, j] * pairs.mean_departures[k] * pairs.mean_departures[j]
                )
    for left in range(terms_needed(departures, user)):
        departures.conditional[left] = others_s + pairs.own_s[user, left] + per_packet_s * left
    return slopes_from_conditional(departures, user)
