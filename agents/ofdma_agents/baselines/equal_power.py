"""Schedulers that put equal power on every subband and give it to the highest weight · urgency · r / R.

r is a user's rate on the subband and R its mean scheduled rate. They differ only in the urgency.
Where the link has rate steps and the CSI is exact, they leave out the power that buys no step.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_env.engine import IDLE, Allocation, Rules, View, inline, least_power, rate_nats

_AVERAGING = 0.01
_LEAST_MEAN_NATS = 1e-12


class EqualPowerPolicy(NamedTuple):
    power: float
    weights: np.ndarray  # (users,)
    wait_factor: np.ndarray  # (users,) what one slot of head-of-line wait counts for
    mean_nats: np.ndarray  # (cells, users) R
    urgency: np.ndarray  # (users,) scratch


@inline
def _share_subbands(
    policy: EqualPowerPolicy, rules: Rules, view: View, allocation: Allocation, cell: int
) -> None:
    _, users, subbands = view.csi.shape
    for k in range(users):
        policy.urgency[k] *= policy.weights[k] * (view.qsi[cell, k] > 0) / policy.mean_nats[cell, k]
        policy.mean_nats[cell, k] = max((1 - _AVERAGING) * policy.mean_nats[cell, k], _LEAST_MEAN_NATS)
    for n in range(subbands):
        best, winner, winners_nats = 0.0, IDLE, 0.0
        for k in range(users):
            if policy.urgency[k] > 0:
                nats = rate_nats(rules.link, policy.power * view.csi[cell, k, n])
                wins = policy.urgency[k] * nats > best
                best = max(best, policy.urgency[k] * nats)
                winner, winners_nats = k if wins else winner, nats if wins else winners_nats
        power = policy.power * (winner != IDLE)
        if rules.exact_csi:
            power = least_power(rules.link, power, view.csi[cell, max(winner, 0), n])
        allocation.user[cell, n], allocation.power[cell, n] = winner, power
        policy.mean_nats[cell, max(winner, 0)] += _AVERAGING * winners_nats


class EqualPowerAgent(CompiledAgent):
    def _wait_factor(self) -> np.ndarray:
        """One slot as a share of each user's deadline T.

        Users without one share a T: the time that a buffer lasts at the mean arrival rate.
        """
        scenario = self.scenario
        deadline_s = scenario.per_user("deadline_s")
        fill_rate = scenario.per_user("arrival_rate").mean() / scenario.buffer
        return scenario.slot_s * np.where(np.isfinite(deadline_s), 1 / deadline_s, fill_rate)

    def _policy(self, cells: int) -> EqualPowerPolicy:
        scenario = self.scenario
        power = min(self.power_scale * scenario.power_share, scenario.power_cap)
        mean_nats, urgency = np.ones((cells, scenario.users)), np.zeros(scenario.users)
        return EqualPowerPolicy(power, scenario.per_user("weights"), self._wait_factor(), mean_nats, urgency)


@inline
def _decide_mlwdf(policy: EqualPowerPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            policy.urgency[k] = policy.wait_factor[k] * view.wait_slots[cell, k]
        _share_subbands(policy, rules, view, allocation, cell)


class MLWDF(EqualPowerAgent):
    """Modified largest weighted delay first: the urgency is the wait, over the deadline if any."""

    _builtin_name = "mlwdf"

    _decide = _decide_mlwdf

    def _wait_factor(self) -> np.ndarray:
        # −log δ is the same for every user, so it changes no decision.
        return super()._wait_factor() if self.scenario.has_deadlines else np.ones(self.scenario.users)


@inline
def _decide_proportional_fair(
    policy: EqualPowerPolicy, rules: Rules, view: View, allocation: Allocation
) -> None:
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            policy.urgency[k] = 1
        _share_subbands(policy, rules, view, allocation, cell)


class ProportionalFair(EqualPowerAgent):
    """Every non-empty queue is equally urgent."""

    _builtin_name = "proportional-fair"

    _decide = _decide_proportional_fair


@inline
def _decide_exp_rule(policy: EqualPowerPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    cells, users = view.qsi.shape
    for cell in range(cells):
        total, highest = 0.0, 0.0
        for k in range(users):
            policy.urgency[k] = 6 * policy.wait_factor[k] * view.wait_slots[cell, k]
            total, highest = total + policy.urgency[k], max(highest, policy.urgency[k])
        for k in range(users):
            # A common factor changes no decision, and this one prevents overflow.
            policy.urgency[k] = math.exp((policy.urgency[k] - highest) / (1 + math.sqrt(total / users)))
        _share_subbands(policy, rules, view, allocation, cell)


class ExpRule(EqualPowerAgent):
    """The urgency is exp(a·wait / (1 + √mean(a·wait))), with a = 6 / T."""

    _builtin_name = "exp-rule"

    _decide = _decide_exp_rule


@inline
def _decide_log_rule(policy: EqualPowerPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            policy.urgency[k] = math.log(1.1 + 5 * policy.wait_factor[k] * view.wait_slots[cell, k])
        _share_subbands(policy, rules, view, allocation, cell)


class LogRule(EqualPowerAgent):
    """The urgency is ln(1.1 + 5·wait / T)."""

    _builtin_name = "log-rule"

    _decide = _decide_log_rule
