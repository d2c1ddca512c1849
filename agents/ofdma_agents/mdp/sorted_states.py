"""The queue states of equal users, who are interchangeable: a state is their lengths in rising order.

Eight users with buffers of 10 have 43,758 such states, and 214 million joint ones. A state's number is
its rank among the multisets, Σ C(Q[i] + i, i + 1), so the empty state is 0.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ofdma_env.jit.kernels import inline


class SortedStates(NamedTuple):
    lengths: np.ndarray  # (states, users)
    rank_terms: np.ndarray  # (users, buffer + 1) of the sum above
    shorter: np.ndarray  # (states, buffer + 1) the state after a queue of that length loses a packet


NO_STATES = SortedStates(*(np.zeros((0, 0), kind) for kind in (np.int16, np.int64, np.int32)))


def count_sorted_states(users: int, buffer: int) -> int:
    return math.comb(users + buffer, users)


@functools.lru_cache(maxsize=1)
def sorted_states(users: int, buffer: int) -> SortedStates:
    terms = np.array([[math.comb(length + i, i + 1) for length in range(buffer + 1)] for i in range(users)])
    # Falling vectors, from the full state down, come in exactly the reverse order of rank.
    falling = itertools.combinations_with_replacement(range(buffer, -1, -1), users)
    lengths = np.fromiter(itertools.chain.from_iterable(falling), np.int16).reshape(-1, users)[::-1, ::-1]
    states = np.arange(len(lengths))
    shorter = np.zeros((len(lengths), buffer + 1), np.int32)
    for i in reversed(range(users)):  # so the first of equal queues shrinks, which keeps the order
        shorter[states, lengths[:, i]] = states - np.diff(terms[i], prepend=0)[lengths[:, i]]
    return SortedStates(np.ascontiguousarray(lengths), terms, shorter)


def state_numbers(states: SortedStates, lengths: np.ndarray) -> np.ndarray:
    """Of queue lengths in any order along the last axis."""
    return states.rank_terms[np.arange(lengths.shape[-1]), np.sort(lengths)].sum(axis=-1)


@inline
def state_number(states: SortedStates, queued: np.ndarray) -> int:
    """The same for one state, whose users are the first of `queued`."""
    users, number = len(states.rank_terms), 0
    for k in range(users):
        place = 0
        for other in range(users):
            place += (queued[other] < queued[k]) | ((queued[other] == queued[k]) & (other < k))
        number += states.rank_terms[place, queued[k]]
    return number


@functools.lru_cache(maxsize=1)
def one_arrival_matrix(users: int, buffer: int) -> sparse.csr_array:
    """Where one packet, for a user picked at random, leads. A full queue drops it."""
    states, count = sorted_states(users, buffer), count_sorted_states(users, buffer)
    rows, longer = np.arange(count), np.empty(states.lengths.shape, np.int32)
    for i in reversed(range(users)):  # the last of equal queues grows
        own = states.lengths[:, i]
        longer[:, i] = rows + np.diff(states.rank_terms[i], append=states.rank_terms[i, -1])[own]
        if i < users - 1:
            longer[:, i] = np.where(own == states.lengths[:, i + 1], longer[:, i + 1], longer[:, i])
    chances = np.full(longer.size, 1 / users)
    return sparse.csr_array((chances, (rows.repeat(users), longer.ravel())), shape=(count, count))
