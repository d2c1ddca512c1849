"""The best water levels for a given assignment: each equals its user's true marginal saving."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.exact.pairs import Pairs, change_and_slopes, new_pairs, note_departures
from ofdma_agents.mdp.departures import (
    Departures,
    clear_conditional,
    new_departures,
    set_mean_departures,
    value_and_slopes,
)
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.links import Link
from ofdma_env.phy.water_filling import shannon_power

SILENT = -700.0  # the log level of a user that gets no power
_LOG_LEVEL_TOLERANCE = 1e-3  # the cost is flat at its minimum, so this is 1e-6 of it
_NEARLY_LINEAR_PACKETS = 0.5  # with fewer departures than this, a level has only one local minimum
_LEAST_SAVING_S = 1e-280  # its logarithm is still above SILENT
_MOST_STEPS, _CLOSED_BRACKET = 60, 1e-7  # bisection alone closes any bracket in fewer
_LEAST_SLOPE = 0.1  # below this Newton's step is wild, and the bracket is halved instead
_SETTLED_SHARE = 1e-3  # of the power's cost: a round of all users that saves less is the last


class Problem(NamedTuple):
    link: Link
    price: float
    packets_per_nat: np.ndarray  # (users,)
    after_service: np.ndarray  # (states,) U


class Search(NamedTuple):
    """The allocation being improved. Row 0 of the last three is current, row 1 the best so far."""

    departures: Departures
    pairs: Pairs  # for sorted states; on joint ones it has no users
    gain: np.ndarray  # (users, subbands) over the link's SNR gap; 0 where a user is barred
    log_gain: np.ndarray
    saving: np.ndarray  # (users, subbands) at most about this, if the user took it from the best allocation
    ceiling: np.ndarray  # (users,) the log level at the most that a departure can save
    opening: np.ndarray  # (users,) the log level that a silent user would start at
    owner: np.ndarray  # (2, subbands)
    log_level: np.ndarray  # (2, users)
    power: np.ndarray  # (2, users)


def new_search(strides: np.ndarray, buffer: int, subbands: int, by_pairs: bool = False) -> Search:
    users = len(strides)
    gains, bounds = np.zeros((3, users, subbands)), np.zeros((2, users))
    return Search(
        new_departures(strides, buffer),
        new_pairs(users * by_pairs, buffer),
        gain=gains[0],
        log_gain=gains[1],
        saving=gains[2],
        ceiling=bounds[0],
        opening=bounds[1],
        owner=np.zeros((2, subbands), np.int64),
        log_level=np.zeros((2, users)),
        power=np.zeros((2, users)),
    )


@inline
def _expectation(problem: Problem, search: Search, state: int, user: int) -> tuple[float, float, float]:
    if search.pairs.own_s.size:
        return change_and_slopes(search.pairs, search.departures, user)
    return value_and_slopes(search.departures, problem.after_service, state, user)


@inline
def rise_of(search: Search, user: int) -> float:
    """By how much the logarithm of a user's saving may grow with each departure."""
    return search.pairs.rise[user] if search.pairs.own_s.size else 1.0


@inline
def first_saving_s(problem: Problem, search: Search, state: int, user: int) -> float:
    """ΔU: what one departure saves, if it is the only one."""
    leaving = min(search.departures.queued[user], 1)
    if search.pairs.own_s.size:
        return -search.pairs.own_s[user, leaving]
    return (
        problem.after_service[state]
        - problem.after_service[state - search.departures.strides[user] * leaving]
    )


@inline
def subband_power(problem: Problem, search: Search, subband: int) -> float:
    user = search.owner[0, subband]
    gain = search.gain[user, subband] * problem.link.snr_gap
    return shannon_power(problem.link, math.exp(search.log_level[0, user]), gain)


