"""The sorted states that a slot's departures lead to, with their probabilities.

The outcomes multiply with each user that is served. So those of a user that would be less likely than
`least_chance` are merged into one of them, drawn in proportion. No mean is biased by that.
"""

from typing import NamedTuple

import numpy as np

from ofdma_agents.mdp.departures import Departures
from ofdma_agents.mdp.sorted_states import SortedStates
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.streams import next_uniform


class Outcomes(NamedTuple):
    state: np.ndarray
    chance: np.ndarray
    least_chance: float
    random_counter: np.ndarray  # (1,)


def new_outcomes(users: int, least_chance: float) -> Outcomes:
    room = 1 + users * (int(1 / least_chance) + 1)  # each user adds one at most for each likely outcome
    return Outcomes(np.zeros(room, np.int64), np.zeros(room), least_chance, np.zeros(1, np.uint64))


@inline
def list_outcomes(outcomes: Outcomes, states: SortedStates, departures: Departures, state: int) -> int:
    """Fill in `outcomes` for `departures` from `state`. Returns their number; a state may recur."""
    outcomes.state[0], outcomes.chance[0], count = state, 1.0, 1
    for user in range(len(states.rank_terms)):
        for parent in range(count if departures.terms[user] > 1 else 0):
            count = _branch(outcomes, states, departures, user, parent, count)
    return count


@inline
def _branch(
    outcomes: Outcomes, states: SortedStates, departures: Departures, user: int, parent: int, count: int
) -> int:
    """Replace one outcome by those of one more user's departures. Returns the new count."""
    pmf, terms = departures.pmf[user], departures.terms[user]
    state, chance, unlikely = outcomes.state[parent], outcomes.chance[parent], 0.0
    least = outcomes.least_chance / chance
    for left in range(terms):
        unlikely += pmf[left] * (pmf[left] < least)
    to_pass, place = unlikely * next_uniform(outcomes.random_counter), parent
    for left in range(terms):
        share = pmf[left]
        if share < least:
            share, to_pass = unlikely * (0 <= to_pass < share), to_pass - share
        if share > 0:
            outcomes.state[place], outcomes.chance[place] = state, chance * share
            count += place != parent
            place = count
        state = states.shorter[state, departures.queued[user] - left]
    return count
