"""The minimum on the right of (11) for one queue state and one channel.

It minimises price·power + E[U after departures]. Lemma 2 is exact only where E[U] is linear in the
rates, so it gives the start. Each user's water level is then fitted to the true curve, and
subbands are handed between users, one or two at a time, for as long as that lowers the cost.
"""

import math

import numpy as np

from ofdma_agents.exact.levels import (
    SILENT,
    Problem,
    Search,
    apply_level,
    first_saving_s,
    fit_levels,
    log_level_of,
    rise_of,
)
from ofdma_env.jit.kernels import inline


@inline
def _keep(search: Search) -> None:
    for n in range(search.owner.shape[1]):
        search.owner[1, n] = search.owner[0, n]
    for k in range(search.ceiling.size):
        search.log_level[1, k], search.power[1, k] = search.log_level[0, k], search.power[0, k]


@inline
def _go_back(problem: Problem, search: Search) -> None:
    for n in range(search.owner.shape[1]):
        search.owner[0, n] = search.owner[1, n]
    for k in range(search.ceiling.size):
        search.log_level[0, k] = search.log_level[1, k]
        if search.power[0, k] > 0 or search.power[1, k] > 0:
            apply_level(problem, search, k, search.log_level[1, k])


@inline
def _bid(search: Search, user: int, subband: int, log_level: float) -> float:
    """Lemma 2's X, over the price."""
    nats = log_level + search.log_gain[user, subband]
    return math.exp(log_level) * (nats - 1) + 1 / search.gain[user, subband] if nats > 0 else 0.0


@inline
def _estimated_saving(problem: Problem, search: Search, subband: int, taker: int) -> float:
    """A generous estimate of what handing over a subband saves: a screen that spares most trials."""
    holder, levels = search.owner[1, subband], search.log_level[1]
    moved = 0.0
    for user in (holder, taker):
        moved += problem.packets_per_nat[user] * max(
            search.ceiling[user] + search.log_gain[user, subband], 0.0
        )
    level = search.opening[taker] if levels[taker] == SILENT else levels[taker]
    offer = min(level + moved * rise_of(search, taker), search.ceiling[taker])
    kept = _bid(search, holder, subband, levels[holder]) * max(1 - moved * rise_of(search, holder), 0.0)
    return _bid(search, taker, subband, offer) - kept


@inline
def _start_from_lemma_2(problem: Problem, search: Search, state: int, highest_saving_s: np.ndarray) -> None:
    departures, users = search.departures, search.ceiling.size
    for k in range(users):
        is_queued = departures.queued[k] > 0
        search.ceiling[k] = log_level_of(problem, k, highest_saving_s[k] * is_queued)
        search.log_level[0, k] = log_level_of(problem, k, first_saving_s(problem, search, state, k))
        search.opening[k] = search.log_level[0, k] if rise_of(search, k) < 1 else search.ceiling[k]
    for n in range(search.gain.shape[1]):
        best_bid, search.owner[0, n] = 0.0, 0
        for k in range(users):
            bid = _bid(search, k, n, search.log_level[0, k])
            if bid > best_bid:
                best_bid, search.owner[0, n] = bid, k
    for k in range(users):
        apply_level(problem, search, k, search.log_level[0, k])


@inline
def _estimate_savings(problem: Problem, search: Search) -> None:
    users, subbands = search.gain.shape
    for k in range(users):
        for n in range(subbands):
            can_take = k != search.owner[1, n] and search.ceiling[k] > SILENT
            search.saving[k, n] = _estimated_saving(problem, search, n, k) if can_take else -math.inf


@inline
def _propose(problem: Problem, search: Search, trial: int) -> bool:
    """Make change number `trial` to the best assignment, if it is worth a try.

    A subband goes to any user; or to the holder of a second one, who passes that on to any user.
    """
    users, subbands = search.gain.shape
    pair, last_taker = divmod(trial, users)
    first, last = divmod(pair, subbands)
    giver, middle = search.owner[1, first], search.owner[1, last]
    saving = search.saving[last_taker, last] + (search.saving[middle, first] if first != last else 0.0)
    if saving <= 0 or (last_taker == giver and last < first):  # a swap is its own mirror image
        return False
    search.owner[0, first] = middle
    search.owner[0, last] = last_taker
    for user in range(users):
        if user in (giver, middle, last_taker):
            apply_level(problem, search, user, search.log_level[1, user])
    return True


@inline
def minimise(problem: Problem, search: Search, state: int, highest_saving_s: np.ndarray) -> float:
    """Leave the best allocation in row 0 of `search`, and its departures in `search.departures`.

    The caller fills in the gains and `departures.queued`. `highest_saving_s` bounds each user's
    increment of U in the states that this one can reach.
    """
    users, subbands = search.gain.shape
    _start_from_lemma_2(problem, search, state, highest_saving_s)
    trials = subbands**2 * users if users > 1 else 0
    # Trial −1 is the start itself. The search ends after a whole round without a gain.
    best_cost, trial, last_gain = math.inf, -1, -1
    while trial <= last_gain + trials:
        if trial < 0 or _propose(problem, search, trial % trials):
            cost = fit_levels(problem, search, state)
            # By more than rounding, or it might never end.
            if trial < 0 or cost < best_cost - 1e-12 * abs(best_cost):
                best_cost, last_gain = cost, trial
                _keep(search)
                _estimate_savings(problem, search)
            else:
                _go_back(problem, search)
        trial += 1
    return best_cost
