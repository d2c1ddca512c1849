"""The expected value of a queue state after a slot's departures: equation (19), for any number of them.

    Q       the queue lengths at the start of the slot
    μ[k]    the bits that user k is served, in mean packets
    D[k]    its departures, min(Q[k], Poisson(μ[k])), since sizes are exponential; independent across users
    U       the post-decision potential: the value of the queues after service and before arrivals

This module gives E[U(Q − D)], and how fast that falls as one user's μ grows.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env import Scenario
from ofdma_env.jit.kernels import inline

MAX_USERS = 3  # the expectation is a nested sum, with a loop for each user
_NEGLIGIBLE = 1e-9  # a tail with less probability than this joins the last term
_MOST_EXPONENT = 700  # e^−mean underflows a float64 soon after


class Departures(NamedTuple):
    """The distribution of D in one state. With fewer than three users, the other queues are empty.

    With more, it has a row for each, and only `set_mean_departures` of this module applies.
    """

    queued: np.ndarray  # (3,) Q
    strides: np.ndarray  # (3,) of the table U
    pmf: np.ndarray  # (3, buffer + 1) the probability of each count of departures
    terms: np.ndarray  # (3,) how many entries of `pmf` are in use
    conditional: np.ndarray  # (buffer + 1,) E[U | one user's count], filled in as needed
    conditional_terms: np.ndarray  # (1,) how far it is filled in


def packets_per_nat(scenario: Scenario) -> np.ndarray:
    """Each user's μ from one subband at 1 nat/s/Hz: the paper's τ/N̄, with the subband's width."""
    return scenario.bits_per_nat / scenario.per_user("packet_bits")


def new_departures(strides: np.ndarray, buffer: int) -> Departures:
    users = max(len(strides), MAX_USERS)
    pmf = np.zeros((users, buffer + 1))
    pmf[:, 0] = 1
    padded, ones = np.pad(strides, (0, users - len(strides))), np.ones(users, np.int64)
    return Departures(
        np.zeros(users, np.int64), padded, pmf, ones, np.zeros(buffer + 1), np.zeros(1, np.int64)
    )


@inline
def set_mean_departures(departures: Departures, user: int, mean: float) -> None:
    queued, pmf = departures.queued[user], departures.pmf[user]
    count, remaining, chance = 0, 1.0, math.exp(-mean)
    while count < queued and remaining - chance > _NEGLIGIBLE:
        pmf[count] = chance
        remaining -= chance
        count += 1
        # The recurrence could not climb out of an underflow.
        chance = chance * mean / count if mean < _MOST_EXPONENT else math.exp(_log_poisson(count, mean))
    pmf[count], departures.terms[user] = remaining, count + 1


@inline
def _log_poisson(count: int, mean: float) -> float:
    return count * math.log(mean) - mean - math.lgamma(count + 1)


@inline
def clear_conditional(departures: Departures) -> None:
    """Needed before turning to another user, and after the other users' means have changed."""
    departures.conditional_terms[0] = 0


@inline
def _fill_conditional(
    departures: Departures, after_service: np.ndarray, state: int, user: int, terms: int
) -> None:
    pmf, strides = departures.pmf, departures.strides
    second, third = (user + 1) % MAX_USERS, (user + 2) % MAX_USERS
    for count in range(departures.conditional_terms[0], terms):
        total = 0.0
        for i in range(departures.terms[second]):
            corner = state - count * strides[user] - i * strides[second]
            inner = 0.0
            for j in range(departures.terms[third]):
                inner += pmf[third, j] * after_service[np.uint64(corner - j * strides[third])]
            total += pmf[second, i] * inner
        departures.conditional[count] = total
    departures.conditional_terms[0] = max(departures.conditional_terms[0], terms)


@inline
def value_and_slopes(
    departures: Departures, after_service: np.ndarray, state: int, user: int
) -> tuple[float, float, float]:
    """E[U], this user's marginal saving −dE[U]/dμ, and that saving's own derivative."""
    _fill_conditional(departures, after_service, state, user, terms_needed(departures, user))
    return slopes_from_conditional(departures, user)


@inline
def terms_needed(departures: Departures, user: int) -> int:
    """Of `conditional`, for the two slopes."""
    return min(departures.terms[user] + 2, departures.queued[user] + 1)


@inline
def slopes_from_conditional(departures: Departures, user: int) -> tuple[float, float, float]:
    terms, queued = departures.terms[user], departures.queued[user]
    given, value, saving, next_saving = departures.conditional, 0.0, 0.0, 0.0
    for count in range(terms):
        chance, one_more = departures.pmf[user, count], given[min(count + 1, queued)]
        value += chance * given[count]
        saving += chance * (given[count] - one_more)
        next_saving += chance * (one_more - given[min(count + 2, queued)])
    return value, saving, next_saving - saving


@inline
def add_service_row(departures: Departures, state: int, row: np.ndarray) -> None:
    """Add the probability of each joint state after service to `row`."""
    pmf, strides = departures.pmf, departures.strides
    for i in range(departures.terms[0]):
        for j in range(departures.terms[1]):
            chance, corner = pmf[0, i] * pmf[1, j], state - i * strides[0] - j * strides[1]
            for k in range(departures.terms[2]):
                row[np.uint64(corner - k * strides[2])] += chance * pmf[2, k]
