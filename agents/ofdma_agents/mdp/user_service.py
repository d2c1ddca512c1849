"""E[U] after some service, for one user in one of its `user_states`."""

from typing import NamedTuple

import numpy as np

from ofdma_agents.mdp.departures import Departures, set_mean_departures, slopes_from_conditional, terms_needed
from ofdma_agents.mdp.user_states import UserStates, place_after
from ofdma_env.jit.kernels import inline


class Spot(NamedTuple):
    """A user's state, in a table of U."""

    user: int
    wait: int
    work: int
    start: int  # of its block
    next_share: float  # how far its load lies toward the next block


@inline
def read_at(states: UserStates, table: np.ndarray, spot: Spot, served: int) -> float:
    """The table's entry once `served` stages have gone."""
    entry = spot.start + place_after(states, spot.user, spot.wait, spot.work, served)
    if spot.next_share == 0:
        return table[entry]
    return table[entry] + spot.next_share * (table[entry + states.block[spot.user]] - table[entry])


@inline
def after_service(
    states: UserStates, table: np.ndarray, spot: Spot, packets: float, departures: Departures
) -> tuple[float, float, float]:
    """As `value_and_slopes`. For a fixed size, U runs straight between whole stages."""
    if states.shape.fixed_size[spot.user]:
        stages = states.shape.stages[spot.user]
        served = min(packets * stages, spot.work)
        before = read_at(states, table, spot, int(served))
        after = read_at(states, table, spot, int(served) + 1)
        return before + (served - int(served)) * (after - before), (before - after) * stages, 0.0
    departures.queued[0] = spot.work
    set_mean_departures(departures, 0, packets)
    for count in range(terms_needed(departures, 0)):
        departures.conditional[count] = read_at(states, table, spot, count)
    return slopes_from_conditional(departures, 0)