@inline
def apply_level(problem: Problem, search: Search, user: int, log_level: float) -> tuple[float, float]:
    """Water-fill the user's subbands. Returns its mean departures and their slope in the log level."""
    level, cap = math.exp(log_level), problem.link.power_cap
    nats, power, wet = 0.0, 0.0, 0
    for n in range(search.gain.shape[1]):
        if search.owner[0, n] == user and log_level + search.log_gain[user, n] > 0:
            spent = shannon_power(problem.link, level, search.gain[user, n] * problem.link.snr_gap)
            power += spent
            wet += spent < cap
            nats += (
                log_level + search.log_gain[user, n]
                if spent < cap
                else math.log1p(cap * search.gain[user, n])
            )
    search.log_level[0, user], search.power[0, user] = log_level, power
    set_mean_departures(search.departures, user, problem.packets_per_nat[user] * nats)
    if search.pairs.own_s.size:
        note_departures(search.pairs, search.departures, user)
    return problem.packets_per_nat[user] * nats, problem.packets_per_nat[user] * wet


@inline
def log_level_of(problem: Problem, user: int, saving_s: float) -> float:
    """Lemma 2's level for a departure that saves this much."""
    return (
        math.log(saving_s * problem.packets_per_nat[user] / problem.price)
        if saving_s > _LEAST_SAVING_S
        else SILENT
    )


@inline
def _descend(problem: Problem, search: Search, state: int, user: int, start: float, floor: float) -> float:
    """Newton's method, kept in a bracket, for a level that equals its own marginal saving."""
    low, high = floor, search.ceiling[user]
    log_level, value = min(max(start, low), high), 0.0
    for _ in range(_MOST_STEPS):
        _, departures_slope = apply_level(problem, search, user, log_level)
        value, saving, curvature = _expectation(problem, search, state, user)
        excess = log_level - log_level_of(problem, user, saving)
        wants_silence = excess > 0 and search.power[0, user] == 0
        if abs(excess) < _LOG_LEVEL_TOLERANCE or high - low < _CLOSED_BRACKET or wants_silence:
            break
        low, high = (low, log_level) if excess > 0 else (log_level, high)
        slope = 1 - departures_slope * curvature / saving if saving > 0 else 0.0
        log_level = log_level - excess / slope if slope > _LEAST_SLOPE else -math.inf
        if log_level > high == search.ceiling[user]:
            log_level = high
        elif not low < log_level <= high:
            log_level = (low + high) / 2
    return value + problem.price * search.power[0, user]


@inline
def _fit_level(problem: Problem, search: Search, state: int, user: int) -> float:
    """Give the user its best level, the others' being fixed. Returns the whole cost."""
    clear_conditional(search.departures)
    floor = -SILENT
    for n in range(search.gain.shape[1]):
        if search.owner[0, n] == user:
            floor = min(floor, -search.log_gain[user, n])
    ceiling = search.ceiling[user]
    best_level, best_cost = SILENT, math.inf
    # Where U is concave and many packets can leave, silence and a burst can both be local minima.
    reach = problem.packets_per_nat[user] * search.gain.shape[1] * (ceiling - floor) * rise_of(search, user)
    starts = 0 if floor >= ceiling else 1 if reach < _NEARLY_LINEAR_PACKETS else 2
    for attempt in range(starts):
        start = ceiling if attempt else search.log_level[0, user]
        cost = _descend(problem, search, state, user, start, floor)
        if cost < best_cost:
            best_level, best_cost = search.log_level[0, user], cost
    if starts != 1:
        apply_level(problem, search, user, SILENT)
        silent_cost = _expectation(problem, search, state, user)[0]
        if best_cost < silent_cost:
            apply_level(problem, search, user, best_level)
        best_cost = min(best_cost, silent_cost)
    for other in range(search.ceiling.size):
        best_cost += problem.price * search.power[0, other] * (other != user)
    return best_cost


@inline
def fit_levels(problem: Problem, search: Search, state: int) -> float:
    """Fit the users' levels in turn until the cost settles. Returns it."""
    users, cost, is_settled = search.ceiling.size, math.inf, False
    while not is_settled:
        previous, power = cost, 0.0
        for user in range(users):
            if user not in search.owner[0]:
                search.log_level[0, user] = SILENT
                continue
            cost = _fit_level(problem, search, state, user)
            power += search.power[0, user]
            previous = cost if previous == math.inf else previous
        is_settled = not previous - cost > _SETTLED_SHARE * problem.price * power
    return cost
