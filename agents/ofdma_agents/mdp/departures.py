"""The expected value of a queue state after a slot's departures.

U is the post-decision potential: the value of the queues after service and before arrivals. Given
mean departures μ, user k loses min(Q_k, Poisson(μ_k)) packets, independently of the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.engine import inline

MAX_USERS = 3
_NEGLIGIBLE = 1e-9


class Outlook(NamedTuple):
    """Scratch for one state. A cell with fewer than three users has empty queues in the other places."""

    queued: np.ndarray  # (3,)
    strides: np.ndarray  # (3,)
    law: np.ndarray  # (3, buffer + 1) of each user's departures
    terms: np.ndarray  # (3,) how many entries of `law` count
    given: np.ndarray  # (buffer + 1,) E[U | one user's departures]
    known: np.ndarray  # (1,) how many entries of `given` are filled in


def new_outlook(strides: np.ndarray, buffer: int) -> Outlook:
    law = np.zeros((MAX_USERS, buffer + 1))
    law[:, 0] = 1
    padded = np.pad(strides, (0, MAX_USERS - len(strides)))
    ones = np.ones(MAX_USERS, np.int64)
    return Outlook(
        np.zeros(MAX_USERS, np.int64), padded, law, ones, np.zeros(buffer + 1), np.zeros(1, np.int64)
    )


@inline
def set_departures(outlook: Outlook, user: int, mean: float) -> None:
    queued, law = outlook.queued[user], outlook.law[user]
    count, remaining, chance = 0, 1.0, math.exp(-mean)
    while count < queued and remaining - chance > _NEGLIGIBLE:
        law[count] = chance
        remaining -= chance
        count += 1
        # e^−mean underflows for a large mean, and the recurrence could not climb out of 0.
        chance = chance * mean / count if mean < 700 else math.exp(_log_poisson(count, mean))
    law[count], outlook.terms[user] = remaining, count + 1


@inline
def _log_poisson(count: int, mean: float) -> float:
    return count * math.log(mean) - mean - math.lgamma(count + 1)


@inline
def focus(outlook: Outlook) -> None:
    """Forget `given`, before turning to another user or after the others' departures change."""
    outlook.known[0] = 0


@inline
def _extend_given(outlook: Outlook, after_service: np.ndarray, state: int, user: int, count: int) -> None:
    second, third = (user + 1) % MAX_USERS, (user + 2) % MAX_USERS
    for departures in range(outlook.known[0], count):
        total = 0.0
        for i in range(outlook.terms[second]):
            corner = state - departures * outlook.strides[user] - i * outlook.strides[second]
            inner = 0.0
            for j in range(outlook.terms[third]):
                inner += outlook.law[third, j] * after_service[np.uint64(corner - j * outlook.strides[third])]
            total += outlook.law[second, i] * inner
        outlook.given[departures] = total
    outlook.known[0] = max(outlook.known[0], count)


@inline
def value_and_slopes(
    outlook: Outlook, after_service: np.ndarray, state: int, user: int
) -> tuple[float, float, float]:
    """E[U], the saving −dE[U]/dμ of the user in focus, and that saving's own derivative."""
    terms, queued = outlook.terms[user], outlook.queued[user]
    _extend_given(outlook, after_service, state, user, min(terms + 2, queued + 1))
    given, value, saving, next_saving = outlook.given, 0.0, 0.0, 0.0
    for count in range(terms):
        chance, one_more = outlook.law[user, count], given[min(count + 1, queued)]
        value += chance * given[count]
        saving += chance * (given[count] - one_more)
        next_saving += chance * (one_more - given[min(count + 2, queued)])
    return value, saving, next_saving - saving


@inline
def add_departure_law(outlook: Outlook, state: int, row: np.ndarray) -> None:
    """Add the law of the joint state after service to `row`."""
    strides = outlook.strides
    for i in range(outlook.terms[0]):
        for j in range(outlook.terms[1]):
            chance, corner = outlook.law[0, i] * outlook.law[1, j], state - i * strides[0] - j * strides[1]
            for k in range(outlook.terms[2]):
                row[np.uint64(corner - k * strides[2])] += chance * outlook.law[2, k]
